"""Each site's observed time, against what was put into made-up records."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.data.observed_time import row_kind, step_days, time_notes, years_of_values
from jaxtail.io.readers.read import read_series

DAYS = pd.date_range("1981", "2020-12-31")


def record(times, sites=2, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).gamma(2, 5, (len(times), sites)), times, list("abcd")[:sites])


def dataset(table):
    return jt.Dataset(table.to_numpy(), tuple(table), table.index)


def years(data):
    return years_of_values(dataset(data) if isinstance(data, pd.DataFrame) else data).sum(axis=0)


@pytest.mark.parametrize(
    ("times", "kind", "per_year", "observed"),
    [
        (DAYS, "series", 365.25, 40),
        (DAYS[DAYS.month.isin([6, 7, 8])], "series", 92, 40),
        (DAYS[DAYS.month.isin([12, 1, 2])], "series", 90.25, 40),
        (DAYS[(DAYS.month != 2) | (DAYS.day != 29)], "series", 365, 40),
        (DAYS[DAYS.year % 2 == 0], "series", 365.25, 20.01),
        (DAYS[::7], "series", 365.25 / 7, 40),
        (DAYS[DAYS.month.isin([6, 7, 8])][::3], "series", 92 / 3, 40),
        (pd.date_range("2001", "2004-12-31 23:00", freq="h"), "series", 8766, 4),
        (pd.date_range("2001", "2004-12-31", tz="Europe/Berlin"), "series", 365.25, 4),
        (DAYS[DAYS.day == 1], "maxima", 12, 40),
        (DAYS[(DAYS.day == 1) & DAYS.month.isin([6, 7, 8])], "maxima", 3, 40),
        (DAYS[(DAYS.day == 1) & (DAYS.month % 3 == 0)], "maxima", 4, 40),
        (DAYS[DAYS.day_of_year == 1], "maxima", 1, 40),
        (pd.Index([1950, 1951, 1960, 1961]), "maxima", 1, 4),
    ],
)
def test_regular_records(times, kind, per_year, observed):
    data = dataset(record(times))
    tolerance = 0.025 if len(times) == 1227 else 1e-3  # Thinning blurs the ends of a season by a step.
    assert row_kind(data) == kind
    assert_allclose([data.rows_per_year, *years(data)], [per_year, observed, observed], rtol=tolerance)


@given(st.integers(0, 1000), st.floats(0, 0.6))
def test_absent_rows_are_blank_rows_in_any_order(seed, lost):
    rng = np.random.default_rng(seed)
    table = record(DAYS[:5000])
    kept = (rng.random(5000) > lost) & (table.index.year != rng.integers(1982, 1992))
    assert_allclose(years(table[kept].sample(frac=1, random_state=seed)), years(table[kept].reindex(table.index)))
    assert_allclose(years(table[kept]), kept.sum() / 365.25, rtol=0.01)
    table.loc[~kept, "a"] = np.nan
    assert_allclose(years(table), [kept.sum() / 365.25, 5000 / 365.25], rtol=1e-3)


def test_a_changing_step_and_a_site_that_is_read_less_often():
    times = pd.date_range("2001", "2008-12-31 23:00", freq="3h")
    table = record(times[(times.year > 2004) | (times.hour % 6 == 0)], 4)
    table.loc[table.index.hour > 0, "b"] = np.nan
    table.loc[(table.index.hour > 0) & (table.index.year < 2003) | (table.index.year == 2006), "c"] = np.nan
    table.iloc[:-120, 3] = np.nan
    assert_allclose(years(table), [8, 8, 7, 15 / 365.25], rtol=1e-3)
    assert step_days(dataset(table)) == 0.125


def test_times_that_wander_about_their_step():
    times = DAYS + pd.to_timedelta(np.random.default_rng(0).uniform(6, 9, len(DAYS)), "h")
    assert_allclose(years(record(times)), 40, rtol=1e-3)


@given(st.integers(0, 1000), st.integers(1, 12), st.sampled_from([60, 180, 365]))
def test_dated_annual_peaks_are_one_a_year(seed, month, spread):
    starts = pd.to_datetime([f"{year}-{month}-01" for year in [*range(1950, 1970), *range(1990, 2020)]])
    data = dataset(record(starts + pd.to_timedelta(np.random.default_rng(seed).integers(0, spread, 50), "D")))
    assert (row_kind(data), data.rows_per_year, *years(data)) == ("maxima", 1, 50, 50)


@given(st.integers(0, 1000), st.sampled_from([1, 3, 20]))
def test_years_with_no_peak_count_in_a_list_of_peaks(seed, rate):
    rows = np.random.default_rng(seed).choice(len(DAYS), 40 * rate, replace=False)
    data = dataset(record(DAYS[np.unique([0, *rows, len(DAYS) - 1])]))
    assert row_kind(data) == "peaks" and "40 years" in time_notes(data)[0]
    assert_allclose(years(data), 40)


def test_a_list_of_only_the_high_days_is_no_series():
    smooth = record(DAYS).rolling(20, min_periods=1).mean()
    data = dataset(smooth[smooth.a > smooth.a.quantile(0.95)])
    assert row_kind(data) == "peaks"
    assert_allclose(years(data), 40)


def test_no_time_scale_unless_one_is_given():
    for times in None, DAYS[:200]:
        data = jt.Dataset(record(DAYS[:200]).to_numpy(), ("a", "b"), times)
        assert years_of_values(data) is None and data.rows_per_year is None
        assert_allclose(years_of_values(data, 50).sum(axis=0), 4)


def test_one_gauge_is_declustered_by_time_and_not_by_rows():
    flow = record(DAYS[:2000], 1).a
    high = (flow > flow.quantile(0.95)).to_numpy()
    assert len(jt.storm_peaks(flow, threshold=0.95).values) == np.sum(high & ~np.r_[False, high[:-1]])
    kept = flow[np.random.default_rng(1).random(2000) > 0.3]
    assert jt.storm_peaks(kept, gap=2).times.equals(jt.storm_peaks(kept.reindex(flow.index), gap=2).times)


def test_peaks_carry_each_sites_time_through_their_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = record(DAYS).round(2).rename_axis("date")
    table.loc["1991":"2000", "b"] = np.nan
    table.to_csv("daily.csv")
    storms = jt.storm_peaks(table, threshold=0.9985, at="a")
    assert_allclose([*years(storms), storms.rows_per_year], [40, 30, len(storms.values) / 40], rtol=1e-3)
    assert_allclose(years(read_series(storms, columns="b")), 30, rtol=1e-3)

    done = CliRunner().invoke(
        app, ["peaks", "daily.csv", "--threshold", "0.9985", "--at", "a", "--out", "storms.csv", "--json"]
    )
    written = pd.read_csv("storms.csv")
    assert list(written) == ["date", "a", "b"] and len(written) == json.loads(done.stdout)["storms"]
    assert_allclose(years(jt.read_data("storms.csv", columns=["b", "a"])), [30, 40], rtol=1e-3)
    assert_allclose(years(jt.read_data("storms.csv", years="1991-")), [30, 20], rtol=1e-3)
    assert_allclose(years(jt.read_data("storms.csv", months="1-9")), [40, 30], rtol=1e-3)

    written[1:].to_csv("storms.csv", index=False)
    edited = jt.read_data("storms.csv")
    assert "is not used" in edited.notes[-1] and "list of peaks" in time_notes(edited)[0]
