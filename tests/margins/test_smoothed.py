import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import jaxtail as jt
from jaxtail.margins.smoothed import HAZARD_GRID, smoothed_influence

ROWS = 1000
LAWS = [stats.gamma(2), stats.lognorm(1), stats.weibull_min(2.5), stats.uniform(), stats.t(2), stats.norm()]


def scores(u):
    return -np.log1p(-np.asarray(u))


def in_units(u):
    return np.column_stack([law.ppf(column) for law, column in zip(LAWS, u.T, strict=True)])


@given(st.integers(0, 1000), st.sampled_from([0, 1, 9]), st.sampled_from([0, 0.5, 0.94]), st.sampled_from([0, 0.97]))
def test_order_ties_and_gaps_are_kept_near_the_ranks(seed, decimals, dry, missing):
    rng = np.random.default_rng(seed)
    values = in_units(np.maximum(rng.random((ROWS, 6)), dry + 1e-9)).round(decimals)
    values[rng.random(values.shape) < [0, 0.2, missing, 0, 0, 1]] = np.nan
    values[0, 0] = 1e12
    u, ranks = np.asarray(jt.smoothed_transform(values)), np.asarray(jt.rank_transform(values))
    seen = ~np.isnan(values)
    assert (np.isnan(u) != seen).all() and ((u > 0) & (u < 1))[seen].all()
    np.testing.assert_array_equal(jt.rank_transform(u), ranks)
    assert np.nanmax(np.abs(np.sqrt(1 - u) - np.sqrt(1 - ranks)) * np.sqrt(seen.sum(axis=0) + 1)) < 1.5 + 1e-9


def test_exact_gpd_quantiles_come_back():
    exact = special.digamma(ROWS + 1) - special.digamma(np.arange(1, ROWS + 1))
    values = np.column_stack([stats.genpareto.isf(np.exp(-exact), shape) for shape in (-1, -0.3, 0, 0.2, 0.5, 1.5)])
    np.testing.assert_allclose(scores(jt.smoothed_transform(values))[:150], np.tile(exact[:150, None], 6), atol=2e-3)


def test_units_and_empty_rows_change_nothing():
    values = in_units(np.random.default_rng(0).random((ROWS, 6)))
    padded = np.pad(1e6 + 1e3 * values, ((0, 3000), (0, 0)), constant_values=np.nan)
    np.testing.assert_allclose(jt.smoothed_transform(padded)[:ROWS], jt.smoothed_transform(values), atol=1e-6)


def test_close_sites_keep_their_small_differences_better_than_by_ranks_or_gpd_tails():
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        truth = rng.exponential(size=(ROWS, 1)) + rng.normal(0, 0.05, (ROWS, 1)) * np.linspace(-1, 1, 6)
        values, high = in_units(-np.expm1(-np.abs(truth))), truth.min(axis=1) > 3
        tails = jt.semiparametric_transform(values[:, :3], jt.fit_tails(values[:, :3], 0.95))
        ways = jt.smoothed_transform(values)[:, :3], jt.rank_transform(values)[:, :3], tails
        errors.append([np.median(np.ptp((scores(u) - truth[:, :3])[high], axis=1)) for u in ways])
    smoothed, *others = np.mean(errors, axis=0)
    assert smoothed < min(others)


@pytest.mark.parametrize("level", [1.5, 3.0, 5.0])
def test_the_influence_predicts_the_error_of_a_fitted_level(level):
    rng, errors, predicted = np.random.default_rng(0), [], []
    influence = jax.jit(smoothed_influence)
    slopes = np.equal(HAZARD_GRID, level)[None, :, None] * 1.0
    for _ in range(50):
        truth = rng.exponential(size=(ROWS, 6))
        for column, fitted in zip(
            np.sort(truth, axis=0).T, np.sort(jt.smoothed_transform(truth), axis=0).T, strict=True
        ):
            errors.append(np.interp(level, column, scores(fitted)) - level)
            predicted.append(np.sum(np.asarray(influence(slopes, fitted[:, None])) ** 2))
    # A deviation from 300 values is good to 4%.
    assert np.sqrt(np.mean(predicted)) == pytest.approx(np.std(errors), rel=0.16)
