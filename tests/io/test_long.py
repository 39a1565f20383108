import numpy as np
import pandas as pd
import pytest

from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data

LONG = """date,station,rain
2001-01-14,007,3
2001-01-15,007,4
2001-01-13,007,1.5
2001-01-13,12,2
2001-01-15,12,5
"""
VALUES = [[1.5, 2], [3, np.nan], [4, 5]]
PLACED = (
    LONG.replace("station", "station,lat,lon,alt").replace(",007,", ",007,50,4.5,9,").replace(",12,", ",12,51,-3,8,")
)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (LONG, {}),
        (LONG, {"layout": "long", "columns": "007,12"}),
        (PLACED, {}),
        (LONG.replace(",", ";").replace(".", ","), {}),
        (LONG.replace("date", "year,month,day").replace("-", ","), {}),
        (LONG.replace("\n", ",ok\n"), {}),
        (LONG.replace("\n", ",7\n"), {"variable": "rain"}),
        (LONG + "2001-01-14,12,-999\n", {"missing": -999}),
        (LONG.replace("date,station", "t,gauge"), {"layout": "t,gauge,rain"}),
    ],
)
def test_long_tables(saved, content, options):
    dataset = read_data(saved(content), **options)
    assert dataset.names == ("007", "12") and dataset.times.day.tolist() == [13, 14, 15]
    np.testing.assert_array_equal(dataset.values, VALUES)


def test_coordinates_in_the_table(saved):
    sites = read_data(saved(PLACED)).sites
    assert (sites.positions.tolist(), sites.distance) == ([[4.5, 50], [-3, 51]], "chord")
    assert read_data(saved(PLACED), [[0, 0], [1, 1]]).sites.distance == "planar"
    assert read_data(pd.read_csv(saved(PLACED)).drop(columns="station")).names == ("lon4.5_lat50", "lon-3_lat51")


def test_in_memory(saved):
    frame = pd.read_csv(saved(LONG), dtype={"station": "category"}, parse_dates=["date"])
    for data in (frame, frame.set_index(["date", "station"]).rain):
        np.testing.assert_array_equal(read_data(data).values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "2001-01-13,12,9\n", "line 7: site '12' already has a value for this time, on line 5"),
        (LONG + "2001-01-14,12,-999\n", "line 7, site '12': -999 .* missing='-999'"),
        (LONG + "2001-01-14,12,x\n", "line 7, site '12': 'x' is not a number"),
        (LONG + "2001-01-14,,1\n", "line 7, column 'station': the site is missing"),
        (LONG.replace("\n", ",7\n"), "several columns of values: rain, 7. Choose one with `variable`"),
        (LONG.replace("station", "unit"), "repeats .* layout="),
        ("t,site,v\n1,1,5\n1,2,6\n2,1,7\n2,2,9\n", "no column of times.* layout="),
        ("date,site,v\n1/2/2001,a,5\n1/2/2001,b,6\n2/2/2001,a,7\n2/2/2001,b,9\n", "date_order="),
        (PLACED + "2001-01-14,12,52,-3,8,1\n", "line 7: site '12' has other coordinates than on line 5"),
        (PLACED.replace(",51,", ",91,"), "line 5, column 'lat': latitude 91"),
    ],
)
def test_bad_long_tables(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_data(saved(content))
