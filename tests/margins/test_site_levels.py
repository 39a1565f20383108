"""Levels from each site alone, against SciPy, pyextremes and counts of years."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.data.censored_maxima import censored_maxima

DAYS = pd.date_range("1981", "2020-12-31", name="date")
YEARS = pd.Index(range(1981, 2021), name="year")


def daily(persistence=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=len(DAYS))
    return pd.Series(
        np.exp(signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise) / 2), DAYS, name="q"
    )


def annual(seed=0):
    return pd.Series(stats.genextreme.rvs(-0.1, 1000, 350, size=40, random_state=seed), YEARS, name="q")


def notes(table):
    return " ".join(table.attrs["notes"])


def gpd_level(peaks, threshold, years, period):
    shape, _, scale = stats.genpareto.fit(peaks - threshold, floc=0)
    return threshold + stats.genpareto.isf(years / len(peaks) / period, shape, 0, scale)


def gev_level(exact, below=()):
    """The 100-year level, and the fall of the profile log-likelihood at any other. It works in thousands."""

    def cost(free, level):
        scale, c = free
        law = c, level - stats.genextreme.isf(0.01, c, 0, scale), scale
        total = stats.genextreme.logpdf(np.divide(exact, 1000), *law).sum()
        total += sum(count * stats.genextreme.logcdf(bound / 1000, *law) for bound, count in below)
        return -total if np.isfinite(total) else 1e9

    best = optimize.minimize(lambda x: cost(x[1:], x[0]), [3, 0.4, -0.05], method="Nelder-Mead", tol=1e-5)

    def fall(level):
        return optimize.minimize(cost, best.x[1:], (level / 1000,), method="Nelder-Mead", tol=1e-4).fun - best.fun

    return 1000 * best.x[0], fall


def test_the_level_is_that_of_storms_and_per_row_that_of_rows():
    flow = daily(0.9)
    threshold = flow.quantile(0.98)
    high = flow[flow > threshold]
    peaks = high.groupby((high.index.to_series().diff() > pd.Timedelta(days=5)).cumsum()).max()
    table = jt.return_levels(flow, 50, threshold=0.98, gap=5)
    assert_allclose(table.level, gpd_level(peaks, threshold, 40, 50), rtol=1e-3)
    assert table.extremal_index[0] == len(peaks) / len(high)
    assert f"{len(peaks)} storms" in table.attrs["heading"] and "5-day gap" in table.attrs["heading"]
    by_row = jt.return_levels(flow, 50, threshold=0.98, per_row=True)
    assert_allclose(by_row.level, gpd_level(high, threshold, 40, 50), rtol=1e-3)
    from_peaks = jt.return_levels(jt.storm_peaks(flow, threshold=0.98, gap=5), 50, threshold=0.2)
    assert_allclose(from_peaks.level, gpd_level(peaks[peaks > peaks.quantile(0.2)], peaks.quantile(0.2), 40, 50), 1e-3)


@pytest.mark.slow
def test_with_the_default_gap_years_pass_the_level_as_often_as_it_says():
    flows = [daily(0.97, seed) for seed in range(20)]
    passed = [flow.groupby(DAYS.year).max() > jt.return_levels(flow, 5, threshold=0.98).level[0] for flow in flows]
    assert abs(np.mean(passed) + np.expm1(-1 / 5)) < 0.03


def test_absent_rows_give_the_levels_of_blank_ones():
    flow = daily(0.8)[(DAYS.year % 2 == 0) & (np.random.default_rng(0).random(len(DAYS)) > 0.2)]
    absent, blank = (jt.return_levels(x, 50, threshold=0.98, gap=3) for x in (flow, flow.reindex(DAYS)))
    pd.testing.assert_frame_equal(absent, blank)


def test_each_site_has_its_own_time_and_too_little_is_named():
    times = pd.date_range("2001", periods=len(DAYS), freq="6h")
    table = pd.DataFrame({name: daily(0.9, seed).to_numpy() for seed, name in enumerate(["a", "b", "short"])}, times)
    table.loc[times.hour > 0, "b"] = np.nan
    table.iloc[:-1000, 2] = np.nan
    found = jt.return_levels(table, 50, threshold=0.98, gap=2, per_row=False)
    alone = jt.return_levels(table.b.dropna(), 50, threshold=0.98, gap=1)
    assert_allclose(found.level[1], alone.level[0], rtol=1e-4)
    assert np.isnan(found.level[2]) and "no level at short: it has under a year" in notes(found)
    too_few = jt.return_levels(annual().where(YEARS > 2012), [2, 100], block="year")
    assert "no level at q: a fit needs 10 maxima" in notes(too_few)


@pytest.mark.parametrize(
    ("name", "column", "threshold", "gap", "levels"),
    [
        ("buoy_44007", "hs", 0.99, 48, [6.1731, 8.7858, 11.0060]),
        ("danube_summer", "g01", 0.9, 5, [2931.9904, 5046.9653, 7533.1384]),
    ],
)
def test_levels_agree_with_pyextremes(shared_data, name, column, threshold, gap, levels):
    """Those of version 2.6.1 by observed years, from experiments/against_pyextremes.py."""
    series = pd.read_csv(shared_data / f"{name}.csv", index_col="date", parse_dates=True)[column]
    found = jt.return_levels(
        jt.Dataset(series.to_numpy(float)[:, None], (column,), series.index), [1, 10, 100], threshold=threshold, gap=gap
    )
    assert_allclose(found.level, levels, rtol=1e-4)


def test_dry_years_are_under_the_smallest_flood():
    peaks = annual().where(annual() > 900, 0)
    table = jt.return_levels(peaks, [100, 1.01], block="year")
    assert_allclose(table.level[0], gev_level(peaks[peaks > 0], [(peaks[peaks > 0].min(), sum(peaks == 0))])[0], 1e-3)
    assert table.lower[1] >= 0 and f"q ({sum(peaks == 0)})" in notes(table)
    assert_allclose(jt.return_levels(peaks.clip(lower=500), [100, 1.01], block="year").level[0], table.level[0])


def test_historical_floods_are_censored_evidence_with_profile_intervals(tmp_path):
    peaks = annual()
    peaks.to_csv(tmp_path / "q.csv")
    line = [
        "levels",
        str(tmp_path / "q.csv"),
        "--return-period",
        "100",
        "--historical",
        "1890=3600,1927=2900,1950=2100",
    ]
    line += ["--historical-since", "1851", "--historical-threshold", "2500", "--block", "year", "--json"]
    record = json.loads(CliRunner().invoke(app, line).stdout)
    level, fall = gev_level([*peaks, 3600, 2900], [(2500, 128)])
    found = record["levels"][0]
    assert_allclose(found["level"], level, rtol=1e-3)
    assert_allclose([fall(found["lower"]), fall(found["upper"])], stats.chi2.isf(0.05, 1) / 2, rtol=0.03)
    assert "128 ungauged years from 1851 to 1980 are taken to be under 2500" in " ".join(record["notes"])


def test_historical_floods_follow_a_series_into_its_annual_maxima_only():
    table = pd.DataFrame({"a": 200 * daily(), "b": daily(seed=1)})
    data = jt.read_data(table, historical={"a": {1900: 3000}})
    level, _ = gev_level([*table.a.groupby(DAYS.year).max(), 3000], [(3000, 80)])
    assert_allclose(jt.return_levels(data, 100, block="year", columns="a").level, level, rtol=1e-3)
    assert "not used" in censored_maxima(jt.block_maxima(data, block="season")).notes[0]


@pytest.mark.parametrize("spread", [180, 365])
def test_dated_annual_peaks_are_annual_maxima(spread):
    days = pd.to_timedelta(np.random.default_rng(0).integers(0, spread, 40), "D")
    dated = annual().set_axis(pd.to_datetime([f"{year}-10-01" for year in YEARS]) + days)
    for block in None, "year", "10-9":
        by_year = jt.return_levels(annual(), [2, 100], block=block and "year")
        assert_allclose(jt.return_levels(dated, [2, 100], block=block).level, by_year.level)
    for block in "JJA", "1-12", "season":
        with pytest.raises(jt.InputError, match="already has one peak in each year from October"):
            jt.return_levels(dated, 100, block=block)


def test_blocks_are_judged_by_time_and_those_left_out_are_named():
    times = pd.date_range("2001", "2008-12-31 23:00", freq="3h")
    times = times[((times.year > 2005) | (times.hour % 6 == 0)) & (times.year != 2003)]
    table = pd.DataFrame(np.random.default_rng(0).gumbel(size=(len(times), 2)), times, ["a", "b"])
    table.loc[(times.hour > 0) | ((times.year == 2007) & (times.month > 6)), "b"] = np.nan
    found = jt.block_maxima(table)
    wanted = table.groupby(times.year).max()
    wanted.loc[2007, "b"] = np.nan
    assert_allclose(found.values, wanted)
    assert "at a: 2003 (0%); at b: 2003 (0%), 2007 (49%)" in found.notes[-1]
    summers = jt.block_maxima(daily()[DAYS.month.isin([6, 7, 8])], block="season")
    assert len(summers.values) == 40 and "left out" not in " ".join(summers.notes)


def test_peaks_give_maxima_only_if_every_block_has_one():
    flow = daily()
    assert_allclose(jt.block_maxima(jt.storm_peaks(flow)).values[:, 0], flow.groupby(DAYS.year).max())
    with pytest.raises(jt.InputError, match="blocks have none"):
        jt.block_maxima(jt.storm_peaks(flow, threshold=0.998))


@pytest.mark.parametrize("sites", [1, 12])
def test_intervals_do_not_depend_on_a_covariates_units(sites):
    rng = np.random.default_rng(0)
    gas = 310 + 0.05 * np.arange(40) ** 2
    centres = 30 + np.outer(gas - 310, rng.normal(0.02, 0.02, sites)) + rng.normal(size=sites)
    heat = pd.DataFrame(stats.genextreme.rvs(0.1, centres, 1.5, random_state=rng), YEARS).add_prefix("s")

    def levels(unit):
        covariates = pd.DataFrame({"year": YEARS, "c": gas * unit})
        fit = jt.fit_margins(heat, formulas=["location ~ c", "log_scale ~ c", "shape ~ 1"], covariates=covariates)
        return jt.margin_levels(fit, 100).table[["level", "lower", "upper"]]

    for unit in 1e-9, 1e9:
        assert_allclose(levels(unit), levels(1), rtol=1e-5)
