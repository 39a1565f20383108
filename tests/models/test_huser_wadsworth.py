import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxtail as jt
from tests.cases import finite_difference, scattered

COORDS = scattered(3)
FIELD = jt.PoweredExponential(0.5, 1.0)
CORRELATION = np.asarray(FIELD.matrix(COORDS))


def hw(delta):
    return jt.HuserWadsworth(delta, correlation=FIELD)


@pytest.mark.parametrize("delta", [0.01, 0.3, 0.5 - 1e-9, 0.5, 0.5 + 1e-5, 0.7, 0.99])
def test_margin_against_equation_9_in_high_precision(delta):
    def survival(x, d):
        d = d + mpmath.mpf(10) ** -25
        return (d * mpmath.exp(-x / d) - (1 - d) * mpmath.exp(-x / (1 - d))) / (2 * d - 1)

    with mpmath.workdps(80):
        d = mpmath.mpf(delta)
        for x in (0.01, 0.7, 6.0):
            assert jt.marginal_cdf(hw(delta), x) == pytest.approx(float(1 - survival(x, d)), rel=1e-11)
            density = -mpmath.diff(lambda y: survival(y, d), x)
            assert jt.marginal_log_pdf(hw(delta), x) == pytest.approx(float(mpmath.log(density)), abs=1e-12)
            slope = -mpmath.diff(lambda e, x=x: survival(x, e), d, h=mpmath.mpf(10) ** -12)
            assert jax.grad(jt.marginal_cdf)(hw(delta), x).delta == pytest.approx(float(slope), abs=1e-9)


@given(st.floats(0, 0.999), st.floats(-20, 25))
def test_quantile_inverts_the_cdf(delta, logit):
    u, model = special.expit(logit), hw(delta)
    x = jt.marginal_quantile(model, u)
    assert model.mixing().log_survival(x) == pytest.approx(np.log1p(-u), rel=1e-9)


def test_margin_at_the_ends():
    assert_allclose(jt.marginal_quantile(hw(0.4), np.array([0, 1, 2])), [0, np.inf, np.nan])
    assert_allclose(jt.marginal_cdf(hw(0.4), np.array([-1, 0, np.inf])), [0, 0, 1])


def test_delta_zero_is_the_gaussian_copula():
    u = np.array([[0.3, 0.6, 0.9], [0.99, 0.97, 0.999]])
    z, law = special.ndtri(u), stats.multivariate_normal(cov=CORRELATION, abseps=1e-8, releps=0, seed=0)
    assert_allclose(jt.copula_cdf(hw(0.0), u, COORDS), law.cdf(z), atol=3e-5)
    assert_allclose(jt.copula_log_pdf(hw(0.0), u, COORDS), law.logpdf(z) - stats.norm.logpdf(z).sum(1), atol=1e-5)


def test_copula_has_uniform_margins_and_consistent_derivatives():
    model = hw(0.6)
    assert_allclose(jt.copula_cdf(model, np.array([[0.3, 1, np.nan], [0, 0.5, 0.5]]), COORDS), [0.3, 0], atol=1e-6)
    u = np.array([0.8, 0.6, 0.9])
    slopes = jax.grad(jt.copula_cdf, 1)(model, u, COORDS)
    assert_allclose(np.exp(jt.copula_log_partial(model, np.tile(u, (3, 1)), np.eye(3), COORDS)), slopes, atol=5e-4)


@pytest.mark.parametrize("delta", [0.0, 0.3, 0.5, 0.8])
def test_simulation_matches_uniform_margins_and_chi_u(delta):
    rows, levels = 400_000, np.array([0.5, 0.95, 0.995])
    u = np.asarray(jt.sample(jax.random.key(0), hw(delta), rows, COORDS))
    assert stats.kstest(u[:, 1], "uniform").pvalue > 1e-3
    for sites in ([0, 1], [0, 1, 2]):
        formula = jt.chi_u(hw(delta), levels, COORDS[sites])
        simulated = np.mean(u[:, sites].min(axis=1)[:, None] > levels, axis=0) / (1 - levels)
        assert np.all(np.abs(simulated - formula) < 4 * np.sqrt(formula / (rows * (1 - levels))))


@pytest.mark.parametrize("delta", [0.51, 0.6, 0.9])
def test_chi_against_equation_10_by_quadrature(delta):
    power, rho = (1 - delta) / delta, CORRELATION[0, 1]

    def joint_survival(w):
        z = -special.ndtri_exp(-w)
        return np.exp(-w) - 2 * special.owens_t(z, np.sqrt((1 - rho) / (1 + rho)))

    mean = 1 + integrate.quad(lambda w: power * np.exp(power * w) * joint_survival(w), 0, 25)[0]
    pair = COORDS[:2]
    assert jt.chi(hw(delta), pair) == pytest.approx((1 - power) * mean, rel=1e-3)
    assert jt.extremal_coefficient(hw(delta), pair) == pytest.approx(2 - (1 - power) * mean, abs=1e-4)


def test_limits_for_three_sites_against_simulation():
    delta, x = 0.8, np.array([1.0, 2.0, 0.7])
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), CORRELATION, 1_000_000)
    spectral = special.ndtr(-z) ** (1 - 1 / delta) * (2 - 1 / delta)
    assert jt.exponent_function(hw(delta), x, COORDS) == pytest.approx((spectral / x).max(1).mean(), abs=2e-3)
    assert jt.chi(hw(delta), COORDS) == pytest.approx(spectral.min(1).mean(), abs=1e-3)
    assert jt.chi_u(hw(delta), 1 - 1e-9, COORDS) == pytest.approx(float(jt.chi(hw(delta), COORDS)), rel=1e-3)
    slope = jax.grad(jt.chi)(hw(delta), COORDS).delta
    assert slope == pytest.approx(finite_difference(lambda m: jt.chi(m, COORDS), hw(delta), "delta"), rel=1e-5)


@pytest.mark.parametrize("model", [hw(0.2), hw(0.5), jt.Gaussian(correlation=FIELD)])
def test_limits_under_asymptotic_independence(model):
    assert jt.chi(model, COORDS) == 0
    assert jt.extremal_coefficient(model, COORDS) == 3


def test_eta_follows_equation_11():
    models = jax.vmap(lambda delta: jt.HuserWadsworth(delta, correlation=jt.Bivariate(0.4)))(
        jnp.array([0, 0.4, 0.45, 0.5, 0.7])
    )
    assert_allclose(jax.vmap(jt.eta)(models), [0.7, 0.7, 0.45 / 0.55, 1, 1])
    assert jt.eta(hw(0.1), COORDS) == pytest.approx(1 / np.linalg.inv(CORRELATION).sum())
