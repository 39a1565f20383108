"""The mathematics of the models of time, and the conformance test of their seam."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtail as jt
from jaxtail.data.year_grid import DAILY, in_years
from jaxtail.models.persistent_field import PersistentField, nearest_valid
from jaxtail.temporal.base import Anomalies
from jaxtail.temporal.cycle import fitted_cycle
from jaxtail.temporal.estimate import fitted_generator
from jaxtail.temporal.gaps import filled
from jaxtail.temporal.lasting_scale import LastingScale, field_beside
from jaxtail.temporal.measures import annual_measures, rescored, running
from jaxtail.temporal.registry import TIME_MODELS
from jaxtail.temporal.scores import normal_scores
from tests.temporal import worlds


def drifting(memory, drift=0.0, sites=6):
    offsets = np.subtract.outer(np.arange(sites), np.arange(sites))
    return np.array([memory**lag * np.exp(-np.abs(offsets - lag * drift) / 2) for lag in range(3)])


def lagged(values, lag):
    sites = values.shape[2]
    now, before = values[:, lag:].reshape(-1, sites), values[:, : values.shape[1] - lag].reshape(-1, sites)
    return np.corrcoef(now.T, before.T)[:sites, sites:]


def as_record(values):
    return Anomalies(values, np.full(365, 1 / 365), DAILY, 1, 0)


def test_a_field_has_its_lagged_correlations_from_its_first_row():
    field = PersistentField(drifting(0.7, drift=1), 0.2)
    values = field.sample(np.random.default_rng(0), 20_000, 4)
    for lag in range(3):
        assert_allclose(lagged(values, lag), 0.2 + 0.8 * field.correlations[lag], atol=0.025)
    assert_allclose(values.std(axis=(0, 2)), 1, atol=0.015)


@given(st.integers(0, 10_000), st.floats(0, 0.5))
def test_any_correlations_are_made_valid_and_valid_ones_are_kept(seed, noise):
    rng = np.random.default_rng(seed)
    exact = drifting(0.9, drift=1, sites=3)
    rough = exact + noise * rng.uniform(-1, 1, exact.shape)
    rough[0] = (rough[0] + rough[0].T) / 2
    repaired = nearest_valid(rough)
    assert np.abs(repaired - exact).max() <= 3 * noise + 1e-6
    assert np.abs(PersistentField(repaired).sample(rng, 2, 500)).max() < 6


def test_one_row_of_the_lasting_scale_has_the_law_of_hw():
    field = PersistentField(np.array([[[1, 0.4], [0.4, 1]], [[0.5, 0.2], [0.2, 0.5]]]))
    values = LastingScale(0.6, 0.5, field).sample(np.random.default_rng(0), 200_000, 2).reshape(-1, 2)
    model = jt.HuserWadsworth(delta=0.6, correlation=jt.Bivariate(rho=0.4))
    for u in 0.5, 0.95, 0.99:
        passes = values > special.ndtri(u)
        assert passes.mean() == pytest.approx(1 - u, rel=0.05)
        assert passes.all(axis=1).sum() / passes[:, 0].sum() == pytest.approx(float(jt.chi_u(model, u)), abs=0.025)


@pytest.mark.parametrize(("delta", "scale_memory"), [(0.5, 0.8), (0.6, 0.3)])
def test_the_lasting_scale_recovers_its_parameters_and_its_lags(delta, scale_memory):
    truth = LastingScale(delta, scale_memory, PersistentField(drifting(0.6, drift=1), 0.1))
    found = LastingScale.fitted(as_record(truth.sample(np.random.default_rng(1), 1000, 365).astype(float)))
    assert found.delta == pytest.approx(delta, abs=0.03)
    assert found.scale_memory == pytest.approx(scale_memory, abs=0.1)
    downstream, upstream = (found.field.correlations[1].diagonal(side).mean() for side in (-1, 1))
    assert downstream - upstream == pytest.approx(0.6 * (1 - np.exp(-1)), abs=0.08)


def test_wet_and_dry_years_are_recovered():
    field = field_beside(as_record(worlds.scores(600, 2)))
    assert field.yearly == pytest.approx(0.05, abs=0.02)
    assert field.memory == pytest.approx(worlds.MEMORY, abs=0.03)


@pytest.mark.parametrize("name", TIME_MODELS)
def test_a_model_recovers_the_storms_of_its_own_simulation(name):
    rng = np.random.default_rng(3)
    truth, _ = fitted_generator(name, DAILY, worlds.rain(30, 3), None, 1, 0)
    again, (member,) = fitted_generator(name, DAILY, truth.sample(rng, 150).scores, None, 1, 0)
    assert (member.model, member.weight) == (name, 1)
    true, found = (annual_measures(rescored(x.sample(rng, 600).scores), DAILY) for x in (truth, again))
    # Three standard errors of 150 years, in the share of years over the 5-year level.
    assert_allclose(np.mean(true > np.quantile(found, 0.8, axis=1, keepdims=True), axis=1), 0.2, atol=0.1)


@pytest.mark.parametrize("name", TIME_MODELS)
def test_a_model_draws_the_same_law_under_jit_and_vmap(name):
    generator, _ = fitted_generator(name, DAILY, worlds.scores(20, 4), None, 1, 0)
    draw = jax.jit(jax.vmap(lambda key, own: own.sample(key, 100).scores, (0, None)))
    first, second = np.asarray(draw(jax.random.split(jax.random.key(0)), generator))
    in_numpy = generator.sample(np.random.default_rng(0), 100).scores
    assert not np.allclose(first, second)
    for lag in 0, 1:
        assert_allclose(lagged(first, lag), lagged(in_numpy, lag), atol=0.03)
    assert stats.ks_2samp(first[:, ::20, 0].ravel(), in_numpy[:, ::20, 0].ravel()).statistic < 0.06


def test_the_backtest_turns_from_a_model_that_cannot_make_the_records_storms():
    """Every storm reaches one site alone, however alike the sites are on other days."""
    rng = np.random.default_rng(5)
    values = worlds.scores(40, 5).clip(max=2.3) + 5 * rng.exponential(size=(40, 365, 4)) * (
        rng.random((40, 365, 4)) < 0.004
    )
    _, (storms, hw) = fitted_generator("auto", DAILY, values, None, 1, 0)
    assert storms.score == 1 < hw.score
    assert storms.weight > 0.6


def test_the_seasons_are_taken_out_and_put_back():
    shifted = worlds.scores(40, 6) * (1 + 0.3 * np.log(worlds.SEASON))[:, None] + 2 * np.log(worlds.SEASON)[:, None]
    scores = normal_scores(np.random.default_rng(0), shifted)
    cycle = fitted_cycle(scores, DAILY)
    anomalies = cycle.anomalies(scores)
    assert_allclose(cycle.scores(anomalies), scores, atol=1e-5)
    for season in anomalies[:, :60], anomalies[:, 170:230]:
        assert_allclose(np.quantile(season, special.ndtr([-1, 0, 1, 2])), [-1, 0, 1, 2], atol=0.15)


def test_dry_days_are_ordered_by_the_weather_around_them():
    hidden = worlds.scores(20, 7)
    scores = normal_scores(np.random.default_rng(0), hidden.clip(0))
    assert (scores[hidden > 0].min() > scores[hidden <= 0].max() - 0.1) and scores.std() == pytest.approx(1, abs=0.01)
    assert_allclose(lagged(scores, 0), lagged(hidden, 0), atol=0.04)


def test_gaps_are_filled_with_weather_that_agrees_with_what_was_seen():
    whole = worlds.scores(60, 8)
    gappy = whole.copy()
    gappy[:30, :, 0] = np.nan
    gappy[:, 10::9] = np.nan
    found = filled(np.random.default_rng(0), gappy, field_beside(as_record(whole)))
    assert_allclose(found[~np.isnan(gappy)], whole[~np.isnan(gappy)], atol=1e-6)
    assert_allclose(lagged(found[:30], 0), lagged(whole, 0), atol=0.06)
    assert np.corrcoef(found[30:, 10::9, 1].ravel(), found[30:, 9::9, 1].ravel())[0, 1] == pytest.approx(0.62, abs=0.07)


@given(st.integers(1, 12), st.sampled_from(["mean", "least", "most"]))
def test_running_figures_are_those_of_pandas(rows, kind):
    values = np.random.default_rng(rows).normal(size=(2, 365, 2))
    expected = pd.DataFrame(values.reshape(-1, 2)).rolling(rows).agg({"least": "min", "most": "max"}.get(kind, kind))
    assert_allclose(running(kind, values, rows, DAILY).reshape(-1, 2), expected.fillna(-np.inf), atol=1e-12)


@pytest.mark.parametrize(
    ("step", "months", "years", "rows", "first", "is_unbroken"),
    [
        ("D", range(1, 13), 6, 365, "01-01", True),
        ("D", (12, 1, 2), 6, 90, "12-01", False),
        ("3h", (6, 7, 8), 6, 736, "06-01", False),
        ("7D", range(1, 13), 6, 52, "01-01", True),
    ],
)
def test_a_record_is_laid_out_by_its_own_calendar(step, months, years, rows, first, is_unbroken):
    times = pd.date_range("1999-01-01 09:00", "2005-01-01", freq=step)
    times = times[times.month.isin(months)][::-1]
    values = np.column_stack([times.month, times.day]).astype(float)
    grid, laid_out = in_years(jt.Dataset(values, ("month", "day"), times))
    assert laid_out.shape == (years, rows, 2)
    assert (f"{grid.dates[0]:%m-%d}", grid.is_unbroken) == (first, is_unbroken)
    if step != "7D":
        assert_allclose(laid_out[1], np.column_stack([grid.dates.month, grid.dates.day]))


@pytest.mark.parametrize(
    ("step", "months", "message"),
    [("D", (3, 4, 9, 10), "2 separate seasons"), ("18h", range(1, 13), "18 hours apart"), ("7D", (6,), "10 days")],
)
def test_a_calendar_that_no_grid_fits_is_refused(step, months, message):
    times = pd.date_range("1999", "2020", freq=step)
    times = times[times.month.isin(months)]
    with pytest.raises(jt.InputError, match=message):
        in_years(jt.Dataset(np.ones((len(times), 2)), ("a", "b"), times))
