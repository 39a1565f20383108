from functools import partial

import jax
import mpmath
import numpy as np
import pytest
from scipy.optimize import fmin
from scipy.stats import genpareto

from jaxtail.margins.extreme_values import gpd_log_density, gpd_quantile, gpd_survival
from jaxtail.margins.gpd import fit_gpd

SHAPES = np.array([-0.9, -0.5, -0.1, -1e-9, 0.0, 1e-9, 0.02, 0.3, 1.0, 1.5])
SAMPLES = genpareto.rvs(SHAPES, scale=2, size=(2000, len(SHAPES)), random_state=0)


def test_distribution_functions_match_scipy():
    x = np.array([-1, 0, 1e-8, 0.5, 2, 3.9, 50, np.inf, np.nan])[:, None]
    p = np.array([-0.1, 0, 1e-12, 0.5, 0.999999, 1, 1.1, np.nan])[:, None]
    truth = genpareto(SHAPES, scale=2)
    np.testing.assert_allclose(jax.jit(gpd_log_density)(x, 2, SHAPES), truth.logpdf(x), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(gpd_survival)(x, 2, SHAPES), truth.sf(x), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(gpd_quantile)(p, 2, SHAPES), truth.ppf(p), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (gpd_log_density, lambda x, s: -(1 + 1 / s) * mpmath.log1p(s * x)),
        (gpd_survival, lambda x, s: mpmath.exp(-mpmath.log1p(s * x) / s)),
        (gpd_quantile, lambda p, s: mpmath.expm1(-s * mpmath.log1p(-p)) / s),
    ],
)
def test_two_shape_derivatives_are_exact_through_zero(function, formula):
    shapes = np.array([-0.3, -0.067, -0.066, -1e-7, 0, 1e-12, 0.066, 0.067, 0.5])
    first = jax.grad(lambda shape: function(0.75, 1.0, shape))
    for order, derivative in enumerate([first, jax.grad(first)], 1):
        with mpmath.workdps(60):
            truth = [float(mpmath.diff(lambda s: formula(0.75, s), s, order, singular=True)) for s in shapes]
        np.testing.assert_allclose(jax.jit(jax.vmap(derivative))(shapes), truth, rtol=1e-9)


def test_masked_and_impossible_excesses_do_not_poison_gradients():
    def total(params, x):
        density = gpd_log_density(x, *params)
        return jax.numpy.where(jax.numpy.isfinite(density), density, 0).sum()

    gradient = jax.jit(jax.grad(total))((1.0, 0.0), np.array([1, np.nan, -1, np.inf]))
    np.testing.assert_allclose(gradient, [0, -0.5], atol=1e-15)
    assert gpd_log_density(1.0, -1.0, 0.1) == -np.inf


def test_fit_is_at_least_as_good_as_scipy():
    thorough = partial(fmin, xtol=1e-9, ftol=1e-11, maxiter=2000, maxfun=4000)
    fit = fit_gpd(SAMPLES)
    assert fit.converged.all()
    for sample, truth, scale, shape in zip(SAMPLES.T, SHAPES, fit.scale, fit.shape, strict=True):
        rival_shape, _, rival_scale = genpareto.fit(sample, truth, floc=0, scale=2, optimizer=thorough)
        rival = genpareto.logpdf(sample, rival_shape, scale=rival_scale).sum()
        assert genpareto.logpdf(sample, shape, scale=scale).sum() >= rival - 1e-9
        np.testing.assert_allclose([scale, shape], [rival_scale, rival_shape], atol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_fit_ignores_units(unit):
    fit, scaled = fit_gpd(SAMPLES), fit_gpd(SAMPLES * unit)
    np.testing.assert_allclose(scaled.scale, fit.scale * unit, rtol=1e-9)
    np.testing.assert_allclose(scaled.shape, fit.shape, atol=1e-9)


def test_only_positive_entries_count():
    masked, negative = SAMPLES.copy(), SAMPLES.copy()
    masked[500:], negative[500:], negative[-1] = np.nan, -1, 0
    expected = jax.vmap(fit_gpd)(SAMPLES[:500].T)
    np.testing.assert_allclose(fit_gpd(masked), expected, atol=1e-9)
    np.testing.assert_allclose(fit_gpd(negative), expected, atol=1e-9)


def test_no_maximum_is_reported_not_raised():
    excesses = np.full_like(SAMPLES, np.nan)
    excesses[0, 1], excesses[:3, 2], excesses[:3, 3] = 2, 3, [1, 2, 3]
    fit = fit_gpd(excesses)
    assert not fit.converged.any()
    np.testing.assert_allclose(fit.scale[:4], [np.nan, 2, 3, 2])
    np.testing.assert_array_equal(fit.shape[:4], [np.nan, 0, 0, 0])


def test_fit_has_the_right_gradient_in_the_data():
    sample = np.append(SAMPLES[:60, 7], np.nan)
    shape = jax.jit(jax.value_and_grad(lambda x: fit_gpd(x).shape))
    differences = [(shape(sample + nudge)[0] - shape(sample - nudge)[0]) / 2e-6 for nudge in 1e-6 * np.eye(61)]
    np.testing.assert_allclose(shape(sample)[1], differences, atol=1e-7)
