import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import genpareto

from jaxtail.margins.gpd_tails import fit_tails, semiparametric_transform
from jaxtail.margins.ranks import rank_transform

traced_fit_tails = jax.jit(fit_tails)


def sample(seed, decimals=9):
    rng = np.random.default_rng(seed)
    values = genpareto.rvs([-0.3, 0, 0.5], size=(401, 3), random_state=rng).round(decimals)
    values[rng.random(401) < 0.2, 1] = np.nan
    return values


@pytest.mark.parametrize(
    ("threshold", "level", "count", "scale", "shape"),
    [
        (0.9, [5.13, 0.247], 289, [1.48110613, 0.1037808], [-0.179584303, -0.0663818935]),
        (0.95, [6.08, 0.322], 144, [1.32492504, 0.0927976259], [-0.183033757, -0.0394176572]),
    ],
)
def test_wavesurge_matches_the_r_package_evd(shared_data, threshold, level, count, scale, shape):
    values = np.loadtxt(shared_data / "wavesurge.csv", delimiter=",", skiprows=1)
    tails = traced_fit_tails(values, threshold)
    np.testing.assert_allclose(tails.level, level, rtol=1e-14)
    np.testing.assert_allclose(tails.rate * len(values), count)
    np.testing.assert_allclose(tails.scale, scale, rtol=1e-3)
    np.testing.assert_allclose(tails.shape, shape, atol=1e-3)
    excesses = np.where(values > level, values - level, np.nan)
    ours, evd = (
        np.nansum(genpareto.logpdf(excesses, xi, scale=sigma), axis=0)
        for sigma, xi in [(tails.scale, tails.shape), (scale, shape)]
    )
    assert (ours >= evd - 1e-9).all()


def test_transform_follows_the_formula_with_a_threshold_for_each_site():
    values, thresholds = sample(0), np.array([0.7, 0.8, 0.9])
    tails = fit_tails(values, thresholds)
    u = np.asarray(semiparametric_transform(values, tails))
    for site, column in enumerate(values.T):
        level = np.nanquantile(column, thresholds[site])
        above = column > level
        survival = genpareto.sf(column[above] - level, tails.shape[site], scale=tails.scale[site])
        np.testing.assert_allclose(u[above, site], 1 - survival * above.sum() / np.isfinite(column).sum())


@given(st.integers(0, 2**31), st.sampled_from([0, 1, 9]), st.integers(1, 99))
def test_transform_keeps_order_and_ties_and_ranks_the_body(seed, decimals, percent):
    values = sample(seed, decimals)
    tails = traced_fit_tails(values, percent / 100)
    u = np.asarray(semiparametric_transform(values, tails))
    body = ~(values > np.nanquantile(values, percent / 100, axis=0) + 1e-12)
    np.testing.assert_array_equal(u[body], np.asarray(rank_transform(values))[body])
    np.testing.assert_array_equal(rank_transform(u), rank_transform(values))
    assert 0 < np.nanmin(u) <= np.nanmax(u) < 1


def test_batches_traced_thresholds_and_vmap_agree():
    batch = np.stack([sample(1), sample(2)])
    tails = fit_tails(batch, 0.8)
    np.testing.assert_allclose(tails, np.stack([traced_fit_tails(x, 0.8) for x in batch], 1), atol=1e-9)
    np.testing.assert_allclose(semiparametric_transform(batch, tails), jax.vmap(semiparametric_transform)(batch, tails))


def test_sites_without_a_tail_fail_as_data():
    values = sample(3)
    values[:, 0], values[:, 1] = np.minimum(values[:, 0], 0.5), np.nan
    tails = traced_fit_tails(values, 0.8)
    assert tails.converged.tolist() == [False, False, True]
    u, ranks = np.asarray(semiparametric_transform(values, tails)), np.asarray(rank_transform(values))
    np.testing.assert_array_equal(u[:, :2], ranks[:, :2])
