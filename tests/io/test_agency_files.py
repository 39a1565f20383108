"""Files in the layouts of public data services, and others of their kinds."""

import gzip
import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from typer.testing import CliRunner

from jaxtail import Dataset, InputError, read_data
from jaxtail.cli.main import app
from jaxtail.io.readers import table
from jaxtail.margins.absurd import absurd_tails

FOLDER = Path(__file__).parent / "layouts"
CASES = json.loads((FOLDER / "cases.json").read_text())
VALUES = np.random.default_rng(0).gamma(2, 2, (60, 2)).round(2)


def read_case(case, data=None, **options):
    folder = FOLDER / case["name"]
    sites = folder / case["sites"] if "sites" in case else None
    return read_data(data or folder / case["data"], sites, **case.get("options", {}) | options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']}/{case['data']}")
def test_each_layout_is_read_rightly_or_refused_with_its_cause(case):
    if "or_refuse" in case and case["name"] != "usgs-peaks":
        with pytest.raises(InputError, match="|".join(case["or_refuse"])):
            read_case(case)
        return
    found, clean = read_case(case), pd.read_csv(FOLDER / case["name"] / "clean.csv", index_col="date")
    assert_allclose(found.values, clean, rtol=1e-5, atol=2e-3)
    assert str(found.times[0]).startswith(str(clean.index[0]))
    if case.get("located") or "sites" in case:
        places = pd.read_csv(FOLDER / case["name"] / "clean_sites.csv")[["lon", "lat"]]
        assert_allclose(found.sites.positions, places, atol=1e-4)


def test_failed_values_are_noted_and_can_be_kept():
    for name, value, cause in ("ghcn-qflag", 914.4, "marked as failed"), ("bom", 140, "over several days"):
        case = next(case for case in CASES if case["name"] == name)
        assert cause in " ".join(read_case(case).notes) and np.nanmax(read_case(case, flags="keep").values) == value


def test_real_extremes_and_a_gauges_ceiling_are_not_codes():
    values = np.c_[np.minimum(VALUES[:, 0], 6), np.r_[VALUES[1:, 1], 400]]
    assert_array_equal(read_data(values).values, values)
    values[:3, 1] = 2539.746  # 99.99 inches
    with pytest.raises(InputError, match=r"2539\.7"):
        read_data(values)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_months_are_chosen_by_local_dates(suffix, tmp_path):
    months = pd.date_range("1989-01-01", periods=60, freq="MS", tz="Europe/Amsterdam", name="date")
    frame, path = pd.DataFrame(VALUES, months, ["a", "b"]), tmp_path / f"data{suffix}"
    frame.to_csv(path) if suffix == ".csv" else frame.to_parquet(path)
    assert_array_equal(read_data(path, months="DJF", years="1990").values, VALUES[11:14])


@pytest.mark.parametrize("form", ["wide.csv", "wide.parquet", "long.csv", "abbreviated.csv"])
def test_hours_are_chosen_by_local_dates_and_kept_in_utc(form, tmp_path):
    hours = pd.date_range("2000-12-30 12:00", periods=60, freq="h", tz="America/New_York", name="time")
    frame, path = pd.DataFrame(VALUES, hours, ["a", "b"]), tmp_path / form
    frame = frame.melt(var_name="site", ignore_index=False) if "long" in form else frame
    spelling = "%Y-%m-%d %H:%M %Z" if "abbreviated" in form else None
    frame.to_csv(path, date_format=spelling) if "csv" in form else frame.to_parquet(path)
    for choice in {"months": "1"}, {"years": "2001"}:
        found = read_data(path, **choice)
        assert_array_equal(found.values, VALUES[36:])
        assert found.times[0] == pd.Timestamp("2001-01-01 05:00")


DAYS = pd.date_range("2001-01-01", periods=60)


def wide_text(header, label, ending=""):
    return "\n".join([header, *(f"{label(day)},{a},{b}{ending}" for day, (a, b) in zip(DAYS, VALUES, strict=True)), ""])


def long_text(header, row):
    return "\n".join([header, *(row(site, DAYS[i], x) for site in (0, 1) for i, x in enumerate(VALUES[:, site])), ""])


def by_month(site, month):
    cells = [*map(str, VALUES[DAYS.month == month, site])]
    return ",".join([f"S{site}", "2001", str(month), *cells, *["-99"] * (31 - len(cells))])


@pytest.mark.parametrize(
    "text",
    [
        wide_text("Anno,Mese,Giorno,a,b", lambda day: f"{day:%Y,%m,%d}"),
        wide_text("V1,V2,a,b", lambda day: f"{day:%Y,%j}"),
        wide_text("date,a,b\n,mm,mm\n,total,total", lambda day: f"{day:%F}"),
        wide_text("date,a,b,observer", lambda day: f"{day:%F}", ",see page 3") + "\nSource: the agency\n",
        long_text("WMO,date,rain", lambda site, day, x: f"{10384 + site},{day:%F},{x}"),
        long_text("ID,PARAM,Date,Value", lambda site, day, x: f"G{site},1,{day:%F},{x}"),
    ],
    ids=["parts", "day of the year", "units", "words", "codes", "constant"],
)
def test_columns_are_known_by_their_cells_under_any_header(text, saved):
    found = read_data(saved(text))
    assert_array_equal(found.values, VALUES)
    assert found.times.equals(DAYS)


@pytest.mark.parametrize("clock", [lambda day: int(day.timestamp()), lambda day: 2001 + day.day_of_year / 365])
def test_a_clock_is_not_a_site(clock, saved):
    assert_array_equal(read_data(saved(wide_text("t,a,b", clock))).values, VALUES)


def test_a_column_for_each_day_or_month(saved):
    header = ",".join(["station,year,month", *(f"d{day}" for day in range(1, 32))])
    found = read_data(saved("\n".join([header, *(by_month(site, month) for site in (0, 1) for month in (1, 2))])))
    assert_array_equal(found.values, VALUES[:59])
    table = pd.DataFrame(VALUES.T.reshape(10, 12), columns=pd.date_range("2001", periods=12, freq="MS").strftime("%b"))
    found = read_data(table.assign(station=np.repeat(["a", "b"], 5), year=[*range(2001, 2006)] * 2))
    assert_array_equal(found.values, VALUES)
    assert found.times[-1] == pd.Timestamp("2005-12-01")


@pytest.mark.parametrize(("code", "rows"), [(-1, [3, 9, 30]), (8888, [3])])
def test_a_repeated_negative_and_a_run_of_one_digit_are_codes(code, rows):
    (values := np.abs(VALUES - 3))[rows, 0] = code
    with pytest.raises(InputError, match=f"{code} lies far"):
        read_data(values)


def test_r_times_are_chosen_by_local_dates():
    path = FOLDER.parent / "r" / "zoned.RData"
    assert_allclose(read_data(path, sheet="monthly", months="DJF", years="1990").values[:, 1] ** 2, [12, 13, 14])
    for name in "hourly", "broken_down":  # The clocks go back within these hours.
        found = read_data(path, sheet=name, months="11")
        assert_allclose(found.values[:, 1] ** 2, np.arange(78, 101))
        assert found.times[0] == pd.Timestamp("2000-10-31 23:00")


def test_a_workspace_with_functions_and_models_gives_its_one_table():
    path = FOLDER.parent / "r" / "workspace.RData"
    assert_array_equal(read_data(path).values, [[1.5, 2], [np.nan, 3.25], [4, 5]])
    assert_array_equal(read_data(path, sheet="fitted$data").values, read_data(path).values)


@pytest.mark.parametrize(
    ("header", "rows", "last"),
    [
        ("Jahr,Monat,Tag", ["2001,2,27", "2001,2,28", "2001,3,1"], "2001-03-01"),
        ("year,doy", ["2004,58", "2004,59", "2004,60"], "2004-02-29"),
        ("date", ["2001-01-01 22:00", "2001-01-01 23:00", "2001-01-01 24:00"], "2001-01-02"),
        ("YYYYMMDD,HH", ["20010101,22", "20010101,23", "20010101,24"], "2001-01-02"),
        ("when", ["200101011200", "200101011230", "200101011300"], "2001-01-01 13:00"),
        ("date", ["2001-07-01 01:00 CEST", "2001-07-01 02:00 CEST", "2001-07-01 03:00 CEST"], "2001-07-01 01:00"),
    ],
)
def test_dates_in_other_forms(header, rows, last, tmp_path):
    lines = [f"{header},a,b,remarks", *(f"{row},{x},{y},ok" for row, (x, y) in zip(rows, VALUES, strict=False))]
    (tmp_path / "data.csv").write_text("\n".join(lines))
    found = read_data(tmp_path / "data.csv")
    assert found.names == ("a", "b") and found.times[-1] == pd.Timestamp(last)


def stations(cells, **attributes):
    times = pd.date_range("2001-02-01", periods=len(cells), freq="MS")
    return xr.Dataset({"v": (("time", "station"), cells, attributes)}, {"time": times})


@pytest.mark.parametrize(
    ("cell", "kind", "attributes", "value"),
    [
        (-10, "i1", {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, 246),
        (-2, "i1", {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, np.nan),
        (60_000, "u2", {"scale_factor": 2.0, "valid_range": np.int32([0, 65_000])}, 120_000),
        (65_535, "u2", {"_FillValue": np.uint16(0)}, 65_535),
        (65_535, "u2", {}, np.nan),
        (4_294_967_295, "u4", {}, np.nan),
        (-9_223_372_036_854_775_806, "i8", {}, np.nan),
    ],
)
def test_which_stored_numbers_are_valid(cell, kind, attributes, value):
    assert_array_equal(
        read_data(stations(np.array([[cell, 1], [2, 3], [4, 5]], kind), **attributes)).values[0, 0], value
    )


def test_ancillary_flags_bounds_and_a_picked_level():
    data = stations(VALUES, ancillary_variables="qc")
    data["qc"] = data.v.dims, (VALUES > 9) * 4, {"flag_values": [0, 4], "flag_meanings": "good bad_data"}
    data["time_bnds"] = ("time", "ends"), np.c_[pd.date_range("2001-01-01", periods=60, freq="MS"), data.time]
    assert_array_equal(read_data(data, months="1").values, np.where(VALUES > 9, np.nan, VALUES)[::12])
    levels = stations(VALUES).expand_dims(level=[500, 850]) * xr.DataArray([1, 2], dims="level")
    assert_array_equal(read_data(levels, pick="level=850").values, 2 * VALUES)
    with pytest.raises(InputError, match="pick="):
        read_data(levels)


def test_a_file_for_each_station_in_any_container(tmp_path, monkeypatch):
    days, paths = pd.date_range("2001-01-01", periods=60, name="date"), [tmp_path / f"{x}.csv.gz" for x in "ab"]
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path, column in zip(paths, VALUES.T, strict=True):
            text = pd.Series(column, days, name="flow").to_csv()
            path.write_bytes(gzip.compress(text.encode()))
            archive.writestr(f"../{path.stem}", text)
            archive.writestr(f"in/{path.stem}", text)
    for source in paths, str(tmp_path / "*.gz"), tmp_path / "all.zip":
        assert read_data(source).names == ("a", "b")
        assert_array_equal(read_data(source).values, VALUES)
    monkeypatch.setattr(table, "MOST_BYTES", 1500)
    with pytest.raises(InputError, match="unpacked: it is over the limit"):
        read_data(paths)


def test_several_files_on_the_command_line_are_never_overwritten(tmp_path):
    days, paths = pd.date_range("2001-01-01", periods=60, name="date"), [str(tmp_path / f"{x}.csv") for x in "ab"]
    for path, column in zip(paths, VALUES.T, strict=True):
        pd.Series(column, days, name="flow").to_csv(path)
    shown = json.loads(CliRunner().invoke(app, ["inspect", *paths, "--json"]).stdout)
    assert [(row["site"], row["most"]) for row in shown["sites"]] == list(zip("ab", VALUES.max(axis=0), strict=True))
    for data in paths, [str(tmp_path)], [str(tmp_path / "*.csv")]:
        assert "overwrite the input" in str(CliRunner().invoke(app, ["inspect", *data, "--out", paths[1]]).exception)


def test_joined_files_with_other_columns_are_refused(tmp_path):
    (tmp_path / "data.csv").write_text("date,a,b\n2001-01-01,1,2\n2001-01-02,3,1\ndate,b,a\n2001-01-03,5,6\n")
    with pytest.raises(InputError, match="line 4: another table begins"):
        read_data(tmp_path / "data.csv")


TEXTS = [case for case in CASES if case["data"].endswith((".csv", ".txt", ".rdb"))]
EDITS = st.tuples(
    st.integers(0, 700), st.integers(0, 60), st.sampled_from(["", "\n", ",", "#", "T", "-1", '"', "date"])
)


@settings(max_examples=150, deadline=None)
@given(st.sampled_from(TEXTS), st.lists(EDITS, min_size=1, max_size=3), st.integers(0, 1500))
def test_any_damage_gives_a_dataset_or_an_input_error(tmp_path_factory, case, edits, length):
    text = (FOLDER / case["name"] / case["data"]).read_text()[:length]
    for start, size, new in edits:
        text = text[:start] + new + text[start + size :]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_text(text)
    with suppress(InputError):
        assert isinstance(read_case(case, path), Dataset)


@pytest.fixture(scope="module")
def binaries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("binaries")
    frame = pd.DataFrame(VALUES, pd.date_range("2001-01-01", periods=60, name="time"), ["a", "b"])
    frame.to_excel(folder / "data.xlsx")
    frame.to_parquet(folder / "data.parquet", compression=None)
    frame.to_csv(folder / "data.csv.gz")
    frame.to_csv(folder / "data.zip")
    xr.DataArray(frame, name="rain").to_netcdf(folder / "classic.nc", engine="scipy")
    for name in "rain.rds", "zoned.RData":
        (folder / name).write_bytes(gzip.decompress((FOLDER.parent / "r" / name).read_bytes()))
    return sorted(folder.iterdir())


@settings(max_examples=200, deadline=None)
@given(st.integers(0, 6), st.lists(st.tuples(st.integers(0, 9999), st.binary(min_size=1, max_size=4)), max_size=3))
def test_any_damage_to_a_binary_file_gives_a_dataset_or_an_input_error(binaries, which, edits):
    content = bytearray(binaries[which].read_bytes())
    for start, new in edits:
        content[start % len(content) : start % len(content) + len(new)] = new
    (path := binaries[which].parent.parent / binaries[which].name).write_bytes(content)
    with suppress(InputError):
        assert isinstance(read_data(path, sheet="hourly" if path.suffix == ".RData" else None), Dataset)


def test_inspect_shows_suspect_values_and_writes_only_a_clean_table(tmp_path):
    def run(*words):
        return CliRunner().invoke(app, ["inspect", str(FOLDER / "ndbc-merged-99" / "data.csv"), *map(str, words)])

    assert "99" in {row["suspect"] for row in json.loads(run("--json", "--plot", tmp_path / "a.png").stdout)["sites"]}
    assert isinstance(run("--out", tmp_path / "clean.csv").exception, InputError)
    assert run("--out", tmp_path / "clean.csv", "--missing", 99).exit_code == 0 and (tmp_path / "a.png").exists()
    assert_allclose(read_data(tmp_path / "clean.csv").values, read_data(FOLDER / "ndbc-merged-99" / "clean.csv").values)


def test_an_absurd_level_points_to_the_largest_values():
    path = FOLDER / "ndbc-99-downstream" / "data.csv"
    shown = CliRunner().invoke(app, ["levels", str(path), "--missing", "none", "--threshold", "0.95"]).stdout
    assert "absurd beside its record of 99" in " ".join(shown.split("site ")[0].split())
    assert not absurd_tails(read_data(VALUES), pd.DataFrame({"site": ["site1"], "years": 100, "level": 40}))
