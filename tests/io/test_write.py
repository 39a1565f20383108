import csv
import errno
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError
from jaxtail.io.csv_output import write_data, write_sites, write_table
from jaxtail.io.readers.read import read_data
from jaxtail.runtime.files import check_output, write_atomically
from jaxtail.space.sites import Sites

NAME = st.builds("{}{}z".format, st.text("=+-@#'", max_size=2), st.text('aé7,;"| ', max_size=4).map(str.lstrip))
TIMES = [None, pd.Index(range(1990, 1996)), pd.Index(range(6)), pd.date_range("2000", periods=6, freq="7h")]


@given(
    arrays(float, (4, 3), elements=st.floats(-50, 50) | st.just(np.nan)),
    st.lists(NAME, min_size=3, max_size=3, unique=True),
    st.sampled_from(TIMES),
    st.sampled_from(["planar", "chord"]),
)
def test_data_and_sites_read_back_exactly(tmp_path_factory, values, names, times, distance):
    folder = tmp_path_factory.mktemp("round_trip")
    values = np.vstack([values, [[1e300] * 3, [-0.1 - 0.2] * 3]])
    sites = Sites(tuple(names), np.arange(6).reshape(3, 2) / 7, distance)
    write_data(folder / "data.csv", Dataset(values, sites.names, times))
    write_sites(folder / "sites.csv", sites)
    back = read_data(folder / "data.csv", folder / "sites.csv")
    np.testing.assert_array_equal(back.values, values)
    np.testing.assert_array_equal(back.sites.positions, sites.positions)
    assert (back.names, back.sites.distance) == (sites.names, distance)
    assert back.times is None if times is None else back.times.tolist() == times.tolist()


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    write_table(tmp_path / "table.csv", pd.DataFrame({"=site": ["@a", "-b", None], "x": [-1.5, 2, 1 / 3]}))
    rows = list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))
    assert rows == [["'=site", "x"], ["'@a", "-1.5"], ["'-b", "2.0"], ["", repr(1 / 3)]]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = saved("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, "new")
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_permissions_and_links_are_as_after_an_ordinary_write(saved, tmp_path):
    ordinary = saved("old")
    write_atomically(tmp_path / "new", b"bytes")
    assert (tmp_path / "new").stat().st_mode == ordinary.stat().st_mode
    ordinary.chmod(0o640)
    (tmp_path / "link").symlink_to(ordinary)
    write_atomically(tmp_path / "link", "é")
    assert (ordinary.read_bytes(), ordinary.stat().st_mode & 0o777) == ("é".encode(), 0o640)


def test_check_output(saved, tmp_path):
    source = saved("data")
    (tmp_path / "link").symlink_to(source)
    check_output(tmp_path / "fit.json", [source, None, np.eye(2)])
    refusals = {
        source: "overwrite",
        "link": "overwrite",
        ".": "is a folder",
        "absent/fit.json": "does not exist",
    }
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, [str(source)])
