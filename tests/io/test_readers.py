"""What every registered reader must do, and readers of a user's own."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtail
from jaxtail import Dataset, InputError, Sites, read_data
from jaxtail.io.readers.base import Reader
from jaxtail.io.readers.registry import READERS

DATES = pd.date_range("2001-01-13", periods=3, name="date")
VALUES = np.array([[1.5, 2], [np.nan, 3.25], [4, 5]])
WIDE = pd.DataFrame(VALUES, DATES, ["Hill", "007"])
RDS = Path(__file__).parent / "r" / "rain.rds"


def written(name, write):
    def sample(folder):
        write(folder / name)
        return folder / name

    return sample


def cut_short(path):
    content = path.read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    return path


# For each reader: how to make a sample in a folder, and how to damage it.
SAMPLES = {
    "delimited text": (written("rain.csv", WIDE.to_csv), cut_short),
    "Excel": (written("rain.xlsx", WIDE.to_excel), cut_short),
    "Parquet": (written("rain.parquet", WIDE.to_parquet), cut_short),
    "NetCDF": (written("rain.nc", xr.DataArray(WIDE, name="rain").to_netcdf), cut_short),
    "R data": (written("rain.rds", lambda path: path.write_bytes(RDS.read_bytes())), cut_short),
    "DataFrame": (lambda _: WIDE, lambda frame: frame.assign(Hill=[[1], [2], [3]])),
    "Dataset": (lambda _: Dataset(VALUES, ("Hill", "007"), DATES), lambda data: replace(data, names=("Hill",))),
    "array": (lambda _: VALUES, np.ravel),
}
# These take any file, and anything at all, that no other reader recognises.
LAST_RESORTS = ["array", "delimited text"]


@pytest.mark.parametrize("name", READERS)
class TestEveryReader:
    def test_recognises_its_own_sample_and_no_other(self, name, tmp_path):
        assert name in SAMPLES, f"Give the reader {name} a sample."
        order = list(READERS)
        for owner, (make, _) in SAMPLES.items():
            is_asked_too_late = name in LAST_RESORTS and order.index(name) < order.index(owner)
            assert is_asked_too_late or READERS[name]().recognises(make(tmp_path)) == (owner == name), owner

    def test_reads_its_sample_exactly(self, name, tmp_path):
        dataset = read_data(SAMPLES[name][0](tmp_path))
        np.testing.assert_array_equal(dataset.values, VALUES)
        if name == "array":
            assert (dataset.names, dataset.times) == (("site1", "site2"), None)
        else:
            assert (dataset.names, dataset.times.tolist()) == (("Hill", "007"), DATES.tolist())

    def test_names_a_damaged_source(self, name, tmp_path):
        make, damage = SAMPLES[name]
        source = damage(make(tmp_path))
        with pytest.raises(InputError) as refusal:
            read_data(source)
        assert str(refusal.value).startswith(str(source) if isinstance(source, Path) else "data")


LOG = """LOGGER 2
Hill @ 5.8 50.9 : 31 28 -999 40 36
Coast @ 4.4 52.2 : 22 45 37 29 33
Moor @ 6.1 52.9 : 18 nan 25 41 27
"""


class Logger(Reader):
    """A line a station, with its place and its maxima from 2001."""

    def recognises(self, source):
        return isinstance(source, Path) and source.read_bytes().startswith(b"LOGGER")

    def read(self, source):
        lines = [line.split() for line in source.read_text().splitlines()[1:]]
        names, values = tuple(line[0] for line in lines), np.array([line[5:] for line in lines], float).T
        sites = Sites(names, np.array([line[2:4] for line in lines], float), "chord")
        return Dataset(values, names, range(2001, 2001 + len(values)), sites, notes=("Years are from 2001.",))


@pytest.fixture
def register():
    before = dict(READERS)
    yield READERS.add
    READERS.clear()
    READERS.update(before)


def test_a_users_dataset_is_picked_selected_placed_and_checked(register, saved):
    register(Logger)
    path = saved(LOG, "rain.csv")  # It comes before the reader of text.
    with pytest.raises(InputError, match=r"rain\.csv, row 3, column 'Hill': -999 .* missing value"):
        read_data(path)
    dataset = read_data(str(path), columns=["Moor", "Hill"], years="2002-2004", missing=-999)
    np.testing.assert_array_equal(dataset.values, [[np.nan, 28], [25, np.nan], [41, 40]])
    assert (dataset.source, dataset.times.tolist()) == (str(path), [2002, 2003, 2004])
    assert (dataset.sites.positions.tolist(), dataset.sites.distance) == ([[6.1, 52.9], [5.8, 50.9]], "chord")
    assert dataset.notes[0] == "Years are from 2001."
    assert read_data(path, np.eye(3, 2), missing=-999).sites.distance == "planar"
    frame = pd.DataFrame({"Coast": [1, 2], "Hill": [4, 3]})
    assert read_data(frame, path).sites.positions.tolist() == [[4.4, 52.2], [5.8, 50.9]]
    assert read_data(saved("a,b\n1,2\n3,4\n")).names == ("a", "b")


def test_a_users_dataframe_may_be_long_and_reaches_an_analysis(register):
    class Records(Reader):
        def recognises(self, source):
            return isinstance(source, dict)

        def read(self, source):
            return pd.concat(source, names=["site", "date"]).rename("rain").reset_index()

    register(Records)
    days = pd.date_range("2001-01-01", "2003-12-31")
    series = {"a": pd.Series(np.arange(1095.0), days), "b": pd.Series(-np.arange(1095.0), days)}
    assert jaxtail.block_maxima(series).values.tolist() == [[364, 0], [729, -365], [1094, -730]]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"read": lambda *_: float("x")}, "cannot be read as Faulty: could not convert"),
        ({"read": lambda *_: VALUES}, "must return a DataFrame or a Dataset, not ndarray"),
        ({"read": lambda *_: Dataset(VALUES, ("a", "b"), DATES[:2])}, "one time for each row"),
        ({"read": lambda *_: Dataset(VALUES, ("a", "b"), [2001, 2002, 2001])}, "2001 is missing or repeated"),
        ({"read": lambda *_: Dataset(VALUES, ("a", "a"))}, "duplicate column name"),
        ({"recognises": lambda _, source: source.sufix}, "the reader Faulty failed in `recognises`.*sufix"),
    ],
)
def test_a_users_mistake_is_named(register, saved, methods, message):
    register(type("Faulty", (Logger,), methods))
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_data(saved(LOG))


def test_a_built_in_name_is_not_taken(register):
    with pytest.raises(InputError, match="a name of its own"):
        register(type("Excel", (Logger,), {}))


def test_the_options_import_no_array_library():
    code = "import sys, jaxtail.io.readers.reading; sys.exit(bool({'numpy', 'pandas'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
