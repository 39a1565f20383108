import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data

DATES = pd.date_range("2001-01-13", periods=3, name="date")
VALUES = np.array([[1.5, 2], [np.nan, 3.25], [4, 5]])
WIDE = pd.DataFrame(VALUES, DATES, ["Hill", "007"])
LONG = WIDE.melt(var_name="site", ignore_index=False).reset_index()
SITES = pd.DataFrame({"site": ["007", "Hill"], "lon": [5.5, 4], "lat": [52, 51]})
STATIONS = xr.Dataset(
    {"rain": (("station", "time"), VALUES.T), "station_name": ("station", [b"Hill", b"007"])},
    {
        "time": DATES.to_numpy(),
        "lon": ("station", [4, 5.5]),
        "phi": ("station", [51, 52.0], {"units": "degrees_north"}),
    },
)


def assert_clean(dataset):
    assert dataset.names == ("Hill", "007") and dataset.times.tolist() == DATES.tolist()
    assert (dataset.sites.positions.tolist(), dataset.sites.distance) == ([[4, 51], [5.5, 52]], "chord")
    np.testing.assert_array_equal(dataset.values, VALUES)


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Daily rain"]}).to_excel(book, sheet_name="About", index=False)
        SITES.to_excel(book, sheet_name="Sites", index=False)
        WIDE.to_excel(book, sheet_name="Rain", startrow=2, startcol=1)
        book.sheets["Rain"]["A1"] = "Rain in mm"
    assert_clean(read_data(path, path))
    assert_clean(read_data(path, path, decimal="comma"))
    with pd.ExcelWriter(path, mode="a") as book:
        LONG.to_excel(book, sheet_name="Long", index=False)
        WIDE.fillna(-999).to_excel(book, sheet_name="Coded", startrow=1)
    assert_clean(read_data(path, path, sheet="Long", sites_sheet="Sites"))
    with pytest.raises(InputError, match=r"several sheets: Rain, Long, Coded\. Choose one with `sheet`"):
        read_data(path)
    with pytest.raises(InputError, match="row 4, column 'Hill': -999"):
        read_data(path, sheet="Coded")


@pytest.mark.parametrize("frame", [WIDE, WIDE.reset_index().astype({"Hill": "Float32"}), LONG])
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "data.parquet")
    SITES.to_parquet(tmp_path / "sites.parquet")
    assert_clean(read_data(tmp_path / "data.parquet", tmp_path / "sites.parquet"))


def test_r():
    folder = Path(__file__).parent / "r"  # Written by make.R.
    for name in ("wide", "long", "matrix", "bundle$rain"):
        assert_clean(read_data(folder / "rain.RData", folder / "rain.RData", sheet=name))
    assert_clean(read_data(folder / "rain.rds", SITES))
    assert read_data(folder / "rain.RData", sheet="annual").times.tolist() == [1990, 1991, 1992]
    assert read_data(folder / "rain.RData", SITES, sheet="bare").names == ("007", "Hill")
    with pytest.raises(InputError, match=r"several objects.* `sheet`"):
        read_data(folder / "rain.RData")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("fill", "attrs", "encoding"),
    [
        (np.nan, {}, {"_FillValue": -5.0}),
        (np.nan, {}, {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}),
        (-7, {"missing_value": -7.0}, {"_FillValue": None}),
        (9.969209968386869e36, {}, {"dtype": "float32", "_FillValue": None}),
        (60, {"valid_range": np.int16([0, 200])}, {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1}),
    ],
)
def test_netcdf_stations(tmp_path, engine, fill, attrs, encoding):
    path, stations = tmp_path / "rain.nc", STATIONS.assign(rain=STATIONS.rain.fillna(fill).assign_attrs(attrs))
    stations.to_netcdf(path, engine=engine, encoding={"rain": encoding})
    assert_clean(read_data(path))
    assert_clean(read_data(WIDE, path))


def test_xarray():
    for data in (STATIONS, STATIONS.set_coords("station_name").rain, STATIONS.expand_dims(height=[2.0])):
        assert_clean(read_data(data))
    assert_clean(read_data(xr.DataArray(WIDE), SITES))
    assert_clean(read_data(STATIONS.drop_vars("station_name"), SITES[::-1]))
    assert read_data(STATIONS.drop_vars("station_name")).names == ("site1", "site2")
    two = STATIONS.assign(wind=STATIONS.rain * 2)
    assert_clean(read_data(two, variable="rain"))
    with pytest.raises(InputError, match=r"rain, wind\. Choose one with `variable`"):
        read_data(two)
    with pytest.raises(InputError, match="not just time and space"):
        read_data(STATIONS.expand_dims(member=2))


def test_a_grid_with_a_mask_and_a_model_calendar(tmp_path):
    values = np.random.default_rng(0).random((720, 2, 3))
    values[:, 0, 0] = np.nan
    time = ("time", np.arange(720), {"units": "days since 2001-01-01", "calendar": "360_day"})
    xr.Dataset(
        {"pr": (("time", "lat", "lon"), values), "mask": (("lon", "lat"), [[1, 1], [1, 0], [1, 1]])},
        {"time": time, "lat": np.float32([50.1, 51]), "lon": [-1, 0, 1.5]},
    ).to_netcdf(path := tmp_path / "grid.nc", engine="h5netcdf")
    dataset = read_data(path)
    assert dataset.names == ("lon0_lat50.1", "lon1.5_lat50.1", "lon-1_lat51", "lon1.5_lat51")
    np.testing.assert_array_equal(dataset.values, values.reshape(720, 6)[:, [1, 2, 3, 5]])
    np.testing.assert_allclose(dataset.sites.positions, [[0, 50.1], [1.5, 50.1], [-1, 51], [1.5, 51]])
    assert read_data(path, mask="none", months=2).values.shape == (60, 5)
    again = read_data(path, dataset.sites, columns=dataset.names[1:3])
    np.testing.assert_array_equal(again.values, dataset.values[:, 1:3])


@pytest.mark.parametrize(
    ("name", "start"), [("a.xlsx", b"PK\x03\x04"), ("a.parquet", b"PAR1"), ("a.nc", b"\x89HDF"), ("a.rds", b"")]
)
def test_damaged_files(saved, name, start):
    with pytest.raises(InputError, match=f"{name}: cannot be read as"):
        read_data(saved(start + b"rubbish", name))


def test_a_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"jaxtail\[r\]"):
        read_data(saved("", "a.rds"))
