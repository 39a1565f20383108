from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, strategies as st
from numpyro.distributions.transforms import biject_to
from scipy import integrate, special, stats

import jaxtail as jt
from experiments import divergences
from jaxtail.distributions import Copula, GeneralisedExtremeValue, GeneralisedPareto, PenalisedComplexityEta, ShapePrior

KEY = jax.random.key(0)
XI = np.array([-0.3, 0.0, 0.4])
MARGINS = [(GeneralisedPareto, stats.genpareto(XI, 1, 2)), (GeneralisedExtremeValue, stats.genextreme(-XI, 1, 2))]


@pytest.mark.parametrize(("family", "reference"), MARGINS)
def test_margins_match_scipy(family, reference):
    x, q = np.linspace(-9, 12, 15)[:, None], np.array([[0.01], [0.5], [0.999]])

    @jax.jit
    def evaluate(law):
        inside = biject_to(law.support)(jnp.array([[-4.0], [4.0]]) + 0 * XI)
        return law.log_prob(x), law.cdf(x), law.icdf(q), law.support(x), law.sample(KEY, (2000,)), inside

    law = family(1.0, 2.0, XI)
    log_prob, cdf, quantiles, supported, draws, inside = evaluate(law)
    assert (law.batch_shape, law.event_shape, draws.shape) == ((3,), (), (2000, 3))
    np.testing.assert_allclose(log_prob, reference.logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(cdf, reference.cdf(x), atol=1e-12)
    np.testing.assert_allclose(quantiles, reference.ppf(q), rtol=1e-10)
    np.testing.assert_array_equal(supported, np.isfinite(reference.logpdf(x)))
    assert np.isfinite(reference.logpdf(inside)).all()
    assert stats.kstest(reference.cdf(draws).ravel(), "uniform").pvalue > 1e-3


def test_the_shape_has_its_derivative_at_zero():
    assert jax.jit(jax.grad(lambda xi: GeneralisedPareto(0.0, 1.0, xi).log_prob(1.0)))(0.0) == pytest.approx(-0.5)


def test_a_shape_prior_allows_just_the_shapes_that_cover_the_values():
    values = np.array([[5.0, 2.0], [0.0, np.nan], [3.0, 9.0]])

    @jax.jit
    def ends(law):
        return jnp.stack([law.support.lower_bound, law.support.upper_bound])

    shared = ShapePrior(dist.Normal(0, 0.5), values, 1.0, 2.0)
    np.testing.assert_allclose(ends(shared), [-2 / 8, 2 / 1])
    np.testing.assert_allclose(ends(shared.expand((2,))), [[-2 / 4, -2 / 8], [2 / 1, 10]])
    np.testing.assert_allclose(ends(ShapePrior(dist.Uniform(-0.1, 3.0), values, 1.0, 2.0)), [-0.1, 2])
    assert shared.log_prob(0.3) == pytest.approx(stats.norm.logpdf(0.3, 0, 0.5))
    with pytest.raises(jt.InputError, match="one real number"):
        ShapePrior(stats.norm(), values)


@pytest.mark.slow
@pytest.mark.parametrize("family", [GeneralisedPareto, GeneralisedExtremeValue])
def test_nuts_finds_a_short_tails_posterior_without_diverging(family):
    """The truth is the posterior on a grid."""
    is_gev = family is GeneralisedExtremeValue
    law = (lambda xi, *rest: stats.genextreme(-xi, *rest)) if is_gev else stats.genpareto
    values = law(-0.4, 0, 2).rvs(200, random_state=0)
    axes = np.linspace(-0.8, 0, 60), np.linspace(-0.8, 0.8, 30) if is_gev else [0.0], np.linspace(1.2, 3, 50)
    xi, location, scale = np.meshgrid(*axes)
    log_prior = stats.norm.logpdf(xi, 0, 0.5) + stats.norm.logpdf(location, 0, 5) + stats.lognorm.logpdf(scale, 1)
    grid = law(xi, location, scale)
    weights = special.softmax(log_prior + sum(grid.logpdf(value) for value in values))
    mean = np.sum(weights * xi)
    deviation = np.sqrt(np.sum(weights * (xi - mean) ** 2))
    draws, diverged = divergences.sampler(family, True)(KEY, values)
    assert diverged == 0
    assert (draws.mean(), draws.std()) == pytest.approx((mean, deviation), abs=0.2 * deviation)


def test_the_prior_of_eta_has_the_papers_mass():
    law = PenalisedComplexityEta()
    log_prob = jax.jit(law.log_prob)
    assert float(law.rate) == pytest.approx(7.409, abs=2e-3)
    assert integrate.quad(lambda eta: np.exp(log_prob(eta)), 0.5, 1)[0] == pytest.approx(0.99, abs=1e-6)
    assert np.mean(jax.jit(lambda: law.sample(KEY, (40_000,)))() < 0.5) == pytest.approx(0.01, abs=0.002)


ROUND_TRIP = jax.jit(lambda q, rate: PenalisedComplexityEta(rate).cdf(PenalisedComplexityEta(rate).icdf(q)))


@given(st.floats(1e-4, 0.999), st.floats(1, 30))
def test_the_prior_of_eta_inverts_its_cdf(q, rate):
    assert ROUND_TRIP(q, rate) == pytest.approx(q, rel=1e-6)


def test_a_batch_of_copulas_matches_the_bivariate_normal():
    rho, rows = np.array([-0.3, 0.7]), np.array([[0.95, 0.99], [0.97, 0.2], [0.1, 0.3], [0.96, np.nan], [1.2, 0.5]])
    law = Copula(jt.Gaussian(correlation=jt.Bivariate(rho)), threshold=0.9)
    found, draws = jax.jit(lambda law: (law.log_prob(rows[:, None]), law.sample(KEY, (20_000,))))(law)
    assert (law.batch_shape, law.event_shape, found.shape, draws.shape) == ((2,), (2,), (5, 2), (20_000, 2, 2))
    z, level = stats.norm.ppf(rows), stats.norm.ppf(0.9)
    for i, r in enumerate(rho):
        normal = stats.multivariate_normal(cov=[[1, r], [r, 1]])
        both = normal.logpdf(z[0]) - stats.norm.logpdf(z[0]).sum()
        one, none = stats.norm.logcdf((level - r * z[1, 0]) / np.sqrt(1 - r * r)), normal.cdf([level, level])
        np.testing.assert_allclose(found[:, i], [both, one, np.log(none), 0, -np.inf], atol=2e-3)
        assert np.mean((draws[:, i] == 0.9).all(axis=1)) == pytest.approx(none, abs=0.011)


@pytest.mark.slow
def test_an_uncensored_copula_is_a_density():
    law = Copula(jt.Logistic(0.8))
    grid = (np.arange(200) + 0.5) / 200
    assert np.exp(law.log_prob(np.stack(np.meshgrid(grid, grid), -1))).mean() == pytest.approx(1, abs=0.003)


@pytest.mark.slow
def test_the_joint_example_recovers_its_truth_in_all_three_ways():
    example = import_module("examples.joint_covariate")
    excesses = example.simulated(key := jax.random.key(0))
    start, points = example.rough_start(excesses)
    mode = example.by_optax(excesses, start, points)
    draws = example.by_nuts(key, excesses, mode, points, 200).get_samples()
    medians = example.by_svi(key, excesses, mode, points, 600)
    for name, truth in example.TRUTH.items():
        for found in truth, mode[name], medians[name]:
            assert (abs(draws[name].mean(axis=0) - found) < 3.5 * draws[name].std(axis=0)).all(), name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["joint_margins", "seasonal_delta"])
def test_examples_recover_their_truth(name):
    example = import_module(f"examples.{name}")
    draws = example.run(150).get_samples()
    for parameter, truth in example.TRUTH.items():
        assert abs(draws[parameter].mean() - truth) < 3.5 * draws[parameter].std() < 5 * max(truth, 0.3), parameter
