import numpy as np
import pandas as pd
import pytest

from jaxtail.cli.questions import site_numbers
from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data
from jaxtail.space.sites import Sites

DATA = pd.DataFrame({"007": [1, 2, 4], "NA": [3, 1, 2], "hill": [5, 7, 6]})
POSITIONS = [[1.5, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("content", "distance"),
    [
        ("site,x,y\n007,1.5,2\nNA,3,4\nhill,5,6\n", "planar"),
        ("alt,LAT,Longitude (°E),Station\n,6,5,hill\nx,?,,spare\n1,2,1.5,007\n2,4,3,NA\n", "chord"),
        ("name;code;Easting;Northing\nP;NA;3;4\nQ;007;1,5;2\nR;hill;5;6\n", "planar"),
        ('"","lon","lat"\n"hill",5,6\n"007",1.5,2\n"NA",3,4\n', "chord"),
        ("X,site,x,y\n1,hill,5,6\n2,007,1.5,2\n3,NA,3,4\n", "planar"),
        (",x,y\n0,1.5,2\n1,3,4\n2,5,6\n", "planar"),
    ],
)
def test_site_tables(saved, content, distance):
    sites = read_data(DATA, saved(content)).sites
    assert (sites.names, sites.positions.tolist(), sites.distance) == (tuple(DATA), POSITIONS, distance)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("hil,5,6", "no site for the data's column 'hill'.*Did you mean 'hil'"),
        ("hill,5,6\nhill,7,8", "line 5: duplicate site name 'hill', also on line 4"),
        ("hill,0,2", "line 4: duplicate coordinates: '007' and 'hill'"),
        ("hill,360,2", "duplicate coordinates"),
        ("hill,359.9,4", "duplicate coordinates"),
        ("hill,5,", "line 4, column 'lat': site 'hill' has a missing coordinate"),
        ("hill,5,91", "latitude 91 is beyond 90"),
        ("hill,-999,6", "longitude -999"),
        ("hill,5X,6", "'5X' is not a number"),
    ],
)
def test_bad_sites(saved, rows, message):
    with pytest.raises(InputError, match=f"sites.csv.*{message}"):
        read_data(DATA, saved(f"site,lon,lat\n007,0,2\nNA,-0.1,4\n{rows}\n", "sites.csv"))


def test_coordinates_need_known_headers(saved):
    with pytest.raises(InputError, match="lon and lat, or x and y"):
        read_data(DATA, saved("site,p,q\n007,0,2\nNA,3,4\nhill,5,6\n"))


def test_sites_in_memory():
    backwards = Sites(tuple(DATA)[::-1], np.array(POSITIONS[::-1]), "chord")
    frame = pd.DataFrame(backwards.positions, backwards.names, ["lon", "lat"])
    for sites in (backwards, frame, POSITIONS):
        picked = read_data(DATA, sites, columns=["hill", "007"])
        assert picked.sites.positions.tolist() == [[5, 6], [1.5, 2]]
        assert picked.sites.distance == ("planar" if sites is POSITIONS else "chord")
        for distance in ("planar", "chord"):
            assert read_data(DATA, sites, distance=distance).sites.distance == distance
            assert read_data(picked, distance=distance).sites.distance == distance


def test_unnamed_data_take_the_names_of_the_sites_in_order():
    sites = Sites(("p", "q", "r"), np.array(POSITIONS))
    for data in (DATA.to_numpy(), pd.DataFrame(DATA.to_numpy()), read_data(DATA.to_numpy())):
        dataset = read_data(data, sites, columns=["r", "p"])
        assert (dataset.names, dataset.values[0].tolist()) == (("r", "p"), [5, 1])
    with pytest.raises(InputError, match="3 sites for 2 columns"):
        read_data(DATA.to_numpy()[:, :2], sites)


def test_unknown_distance():
    with pytest.raises(InputError, match="Did you mean 'chord'"):
        read_data(DATA, POSITIONS, distance="cord")


@pytest.mark.parametrize(
    "text", ["value,site\n2.5,Hill\n,\n4,Coast\n", "gauge,value,remark\nHill,2.5,checked\nCoast,4,new\n"]
)
def test_a_table_of_weights_may_have_its_columns_in_any_order(text, saved):
    assert site_numbers("--weights", str(saved(text))) == {"Hill": 2.5, "Coast": 4}
    with pytest.raises(InputError, match="line 2, column 'value': the number is missing"):
        site_numbers("--weights", str(saved(text.replace("2.5", ""))))
