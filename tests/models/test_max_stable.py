from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtail as jt
from jaxtail.integration.wedge import wedge
from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import SpaceOptions
from tests.cases import scattered

COORDS, ROWS = scattered(6), 40_000
FIELD = jt.PoweredExponential(0.6, 1.2)
BROWN_RESNICK = jt.BrownResnick(correlation=jt.PowerVariogram(0.4, 1.0))
INVERTED = jt.BrownResnick(correlation=jt.PowerVariogram(0.4, 1.0), inverted=True)
MIXTURE = jt.MaxMixture(0.4, correlation=jt.TwoVariograms(0.3, 1.0, inverted_range=1.5, inverted_smooth=1.5))
DISCS = jt.RandomSetSchlather(correlation=jt.Nugget(jt.Discs(0.6, 1.2, 1.5, 0.4, radius=0.5)))
DISC_MIXTURE = jt.RandomSetMixture(0.6, correlation=jt.Discs(0.6, radius=0.5, inverted_range=1.5, inverted_smooth=1.5))
SMITH = jt.Smith(correlation=jt.StormShape(0.3, 0.1, 0.1))
FIELDS = [
    BROWN_RESNICK,
    SMITH,
    jt.ExtremalT(3.5, correlation=FIELD),
    jt.Schlather(correlation=FIELD),
    jt.GeometricGaussian(25.0, correlation=jt.Matern(2.0, 0.8)),
    DISCS,
]
PAIRS = [jt.AsymmetricLogistic(0.4, 0.9, 0.5), jt.Dirichlet(2.0, 0.5), jt.HuslerReiss(0.7), jt.Logistic(0.5)]


def cases(models, quick):
    return [pytest.param(m, id=m.name, marks=[] if i < quick else pytest.mark.slow) for i, m in enumerate(models)]


@pytest.mark.parametrize("model", cases(FIELDS, 3))
def test_simulation_has_the_margins_and_coefficients(model):
    exponential = -np.log(jt.sample(jax.random.key(0), model, ROWS, COORDS))
    assert min(stats.kstest(column, "expon").pvalue for column in exponential.T) > 1e-3
    triples = np.array(list(combinations(range(6), 3)))
    exact = jax.jit(type(model).triple_coefficients)(model, COORDS, triples)
    assert_allclose(1 / exponential[:, triples].min(axis=2).mean(axis=0), exact, rtol=4 / ROWS**0.5)
    w = np.array([0.3, 0.1, 0.2, 0.05, 0.15, 0.2])
    simulated = 1 / (exponential / w).min(axis=1).mean()
    assert jt.pickands_function(model, w, COORDS) == pytest.approx(simulated, rel=4 / ROWS**0.5)


@pytest.mark.parametrize("model", cases([MIXTURE, PAIRS[0], INVERTED, *PAIRS[1:], *FIELDS, DISC_MIXTURE], 2))
def test_pair_distribution_matches_simulation(model):
    coords = COORDS[:2] if model.correlation.params else None
    u = np.asarray(jt.sample(jax.random.key(1), model, ROWS, coords))
    points = np.array([[0.3, 0.8], [0.8, 0.3], [0.9, 0.9]])
    assert_allclose(jt.copula_cdf(model, points, coords), (u[:, None] <= points).all(2).mean(0), atol=2 / ROWS**0.5)


@pytest.mark.parametrize("model", [*FIELDS, *PAIRS, INVERTED, MIXTURE, DISC_MIXTURE], ids=lambda model: model.name)
def test_densities_are_the_derivatives_of_the_distribution_function(model):
    u, v = (
        np.array([[0.3, 0.8], [0.9, 0.6]])[..., None] + 1e-4 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, None]
    )
    cdf, by_u, by_v, density = map(np.asarray, jax.jit(model.pair_law().derivatives)(u, v, 0.55))
    assert_allclose(by_u[:, 0], (cdf[:, 1] - cdf[:, 2]) / 2e-4, atol=1e-6)
    assert_allclose(by_v[:, 0], (cdf[:, 3] - cdf[:, 4]) / 2e-4, atol=1e-6)
    assert_allclose(density[:, 0], (by_u[:, 3] - by_u[:, 4]) / 2e-4, rtol=1e-5)


