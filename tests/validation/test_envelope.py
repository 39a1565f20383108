"""The test behind `check`, against laws whose answers are known."""

import jax
import numpy as np
import pytest
from scipy import signal, stats

import jaxtail as jt
from jaxtail.estimation.uncertainty.covariance import plausible_model
from jaxtail.presentation.check import conclude_check
from jaxtail.validation.check_statistics import widening_of
from jaxtail.validation.checks import Curve, GroupCheck
from jaxtail.validation.envelope import global_envelope


def test_the_band_of_independent_normals_is_sidaks():
    deviations = np.linspace(1, 5, 20)
    simulated = deviations * np.random.default_rng(0).normal(size=(20_000, 20))
    found = jax.jit(lambda x: global_envelope(3 * deviations, x, np.zeros(20), 0.05))(simulated)
    np.testing.assert_allclose(found.reach / deviations, stats.norm.isf((1 - 0.95 ** (1 / 20)) / 2), rtol=0.03)
    assert found.p_values.mean() == pytest.approx(1 - (1 - 2 * stats.norm.sf(3)) ** 20, abs=0.007)


def test_the_level_holds_with_few_simulations_and_agrees_with_the_band():
    walks = np.random.default_rng(0).exponential(size=(4000, 40, 10)).cumsum(axis=2) - np.arange(1, 11)
    found = jax.jit(jax.vmap(lambda x: global_envelope(x[0], x[1:], np.zeros(10), 0.05)))(walks)
    rejects = np.asarray(found.p_values) <= 0.05
    np.testing.assert_array_equal(rejects, np.abs(walks[:, 0]) > np.asarray(found.reach))
    assert stats.binomtest(rejects.any(axis=1).sum(), 4000, 0.05).pvalue > 0.001
    assert np.min(np.asarray(found.p_values)) == 1 / 40


def test_the_widening_is_that_of_the_long_run_variance():
    """Rows that come in fours have four times the variance, unless every row is a season of its own."""
    values, widening = np.random.default_rng(0).random((40_000, 2)), jax.jit(widening_of)
    once, gappy, thresholds = np.arange(40_000) == 0, values.copy(), np.full(2, 0.9)
    gappy[:20_000, 0] = np.nan
    assert widening(gappy, thresholds, once, 50.0) == pytest.approx(1, abs=0.05)
    in_fours = np.tile(values[:10_000].reshape(-1, 2, 2), (1, 4, 1)).reshape(-1, 2)  # a b a b a b a b
    assert widening(in_fours, thresholds, once, 100.0) == pytest.approx(2, rel=0.1)
    assert widening(in_fours, thresholds, once | True, 100.0) == 1


def test_plausible_models_have_the_fits_covariance():
    model = jt.Gaussian(correlation=jt.PoweredExponential(0.5, 1.0))
    covariance = np.array([[1e-4, np.nan], [np.nan, np.nan]])
    draw = jax.vmap(lambda key: plausible_model(key, model, covariance, np.eye(2)).to_vector())
    ranges, smooths = np.transpose(jax.jit(draw)(jax.random.split(jax.random.key(0), 4000)))
    assert (ranges.mean(), ranges.std()) == pytest.approx((0.5, 0.01), abs=5e-4) and (smooths == 1).all()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (0.26, "passes its 0.99 quantile when a first does is 1.3 times the data's. So it makes such events about 1.3"),
        (0.1, "0.5 times the data's. So it makes such events about 2 times too rare"),
        (0.22, "1.1 times the data's. That is slight"),
        (0.0, "near 0, unlike the data's. For a closer"),
    ],
)
def test_the_size_of_a_miss_is_put_in_words(model, words):
    def curve(model):
        data, band, model = np.full(2, 0.2), (np.full(2, 0.19), np.full(2, 0.21)), np.array([0.2, model])
        return Curve(np.array([0.95, 0.99]), data, *band, model, *band, model / data, 0.01)

    assert words in conclude_check(GroupCheck(("a", "b"), curve(model), *[curve(0.2)] * 3), None, 0.01)


@pytest.mark.slow
def test_the_level_holds_for_autoregressive_rows_with_gaps_and_ties():
    rng, p_values = np.random.default_rng(0), []
    for seed in range(100):
        noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1050)
        values = signal.lfilter([1], [1, -0.7], noise, axis=0)[50:].round(1).clip(min=0)
        values[:200, 0] = np.nan
        fit = jt.fit(values, model="gaussian", fix={"rho": 0.6}, margins="rank", ties="average", threshold=0.9)
        p_values.append(jt.check(fit, values, replicates=20, seed=seed).p_value)
    assert np.sum(np.array(p_values) <= 0.05) <= stats.binom.isf(0.001, 100, 0.05)
