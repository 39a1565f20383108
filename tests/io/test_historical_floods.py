"""What is known of the years before a gauge: from USGS's codes, and from the options."""

import re

import numpy as np
import pandas as pd
import pytest

from jaxtail import InputError, read_data
from jaxtail.data.censored_maxima import censored_maxima
from jaxtail.io.readers.read import read_series
from jaxtail.io.readers.reading import DataFile

HEADER = (
    "# peaks\nagency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\tgage_ht\tyear_last_pk\n5s\t15s\t10d\t8s\t33s\t8s\t4s\n"
)
OLD = [
    ("1889-00-00", 900, "7,Bm", 30, 1870),
    ("1913-03-00", 700, "2,7,Bd", 25, ""),
    ("1920-11-05", "", "7", 28, ""),
    ("1935-05-05", 300, "O", 9, ""),
]
TABLE = pd.DataFrame(
    np.random.default_rng(0).gamma(5, 20, (20, 2)), pd.Index(range(1951, 1971), name="year"), ["a", "b"]
)


def rdb(site, old=OLD):
    dates = [f"{year - year % 2}-{11 if year % 2 else 4:02}-{(year + int(site)) % 20:02}" for year in range(1951, 1971)]
    gauged = [(date, 100 + 7 * i, "", 5 + i, "") for i, date in enumerate(dates)]
    return "".join("\t".join(map(str, ["USGS", site, *row])) + "\n" for row in [*old, *gauged])


def evidence(dataset, site=0):
    found = censored_maxima(dataset)
    floods = found.values[len(dataset.values) :, site]
    below = zip(found.below_levels[:, site], found.below_counts[:, site], strict=True)
    return sorted(floods[~np.isnan(floods)]), {level: count for level, count in below if count}


# 1871 to 1888 are under 900. So are 1889 to 1950 under 700, less three floods, of which one has no known flow.
FROM_USGS = [700, 900], {900: 18, 700: 59}


@pytest.mark.parametrize("options", [{}, {"variable": "peak_va"}, {"columns": "peak_va"}])
def test_code_7_is_never_a_gauged_year(tmp_path, options):
    (tmp_path / "p.rdb").write_text(HEADER + rdb("01"))
    found = read_series(
        DataFile(str(tmp_path / "p.rdb"), variable=options.get("variable")), columns=options.get("columns")
    )
    assert found.values[:, 0].tolist() == [100 + 7 * i for i in range(20)] and found.rows_per_year == 1
    assert evidence(found) == evidence(read_series(found)) == FROM_USGS


def test_a_file_saved_again_by_a_spreadsheet(tmp_path):
    text = re.sub(r"(19\d\d)-(\d\d)-(?!00)(\d\d)", r"\3/\2/\1", rdb("01").replace("-00\t1", "-01\t1"))
    (tmp_path / "p.txt").write_text(HEADER.upper() + text)
    assert evidence(read_series(tmp_path / "p.txt")) == FROM_USGS


def test_each_station_keeps_its_own_floods(tmp_path):
    (tmp_path / "both.rdb").write_text(HEADER + rdb("01") + rdb("02", []))
    (folder := tmp_path / "each").mkdir()
    (folder / "1.rdb").write_text(HEADER + rdb("01"))
    (folder / "2.rdb").write_text(HEADER + rdb("02", []))
    for source in tmp_path / "both.rdb", folder:
        found = read_data(read_data(source), columns=["02", "01"])
        assert found.values.shape == (20, 2) and [evidence(found, 0), evidence(found, 1)] == [([], {}), FROM_USGS]
    assert evidence(read_data(folder, years="1900-")) == ([700], {700: 36})
    assert evidence(read_data(folder, variable="gage_ht")) == ([25, 28, 30], {25: 59})
    assert evidence(read_data(read_data(folder), historical_since=1801)) == ([700, 900], {700: 147})


def test_floods_may_be_typed_mapped_or_in_a_file(tmp_path):
    (tmp_path / "wide.csv").write_text("year,a,b\n1500,900,\n1900,700,\n")
    (tmp_path / "long.csv").write_text("site;year;flow\na;1500;900\na;1900;700,0\n")
    for given in "a:1500=900, a:1900=700", {"a": {1500: 900, 1900: 700}}, tmp_path / "wide.csv", tmp_path / "long.csv":
        found = read_data(TABLE, historical=given)
        assert evidence(found) == ([700, 900], {700: 449}) and evidence(found, 1) == ([], {})
    assert evidence(read_data(TABLE, historical_since={"b": 1901}, historical_threshold="b=400"), 1) == ([], {400: 50})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"historical": "1900=700"}, "which site"),
        ({"historical": "c:1900=700"}, "site 'c'"),
        ({"historical": "a:1900=big"}, "'big' is not a number"),
        ({"historical": "a:1900.5=700"}, "is not a year"),
        ({"historical": "a:1960=700"}, "already has a peak for 1960"),
        ({"historical": "a:1900=700,a:1900=800"}, "already has a peak for 1900"),
        ({"historical": "a:1900=700", "historical_since": 1910}, "after the flood of 1900"),
        ({"historical": "nowhere.csv"}, "no such file"),
        ({"historical_since": 1900}, "No site has historical floods"),
        ({"historical_since": "a=1900"}, "or both"),
        ({"historical_since": "a=1960", "historical_threshold": "a=500"}, "before the gauged record"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        read_data(TABLE, **options)


def test_a_file_of_floods_with_no_sizes_is_refused(tmp_path):
    (tmp_path / "floods.csv").write_text("year,a\n1890,\n1927,\n")
    with pytest.raises(InputError, match="the size of no flood"):
        read_data(TABLE, historical=tmp_path / "floods.csv")
