import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxtail as jt
from jaxtail.analysis.margin_refits import refit_of
from jaxtail.io.stored.fits import to_json
from jaxtail.questions.held_out_levels import held_out_levels
from jaxtail.validation.annual_maxima import annual_maxima, l_moment_levels

PERIODS = np.array([2, 5, 10, 25, 100])
NAMES = tuple("abcdefgh")


def uniform(rows, seed, shared=0.6):
    z = np.random.default_rng(seed).normal(size=(rows, 9))
    return stats.norm.cdf(shared**0.5 * z[:, :1] + (1 - shared) ** 0.5 * z[:, 1:])


def maxima(seed=0, years=60, shared=0.6):
    values = stats.genextreme.ppf(uniform(years, seed, shared), -0.1, 30, 8)
    return jt.Dataset(values, NAMES, pd.Index(range(2020 - years, 2020)))


def winters(seed=0):
    """Forty winters of 90 days, in which each storm lasts two."""
    times = pd.date_range("1980-12-01", "2020-02-28")
    times = times[times.month.isin([12, 1, 2]) & ((times.month != 2) | (times.day != 29))]
    return jt.Dataset(np.repeat(stats.genpareto.ppf(uniform(1800, seed), 0.1, 0, 5), 2, axis=0), NAMES, times)


def held_out(data, change=lambda part: part, **options):
    """`change` alters the years that are fitted."""
    refit = refit_of(jt.fit_margins(data, **options))
    return held_out_levels(data, lambda part: refit(replace(part, values=change(part.values))), data.rows_per_year)


def test_right_levels_of_maxima_stay_in_their_bands():
    tests = [held_out(maxima(seed)) for seed in range(5)]
    table = pd.concat([test.table for test in tests])
    assert table.expected.to_numpy() == pytest.approx(480 / table.years)
    assert table.seen.between(table.lower, table.upper).mean() >= 0.95
    assert table.seen.sum() / table.expected.sum() == pytest.approx(1, abs=0.1)
    assert np.mean([test.score for test in tests]) < 1


def test_levels_of_storms_are_passed_as_a_poisson_process_says():
    test = held_out(winters())
    assert test.table.expected.to_numpy() == pytest.approx(320 * -np.expm1(-1 / PERIODS), rel=0.005)
    assert test.passed and "all inside their bands" in str(test).replace("\n", " ")


@pytest.mark.parametrize(("factor", "fault"), [(0.7, "too low"), (1.4, "too high")])
@pytest.mark.parametrize("record", [maxima, winters])
def test_wrong_levels_are_flagged(record, factor, fault):
    test = held_out(record(), lambda values: factor * values)
    assert not test.passed and fault in test.conclusion and test.score > 1.1 and "worse than" in test.conclusion


def test_the_counts_and_the_score_are_those_of_fits_to_the_other_years():
    data = maxima()
    seen, losses = 0, np.zeros((2, 5))
    for fold in 0, 1:
        fitted, held = data.values[1 - fold :: 2], data.values[fold::2, None]
        levels = jt.return_levels(fitted, PERIODS).level.to_numpy().reshape(8, 5).T
        seen += np.sum(held > levels, axis=(0, 2))
        misses = (held - np.array([levels, l_moment_levels(fitted, 1 / PERIODS)])[:, None]) / data.values.std(axis=0)
        losses += np.sum(np.maximum(misses, 0) - misses / PERIODS[:, None], axis=(1, 3))
    table = held_out(data).table
    assert table.seen.tolist() == seen.tolist() and table.score.to_numpy() == pytest.approx(losses[0] / losses[1])


def test_sites_that_share_their_storms_widen_the_band():
    apart, together = (held_out(maxima(shared=shared)).table for shared in (0, 0.95))
    assert ((together.upper - together.lower) > 1.5 * (apart.upper - apart.lower)).all()


def test_dated_annual_peaks_are_tested_as_their_years_are():
    data = maxima()
    dates = pd.to_datetime(data.times.astype(str)) + pd.to_timedelta(
        np.random.default_rng(0).integers(365, size=60), "D"
    )
    pd.testing.assert_frame_equal(held_out(replace(data, times=dates)).table, held_out(data).table)


def test_a_trend_is_tested_in_each_years_own_climate():
    data = maxima()
    rising = replace(data, values=data.values + 2 * np.c_[data.times - 1960])
    level, trending = (held_out(each, formulas="location ~ year") for each in (data, rising))
    assert trending.table.seen.tolist() == level.table.seen.tolist() and trending.passed and trending.score < 0.6


def test_a_year_counts_by_the_share_of_its_risk_that_was_observed():
    times = pd.date_range("1980", "2019-12-31")
    values = np.random.default_rng(0).exponential(size=(len(times), 3)) + 9 * np.c_[times.month.isin([6, 7])]
    values[(times.year == 2000) & (times.month == 6), 0] = np.nan
    values[(times.year == 2000) & (times.month == 4), 1] = np.nan
    found = annual_maxima(jt.Dataset(values, NAMES[:3], times), 365.25)
    assert found.observed[found.calendar_years == 2000][0] == pytest.approx([0.5, 1, 1], abs=0.06)


def test_partly_observed_years_expect_fewer_storms():
    data = winters()
    data.values[data.times.day <= 9, :4] = np.nan
    test = held_out(data)
    truth = 160 * -(np.expm1(-1 / PERIODS) + np.expm1(-0.7 / PERIODS))
    assert test.passed and test.table.expected.to_numpy() == pytest.approx(truth, rel=0.01)


@given(st.integers(-30, 30).map(lambda x: x / 100), st.floats(0.1, 100))
def test_the_baseline_recovers_a_gev(shape, scale):
    law = stats.genextreme(-shape, 10 * scale, scale)
    sample = law.ppf((np.arange(5000) + 0.5) / 5000)
    assert l_moment_levels(np.c_[np.r_[sample, np.nan]], 1 / PERIODS)[:, 0] == pytest.approx(law.isf(1 / PERIODS), 0.01)


def test_a_record_that_allows_no_test_says_why():
    data = winters()
    cases = {
        "no time scale": replace(data, times=None),
        "under 8 years": replace(data, values=data.values[:500], times=data.times[:500]),
        "largest value": jt.storm_peaks(data),
        "Without fold 1: .* too few maxima": maxima(years=14),
    }
    for message, case in cases.items():
        with pytest.raises(jt.InputError, match=message):
            held_out_levels(case, refit_of(jt.fit_margins(maxima())), case.rows_per_year)


@pytest.mark.headline
def test_validate_tests_the_levels_of_a_saved_fit_in_the_datas_units():
    data = jt.read_data(winters(), columns=NAMES[:3])
    fit = jt.fit(data, model="conditional-empirical", formulas="log_scale ~ site")
    result = jt.validate(data, model=fit)
    by_hand = held_out(data, formulas="log_scale ~ site", threshold=fit.margin_fit.threshold)
    pd.testing.assert_frame_equal(result.levels, by_hand.table)
    assert json.loads(to_json(result))["level_score"] == by_hand.score and "100-year" in str(result)
    assert len(jt.draw_validation(result).axes) == len({"local", "distant", "widespread"} & {*result.counts.kind}) + 1

    own = jt.validate(data, model="conditional-empirical").levels
    assert own.seen.between(own.lower, own.upper).all()
    undated = jt.validate(data.values, model="conditional-empirical")
    assert undated.levels is None and "The data have no time scale" in " ".join(undated.notes)
