from functools import partial
from itertools import combinations
from math import comb

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxtail as jt
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.exceedance import Effort
from jaxtail.runtime.settings import numerical_settings
from tests.cases import scattered
from tests.models.event_models import COORDS, OneFactor, empirical, one_factor_counts, per_pair

probability = jax.jit(partial(jt.exceedance_probability, jax.random.key(0)))
SITES = 6


def hw(delta, length):
    return jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(length, 1.0))


def equicorrelated(delta, rho, u, k):
    """By quadrature over R and the one Gaussian factor, given which the count is binomial."""
    x = float(jt.marginal_quantile(hw(delta, 1.0), u))
    factor = np.linspace(-10, 12, 2201)

    def given(r):
        z = stats.norm.isf(np.exp(-(x - delta * r) / (1 - delta)))
        chance = stats.norm.sf((z - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
        return np.exp(-r) * np.trapezoid(stats.norm.pdf(factor) * stats.binom.sf(k - 1, SITES, chance), factor)

    return integrate.quad(given, 0, x / delta, epsabs=0, epsrel=1e-4, limit=200)[0] + np.exp(-x / delta)


@pytest.mark.parametrize("k", [1, 3, SITES])
@pytest.mark.parametrize(("delta", "tail"), [(0.1, 1e-4), (0.4, 1e-6), (0.5, 1e-8), (0.7, 1e-9)])
def test_against_quadrature_far_into_the_tail(delta, tail, k):
    corners = np.eye(SITES) / np.sqrt(2)
    found = probability(hw(delta, -1 / np.log(0.6)), np.full(SITES, 1 - tail), k, corners)
    assert np.exp(found.log_probability) == pytest.approx(equicorrelated(delta, 0.6, 1 - tail, k), rel=0.025, abs=0)
    assert found.relative_se < 0.01


QUICK = Effort(0.03, 1, 8, 40)


def batched(*models):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *models)


def assert_agrees(found, exact, exact_error=0.0):
    assert (found.relative_se < 0.05).all()
    assert (np.abs(np.exp(found.log_probability) / exact - 1) < 4 * np.hypot(found.relative_se, exact_error)).all()


def test_an_r_pareto_pair_under_vmap_has_its_closed_form_and_an_invalid_one_is_nan():
    ranges = np.array([0.1, 2.0, -1.0])
    models = batched(*(jt.RPareto(correlation=jt.PowerVariogram(length, 1.0)) for length in ranges))
    found = jax.vmap(lambda model: probability(model, np.full(2, 1 - 1e-8), 2, jt.pair_at(1.0), QUICK))(models)
    assert np.isnan(found.log_probability[2])
    assert_agrees(jax.tree.map(lambda part: part[:2], found), 2e-8 * stats.norm.sf((0.5 / ranges[:2]) ** 0.5))


@pytest.mark.headline
def test_a_model_with_only_sample_under_vmap_and_where_it_sees_nothing():
    def at(tail):
        return probability(OneFactor(), np.full(3, 1.0) - tail, 3, COORDS, Effort(0.01, 0, 8, 400))

    found = jax.vmap(jax.jit(at))(np.array([0.1, 1e-9]))
    assert_agrees(jax.tree.map(lambda part: part[0], found), one_factor_counts(0.6, 0.1, 3)[3])
    assert (found.log_probability[1], found.relative_se[1]) == (-np.inf, np.inf)


@pytest.mark.headline
def test_local_scales_with_one_scale_under_vmap_match_quadrature():
    corners = np.eye(SITES) / np.sqrt(2)
    deltas = (0.1, 0.5, 0.7)
    models = batched(*(jt.LocalScales(x, 0.0, correlation=jt.PoweredExponential(-1 / np.log(0.6))) for x in deltas))
    found = jax.vmap(lambda model: probability(model, np.full(SITES, 1 - 1e-6), SITES, corners, QUICK))(models)
    assert_agrees(found, np.array([equicorrelated(delta, 0.6, 1 - 1e-6, SITES) for delta in deltas]))


@pytest.mark.slow
def test_a_mixture_under_vmap_agrees_with_its_answers_in_numpy():
    members = (jt.LocalScales(0.5, 9.0, correlation=per_pair()), jt.Gaussian(correlation=per_pair()), empirical())
    model = jt.Ensemble(members, [0.5, 0.3, 0.2])
    chances = np.array([1e-4, 1e-5, 1e-4])
    counts = np.arange(1, 4)
    with numerical_settings():
        in_numpy, _ = JointExceedance(
            model, Question(COORDS, np.arange(3), chances, np.zeros(3, bool)), counts, 0
        ).precise()
    found = jax.vmap(lambda k: probability(model, 1 - chances, k, COORDS, QUICK))(counts)
    assert_agrees(found, in_numpy.values, in_numpy.errors)


@pytest.mark.headline
def test_the_records_own_events_say_nothing_of_another_place():
    assert np.isnan(probability(empirical(), np.full(3, 0.99), 2, COORDS + 1, QUICK).log_probability)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        hw(0.3, 0.5),
        hw(0.6, 0.5),
        jt.Gaussian(correlation=jt.PoweredExponential(2.0, 1.5)),
        jt.Student(3.0, correlation=jt.PoweredExponential(0.5, 1.0)),
        jt.HuserOpitzThibaud(1.0, 0.5, correlation=jt.PoweredExponential(1.0, 1.0)),
    ],
    ids=lambda model: model.name,
)
def test_against_the_kernel_by_inclusion_and_exclusion(model):
    coords, u = scattered(4), 1 - 2e-8
    sums = {1: 4 * (1 - u)}
    for size in (2, 3, 4):
        subsets = map(list, combinations(range(4), size))
        sums[size] = sum(float(jt.chi_u(model, u, coords[subset], points=2**16)) for subset in subsets) * (1 - u)
    for k in (1, 2, 3, 4):
        expected = sum((-1) ** (j - k) * comb(j - 1, k - 1) * sums[j] for j in range(k, 5))
        found = np.exp(probability(model, np.full(4, u), k, coords).log_probability)
        assert found == pytest.approx(expected, rel=0.025, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.2, 0.5, 0.7])
def test_thirty_sites(delta):
    coords, model, u = scattered(30), hw(delta, 1.0), 1 - 1e-6
    found = probability(model, np.full(30, u), 30, coords)
    expected = float(jt.chi_u(model, u, coords, points=2**17)) * (1 - u)
    assert np.exp(found.log_probability) == pytest.approx(expected, rel=0.04, abs=0)
    counts = (np.asarray(jt.sample(jax.random.key(1), model, 10**6, coords)) > 0.99).sum(axis=1)
    for k in (1, 8, 20):
        share = np.mean(counts >= k)
        found = probability(model, np.full(30, 0.99), k, coords)
        assert np.exp(found.log_probability) == pytest.approx(share, rel=0.02 + 4 / np.sqrt(1e6 * share))
