"""The default margins, against laws whose levels are known and against SciPy."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, signal, stats

import jaxtail as jt
from jaxtail.io.stored.fits import to_json
from jaxtail.io.stored.margins import margins_of_record
from jaxtail.margins.extreme_values import bent_excess, bent_log_density, bent_log_survival
from jaxtail.margins.storm_lengths import StormLengths
from jaxtail.margins.storms import storm_gap, storms_of

DAYS = pd.date_range("1991", "2020-12-31", name="date")
YEARS = pd.Index(range(1971, 2021), name="year")
CENTURY = 1 / 36_525
WINTER = np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)[:, None]


def table(values, index=DAYS):
    return pd.DataFrame(values, index).add_prefix("s")


def lasting(persistence, sites, seed):
    noise = np.random.default_rng(seed).normal(size=(len(DAYS), sites))
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise, axis=0)


def log_errors(levels, law):
    return np.log(law.sf(levels.to_numpy()) / CENTURY)


@given(st.floats(-0.6, 0.6), st.floats(0, 0.5), st.floats(0.01, 12))
def test_a_bent_tails_levels_survival_and_density_agree(shape, bend, hazard):
    excess = bent_excess(np.array(hazard), 2.0, shape, bend)
    slope = lambda t: 2 * np.exp(integrate.quad(lambda s: shape / (1 + bend * s), 0, t)[0])  # noqa: E731
    assert_allclose(excess, integrate.quad(slope, 0, hazard)[0], rtol=1e-8)
    assert_allclose(bent_log_survival(excess, 2.0, shape, bend), -hazard, rtol=1e-8)
    assert_allclose(bent_log_density(excess, 2.0, shape, bend), -hazard - np.log(slope(hazard)), rtol=1e-7, atol=1e-9)


def test_a_weibull_tail_is_a_bent_one():
    law = stats.weibull_min(0.7)
    start = 5.0
    threshold = law.isf(np.exp(-start))
    found = bent_excess(np.array([1.0, 8.0]), threshold / 0.7 / start, (1 / 0.7 - 1) / start, 1 / start)
    assert_allclose(threshold + found, law.isf(np.exp(-start - np.array([1.0, 8.0]))))


@given(st.floats(0, 200), st.floats(0, 0.3), st.floats(1, 24), st.floats(-30, -1))
def test_rows_and_storms_convert_both_ways(further, decay, spacing, log_peaks):
    lengths = StormLengths(1, np.array([further]), decay, np.array([spacing]))
    assert_allclose(lengths.log_peaks(lengths.log_rows(np.array([log_peaks]))), log_peaks, rtol=1e-10)


def test_storms_of_three_rows_have_an_extremal_index_of_a_third():
    shocks = np.random.default_rng(0).gumbel(size=(len(DAYS) + 2, 4))
    data = table(np.maximum.reduce([shocks[2:], shocks[1:-1], shocks[:-2]]))
    levels = jt.return_levels(data, 100)
    assert levels.attrs["gap"] == 1
    assert_allclose(levels.extremal_index, 1 / 3, rtol=0.05)
    assert abs(log_errors(levels.level, stats.gumbel_r).mean()) < 1
    assert_allclose(jt.return_levels(data, 100, per_row=True).level, jt.return_levels(data, 300).level, rtol=0.003)


def test_the_gap_follows_persistence_and_not_the_season():
    gaps = [storm_gap(jt.read_data(table(lasting(memory, 3, 0) + 2 * WINTER))) for memory in (0, 0.7, 0.97)]
    assert gaps[0] == 0 < gaps[1] < 7 < gaps[2]


def test_a_peak_is_the_highest_value_within_the_gap():
    values = np.array([0, 5, 5, 0, 4, 0, 0, 0, 3, np.nan, 2, 0, 0, 1.0])
    days = pd.to_datetime(np.r_[np.arange(13), 40], unit="D")
    peaks = storms_of(jt.Dataset(values[:, None], ("a",), days), gap=2).peaks
    assert peaks.rows[0].tolist() == [1, 8, 13]


@pytest.mark.parametrize("law", [stats.genpareto(0.1), stats.weibull_min(0.8), stats.norm()], ids=lambda x: x.dist.name)
@pytest.mark.slow
def test_like_sites_are_pooled_and_their_intervals_hold(law):
    sizes = np.geomspace(1, 30, 8)
    found = [jt.return_levels(table(sizes * law.rvs((len(DAYS), 8), random_state=seed)), 100) for seed in range(6)]
    levels = pd.concat(found)[["level", "lower", "upper"]].div(np.tile(sizes, 6), axis=0)
    # One site's own tail, from 60 storms, misses by about 1 on this scale.
    assert np.abs(log_errors(levels.level, law)).mean() < 0.5
    assert np.mean((levels.lower < law.isf(CENTURY)) & (law.isf(CENTURY) < levels.upper)) > 0.85


def test_unlike_sites_keep_their_own_tails():
    shapes = np.array([-0.3, -0.3, 0, 0, 0.35, 0.35])
    law = stats.genpareto(shapes)
    levels = jt.return_levels(table(law.rvs((len(DAYS), 6), random_state=0)), 100)
    assert np.sum((levels.lower < law.isf(CENTURY)) & (law.isf(CENTURY) < levels.upper)) >= 5


def test_a_threshold_below_a_second_population_loses_its_weight():
    rng = np.random.default_rng(0)
    floods = np.where(rng.random((len(DAYS), 8)) < 2.5 / 365, 10 + 4 * rng.exponential(size=(len(DAYS), 8)), 0)
    levels = jt.return_levels(table(np.maximum(rng.uniform(0, 10, floods.shape), floods)), 100)
    assert_allclose(levels.level.mean(), 10 + 4 * np.log(250), rtol=0.1)


def test_levels_follow_the_units_and_ignore_order_absent_rows_and_rounding():
    data = table(10 * np.exp(lasting(0.6, 4, 0) / 2))
    columns = ["level", "lower", "upper"]
    wanted = jt.return_levels(data, 100)[columns]
    assert_allclose(jt.return_levels(1e-6 * data, 100)[columns], 1e-6 * wanted, rtol=1e-3)
    assert_allclose(jt.return_levels(data.iloc[::-1, ::-1], 100).level[::-1], wanted.level, rtol=1e-3)
    assert_allclose(jt.return_levels(data.round(), 100).level, wanted.level, rtol=0.03)
    some = data[DAYS.year % 2 == 0]
    assert_allclose(jt.return_levels(some, 100).level, jt.return_levels(some.reindex(DAYS), 100).level, rtol=0.005)


def test_a_gap_in_the_stormy_season_hides_more_than_its_length():
    data = table(np.exp(WINTER) * np.random.default_rng(0).exponential(size=(len(DAYS), 6)))
    whole = jt.fit_margins(data)
    assert re.search("storms come from (November|December) to (January|February)", " ".join(whole.choices))
    # Three quarters of the record remain, but only about half of the storms.
    gappy = data.mask(np.outer((DAYS.year % 2 == 0) & (WINTER[:, 0] > 0), np.ones(6, bool)))
    found, wanted = (jt.margin_levels(margins, 1).table.level.mean() for margins in (jt.fit_margins(gappy), whole))
    assert abs(found - wanted) < 0.15 * np.e


def test_a_site_that_is_read_less_often_counts_its_own_readings():
    times = pd.date_range("1991", periods=4 * len(DAYS), freq="6h")
    values = np.random.default_rng(0).gumbel(size=(len(times), 6))
    values[times.hour > 0, 3:] = np.nan
    levels = jt.return_levels(table(values, times), 2).level.to_numpy().reshape(2, 3).mean(axis=1)
    assert_allclose(levels, stats.gumbel_r.isf([1 / 2922, 1 / 730.5]), atol=0.3)


def test_a_site_with_days_of_record_gets_no_level_and_one_with_years_a_wide_interval():
    data = table(stats.genpareto.rvs(0.1, size=(len(DAYS), 5), random_state=0))
    data.iloc[:-15, 0] = np.nan
    data.iloc[:-730, 1] = np.nan
    margins = margins_of_record(json.loads(to_json(jt.fit_margins(data))), "saved")
    levels = jt.margin_levels(margins, 2).table
    assert np.isnan(levels.level[0]) and "too short, or varies too little, at s0" in " ".join(margins.notes)
    widths = levels.upper - levels.lower
    assert widths[1] > 1.5 * widths[2:].max()
    assert "s0" in str(margins)
    by_formulas = jt.fit_margins(data.iloc[:, 1:].mask(np.outer(DAYS < "2020-07", [1, 0, 0, 0]) > 0), threshold=0.9)
    assert "under a year of record at s1" in " ".join(by_formulas.notes)


def test_one_series_of_maxima_gets_the_mode_of_its_posterior_with_historical_floods():
    peaks = table(stats.genextreme.rvs(-0.15, 10, 3, size=50, random_state=0), YEARS)
    data = jt.read_data(peaks, historical={1900: 30, 1930: 26}, historical_since=1871, historical_threshold=25)

    def cost(point):
        law = stats.genextreme(-point[2], *point[:2])
        return -law.logpdf([*peaks.s0, 30, 26]).sum() - 98 * law.logcdf(25) - stats.t.logpdf(point[2], 3, scale=0.22)

    best = optimize.minimize(cost, [10, 3, 0.1], method="Nelder-Mead", tol=1e-6).x
    margins = jt.fit_margins(data)
    assert_allclose([margins.coef[f"{name}.Intercept"] for name in ("location", "scale", "shape")], best, atol=0.02)
    with_history, without = (jt.return_levels(x, 100).iloc[0] for x in (data, peaks))
    assert (with_history.upper - with_history.lower) / with_history.level < (
        without.upper - without.lower
    ) / without.level


def test_pooled_maxima_beat_each_sites_own_and_find_their_regions():
    rng = np.random.default_rng(0)
    region = np.arange(60) // 30
    shared = rng.normal(size=(50, 2))[:, region]
    law = stats.genextreme(np.array([0.2, -0.2])[region], 50, 10)
    maxima = table(law.ppf(stats.norm.cdf(0.7 * shared + 0.51**0.5 * rng.normal(size=(50, 60)))), YEARS)
    pooled = jt.return_levels(maxima, 100)
    own = [stats.genextreme.isf(0.01, *stats.genextreme.fit(maxima[name], 0, loc=50, scale=10)) for name in maxima]
    assert "15 sites that share most of its storms" in pooled.attrs["heading"]
    errors = [np.abs(np.log(levels / law.isf(0.01))).mean() for levels in (pooled.level, own)]
    assert errors[0] < errors[1]


def test_dry_years_never_give_a_negative_level():
    peaks = table(stats.genextreme.rvs(-0.1, 40, 40, size=50, random_state=0), YEARS)
    margins = jt.fit_margins(peaks.where(peaks > 50, 0))
    assert margins.margin.inverse_log_survival(np.array([-1e-9]), margins.margin.frame(peaks)) == 0
    levels = jt.margin_levels(margins, [1.02, 100]).table
    assert levels.lower.min() >= 0 and levels.lower[1] < stats.genextreme.isf(0.01, -0.1, 40, 40) < levels.upper[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coef": {"scale.site[s0]": 1.0}}, "whole tail"),
        ({"family": "gev"}, "arrays.body"),
        ({"names": ("s0", "s1", "s2")}, "for each site"),
    ],
)
def test_damaged_pooled_margins_are_refused(change, message):
    margins = jt.fit_margins(table(lasting(0.5, 2, 0)))
    with pytest.raises(jt.InputError, match=message):
        margins_of_record(json.loads(to_json(replace(margins, **change))), "saved")


@pytest.mark.parametrize("values", [np.ones((3000, 2)), np.arange(24.0).reshape(12, 2)])
def test_data_with_no_tail_are_refused(values):
    with pytest.raises(jt.InputError, match=r"too few storms|constant|same value"):
        jt.fit_margins(table(values, DAYS[: len(values)]), family="gpd")


def test_a_gauge_with_a_ceiling_gets_no_level_and_leaves_the_others_alone():
    data = table(np.random.default_rng(0).gumbel(size=(len(DAYS), 3)))
    found = jt.return_levels(data.assign(s0=data.s0.clip(upper=5)), 100)
    assert np.isnan(found.level[0]) and "varies too little, at s0" in " ".join(found.attrs["notes"])
    assert_allclose(found.level[1:], jt.return_levels(data[["s1", "s2"]], 100).level, rtol=1e-3)


def test_the_gap_takes_in_storms_that_return_after_a_lull():
    shocks = np.random.default_rng(0).gumbel(size=(len(DAYS) + 6, 3))
    assert storm_gap(jt.read_data(table(np.maximum(shocks[6:], shocks[:-6] - 0.5)))) == 7


def test_pooled_maxima_have_a_clic_that_finds_a_trend():
    noise = np.random.default_rng(0).gumbel(size=(50, 4))
    for slope in 0, 0.05:
        maxima = table(noise + slope * np.arange(50)[:, None], YEARS)
        with_trend = jt.fit_margins(maxima, formulas="location ~ site + year")
        assert (with_trend.clic < jt.fit_margins(maxima).clic) == (slope > 0)


@pytest.mark.parametrize(("rows", "per_year"), [(150, 30), (300, 1)])
def test_levels_and_margins_take_undated_rows_alike(rows, per_year):
    values = np.random.default_rng(0).gumbel(size=(rows, 2))
    by_margins = jt.margin_levels(jt.fit_margins(values, rows_per_year=per_year), 100).table
    assert_allclose(by_margins.level, jt.return_levels(values, 100, rows_per_year=per_year).level)


def test_days_of_under_a_year_are_not_taken_for_maxima():
    with pytest.raises(jt.InputError, match="needs a time scale"):
        jt.return_levels(table(lasting(0, 2, 0))[:300], 100)


def test_one_regulated_gauge_does_not_part_the_others():
    data = table(np.random.default_rng(0).gumbel(size=(len(DAYS), 12)))
    regulated = data.assign(s0=6 * np.tanh(data.s0 / 4))
    spreads = [jt.fit_margins(x).margin.params["shape"][1:].std() for x in (data, regulated)]
    assert spreads[1] < 0.03 and spreads[0] < 0.03


def test_a_site_with_no_fit_is_named_and_leaves_the_pool():
    maxima = table(np.random.default_rng(0).gumbel(size=(50, 4)), YEARS)
    maxima.iloc[5, 0] = -40.5
    found = jt.return_levels(maxima, 100)
    assert np.isnan(found.level[0]) and "found no tail at s0" in " ".join(found.attrs["notes"])
    assert_allclose(found.level[1:], jt.return_levels(maxima.iloc[:, 1:], 100).level, rtol=1e-3)
