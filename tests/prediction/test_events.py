"""Chances from simulated events, against quadrature and against the models' own rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special, stats

import jaxtail as jt
from jaxtail.estimation.by_events.pair_curves import NODES, chi_curve
from jaxtail.estimation.uncertainty.refits import refit_interval
from jaxtail.models.events import SamplerRequest
from jaxtail.models.max_stable.extremal_functions import log_gaussian_function, sample_max_stable, variogram_root
from jaxtail.numerics.importance import Effort, Proposal, integrate
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question
from jaxtail.runtime import cache
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.per_pair import places_for
from tests.cases import scattered
from tests.models.event_models import COORDS, empirical, per_pair

FACTOR = np.linspace(-9, 11, 401)


def chances(model, coords, levels, counts, below=(), sites=None):
    sites = np.arange(len(levels)) if sites is None else np.array(sites)
    question = Question(coords, sites, np.array(levels), np.isin(np.arange(len(levels)), below))
    with numerical_settings():
        return JointExceedance(model, question, np.array(counts), 0).precise()[0]


def common(rho, count):
    return jt.PerPair(places_for(None, count), jt.Bivariate(rho), np.full(count * (count - 1) // 2, rho))


def by_quadrature(delta, rho, chance, sites):
    """P(exactly 0, 1, ... sites exceed) under `hw` with one correlation. Given R and the factor it is binomial."""
    r, step = np.linspace(0, 60, 3001)[:, None] + 0.01, 0.02
    x = float(jt.marginal_quantile(jt.HuserWadsworth(delta), 1 - chance))
    z = -special.ndtri_exp(-np.maximum(x - delta * r, 1e-300) / (1 - delta))
    each = special.ndtr((rho**0.5 * FACTOR - z) / (1 - rho) ** 0.5)
    weights = np.exp(-r) * step * stats.norm.pdf(FACTOR) * (FACTOR[1] - FACTOR[0])
    return np.array(
        [np.sum(weights * special.comb(sites, n) * each**n * (1 - each) ** (sites - n)) for n in range(sites + 1)]
    )


@pytest.mark.parametrize(("delta", "chance"), [(0.05, 1e-4), (0.45, 1e-3), (0.7, 1e-7)])
@pytest.mark.parametrize("family", [jt.HuserWadsworth, lambda delta, **rest: jt.LocalScales(delta, 0.0, **rest)])
def test_every_count_matches_quadrature(family, delta, chance):
    found = chances(family(delta, correlation=common(0.6, 6)), None, [chance] * 6, range(1, 7))
    exact = np.cumsum(by_quadrature(delta, 0.6, chance, 6)[::-1])[::-1][1:]
    assert found.errors.max() < 0.05 / 3 and (np.abs(found.values / exact - 1) < 4 * found.errors + 0.003).all()


def test_sites_that_stay_below_and_unequal_levels():
    levels, model = np.array([1e-2, 1e-5, 0.5]), jt.Gaussian(correlation=common(0.5, 3))
    each = special.ndtr((0.5**0.5 * FACTOR + special.ndtri(levels)[:, None]) / 0.5**0.5)
    weights = stats.norm.pdf(FACTOR) * (FACTOR[1] - FACTOR[0]) * (1 - each[2])
    exact = [weights @ (each[0] + each[1] - each[0] * each[1]), weights @ (each[0] * each[1])]
    np.testing.assert_allclose(chances(model, None, levels, [1, 2], below=[2]).values, exact, rtol=0.04)


def test_a_mixture_is_the_weighted_mean_of_its_members():
    mixture = jt.Ensemble(tuple(jt.Gaussian(correlation=common(rho, 4)) for rho in (0.9, 0.1)), [0.2, 0.8])
    exact = sum(weight * by_quadrature(0.0, rho, 1e-3, 4)[2:].sum() for rho, weight in ((0.9, 0.2), (0.1, 0.8)))
    assert chances(mixture, None, [1e-3] * 4, [2]).values[0] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    "model",
    [
        jt.LocalScales(0.7, 3.0, correlation=jt.PoweredExponential(0.6)),
        pytest.param(jt.SpatialConditional(), marks=pytest.mark.headline),
    ],
    ids=lambda model: model.name,
)
def test_events_agree_with_whole_rows(model):
    coords, rows = scattered(4), 150_000
    u = np.asarray(jt.sample(jax.random.key(0), model, rows, coords))
    seen = np.array([np.sum((u > 0.95).sum(axis=1) >= k) for k in range(1, 5)])
    expected = rows * chances(model, np.asarray(coords), [0.05] * 4, range(1, 5)).values
    assert (np.abs(seen - expected) < 4 * expected**0.5 + 0.015 * expected).all()
    np.testing.assert_allclose(np.quantile(u, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        jt.HuserWadsworth(0.6, correlation=per_pair()),
        jt.LocalScales(0.7, 0.0, correlation=per_pair()),
        jt.RPareto(),
        jt.SpatialConditional(),
        empirical(),
    ],
    ids=lambda model: model.name,
)
def test_numpy_and_jax_make_the_same_rows_of_the_same_normals(model):
    site_chances = np.array([1e-2, 1e-4, 1e-3])
    site = np.arange(300) % 3
    normals = np.random.default_rng(0).standard_normal((9, len(site)))

    def hazards(model, site_chances, site, normals):
        sampler = model._extreme_sampler(SamplerRequest(COORDS, np.arange(3), site_chances, needs_hazards=True))
        return sampler.hazards(sampler.draw(site, normals[: sampler.size]))

    in_numpy = hazards(model, site_chances, site, normals.astype(np.float32))
    assert type(in_numpy) is np.ndarray
    assert (in_numpy[site, np.arange(len(site))] > -np.log(site_chances[site]) - 0.02).all()
    np.testing.assert_allclose(in_numpy, jax.jit(hazards)(model, site_chances, site, normals), atol=0.02)


def test_extremal_functions_in_numpy_give_husler_and_reisss_law():
    semivariogram = np.abs(np.arange(3)[:, None] - np.arange(3)).astype(np.float32)
    root = variogram_root(semivariogram.astype(float))

    def functions(rng, site):
        return log_gaussian_function(rng.standard_normal((len(site), 3)) @ root.T, site, semivariogram, site_axis=1)

    inverses = np.exp(-sample_max_stable(np.random.default_rng(0), functions, 40_000, 3))
    coefficients = 1 / np.minimum(inverses[:, :1], inverses).mean(axis=0)
    np.testing.assert_allclose(inverses.mean(axis=0), 1, rtol=0.02)
    np.testing.assert_allclose(coefficients, 2 * special.ndtr((semivariogram[0] / 2) ** 0.5), rtol=0.02)


@pytest.mark.parametrize(
    ("xp", "key"), [(np, np.random.default_rng(0)), (jnp, jax.random.key(0))], ids=["numpy", "jax"]
)
def test_importance_sampling_finds_both_tails_of_a_normal(xp, key):
    start = Proposal(xp.asarray([[3.0, 0.0], [-3.0, 0.0]]), xp.asarray([0.9, 0.1]))
    found = integrate(key, lambda draws: xp.where(xp.abs(draws.normals[0]) > 6, 0, -np.inf), start, Effort(0.01, 8, 8))
    assert found.relative_se <= 0.01
    assert np.exp(found.log_value) == pytest.approx(2 * special.ndtr(-6), rel=4 * float(found.relative_se), abs=0)


def test_local_scales_keep_close_sites_dependent_and_part_distant_ones():
    model, coords = (
        jt.LocalScales(0.8, 16.0, correlation=jt.PoweredExponential(1.0)),
        np.array([[0, 0], [0.02, 0], [9, 0.0]]),
    )
    near, rarer, far = (
        chances(model, coords, [p, p], [2], sites=[0, site]).values[0] / p
        for p, site in ((1e-4, 1), (1e-8, 1), (1e-4, 2))
    )
    assert near > 0.6 and rarer == pytest.approx(near, rel=0.03) and far < 0.01


@pytest.mark.parametrize(("delta", "sigma2"), [(0.0, 0.0), (0.4, 0.0), (0.55, 2.0), (0.85, 9.0)])
def test_the_table_of_pairs_matches_the_events(delta, sigma2):
    model = jt.LocalScales(delta, sigma2, correlation=common(np.tanh(1.0), 2))
    expected = chances(model, None, [0.01] * 2, [2]).values[0] / 0.01
    assert chi_curve(delta, sigma2, np.array([0.01]))[NODES == 1][0] == pytest.approx(expected, rel=0.025)


def test_a_new_number_of_sites_compiles_nothing():
    model, coords = jt.HuserWadsworth(0.6), np.asarray(scattered(12))
    chances(model, coords, [1e-3] * 2, [2])
    programs = len(cache._executables)
    for count in 3, 12:
        chances(model, coords, np.geomspace(1e-3, 1e-4, count), [count - 1])
    assert len(cache._executables) == programs


@settings(max_examples=50)
@given(st.lists(st.floats(-600, -1), min_size=20, max_size=80), st.floats(-30, -1))
def test_an_interval_holds_its_estimate_and_stays_near_its_refits(logs, estimate):
    lower, upper = refit_interval(np.array(logs), estimate)
    assert min(*logs, estimate) - 0.7 < lower <= estimate <= upper < max(*logs, estimate) + 0.7


def test_normal_refits_give_the_normal_interval():
    logs = stats.norm(-10, 0.5).ppf((np.arange(2000) + 0.5) / 2000)
    np.testing.assert_allclose(refit_interval(logs, -10), [-10.98, -9.02], atol=0.01)