@pytest.mark.parametrize("coords", [COORDS[:4], np.array([[0, 0], [1, 0], [2, 0], [1, 1]]) / 3], ids=["any", "a line"])
def test_smith_against_equation_18(coords):
    places, total = np.asarray(SMITH.loadings(coords)), 0
    for site in range(4):
        gaps = np.delete(places - places[site], site, axis=0)
        law = stats.multivariate_normal(cov=gaps @ gaps.T + 1e-9 * np.eye(3), allow_singular=True, seed=0)
        total += law.cdf(np.sum(gaps**2, axis=1) / 2)
    assert jt.extremal_coefficient(SMITH, coords) == pytest.approx(total, abs=1e-4)


@given(st.floats(1e-4, 6), st.floats(-30, 30))
def test_wedge_is_owens_t(h, t):
    assert jax.jit(wedge)(jnp.array(h), jnp.array(t)) == pytest.approx(special.owens_t(h, t / h), abs=2e-8)


def test_limits_in_closed_form():
    pair = jt.pair_at(0.2)
    coefficient = 2 * special.ndtr(0.5)
    assert jt.chi(BROWN_RESNICK, pair) == pytest.approx(2 - coefficient)
    assert (jt.chi(INVERTED, pair), jt.eta(INVERTED, pair)) == (0, pytest.approx(1 / coefficient))
    assert jt.chi(MIXTURE, pair) == pytest.approx(0.4 * (2 - 2 * special.ndtr(3**-0.5)))
    assert jt.extremal_coefficient(jt.Logistic(0.3)) == pytest.approx(2**0.3)
    rho = np.exp(-((1 / 3) ** 1.2))
    assert jt.chi(FIELDS[3], pair) == pytest.approx(1 - np.sqrt((1 - rho) / 2))
    assert jt.chi(FIELDS[2], pair) == pytest.approx(2 * stats.t.sf(np.sqrt(4.5 * (1 - rho) / (1 + rho)), 4.5))


def test_jit_tells_apart_families_with_the_same_parameters():
    structures = [jax.tree.structure(build_model(name, SpaceOptions(), {})) for name in MODELS]
    assert not any(first == second for first, second in combinations(structures, 2))


def test_every_model_builds_under_its_own_name():
    assert [build_model(name, SpaceOptions(), {}).name for name in MODELS] == list(MODELS)
    with pytest.raises(jt.InputError, match="cov12 = 5 is too large"):
        build_model("smith", SpaceOptions(anisotropic=True), {"cov11": 2, "cov12": 5, "cov22": 2})


@pytest.mark.parametrize("model", cases([BROWN_RESNICK, INVERTED, MIXTURE, SMITH, FIELDS[2]], 1))
def test_risk_against_simulation_and_the_far_tail(model):
    probability = jax.jit(lambda u, k: jt.exceedance_probability(jax.random.key(0), model, u, k, COORDS))
    levels = np.linspace(0.8, 0.95, 6)
    counts = (np.asarray(jt.sample(jax.random.key(2), model, ROWS, COORDS)) > levels).sum(axis=1)
    for k in (1, 3, 6):
        share = np.mean(counts >= k)
        assert np.exp(probability(levels, k).log_probability) == pytest.approx(share, rel=4 / (share * ROWS) ** 0.5)
    tail = 1e-4 if model is INVERTED else 1e-7
    expected = tail ** (1 / jt.eta(model, COORDS)) if model is INVERTED else tail * jt.chi(model, COORDS)
    found = probability(np.full(6, 1 - tail), 6)
    assert np.exp(found.log_probability) == pytest.approx(float(expected), rel=0.07, abs=0)
    assert found.relative_se < 0.05 / 3
