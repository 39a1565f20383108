"""Parameters with a value for each row, against the same rows under one model at a time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtail as jt
from jaxtail.distributions import Copula
from tests.cases import scattered

KEY = jax.random.key(0)
COORDS = scattered(3)
U = np.array([[0.95, 0.97, 0.99], [0.2, 0.3, 0.1], [0.2, 0.3, 0.1], [0.93, 0.4, np.nan], [0.5, 0.96, 0.91]])
DELTAS = np.array([0.3, 0.7, 0.2, 0.55, 0.8])
RANGES = np.array([0.5, 2.0, 0.1, 1.0, 0.4])


def hw(delta, length):
    return jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(length, 1.2))


def test_each_row_has_the_value_and_the_gradient_of_its_own_model():
    def terms(delta, length, u):
        return jt.censored_contributions(KEY, hw(delta, length), u, COORDS, threshold=0.9, points=32_768)

    with_slopes = jax.jit(jax.value_and_grad(lambda weights, *inputs: weights @ terms(*inputs), (1, 2, 3)))
    for row, weights in enumerate(np.eye(len(U))):
        value, (by_delta, by_range, by_u) = with_slopes(weights, DELTAS, RANGES, U)
        expected, slopes = with_slopes(weights, DELTAS[row], RANGES[row], U)
        assert value == pytest.approx(float(expected), abs=1e-3)
        assert_allclose([by_delta, by_range], np.outer(slopes[:2], weights), rtol=5e-3, atol=2e-3)
        assert_allclose(by_u, slopes[2], rtol=5e-3, atol=2e-2)


@pytest.mark.headline
@pytest.mark.parametrize(
    ("model", "name", "values"),
    [(jt.Student(), "df", [1.0, 3.0, 9.0, 2.0, 5.0]), (jt.BrownResnick(), "range", RANGES)],
    ids=["a scale mixture", "a pair's law"],
)
def test_other_families_vary_too(model, name, values):
    def terms(value):
        return jt.censored_contributions(KEY, model.replace(**{name: value}), U[:, :2], COORDS[:2], points=4096)

    assert_allclose(terms(np.array(values)), [terms(value)[row] for row, value in enumerate(values)], atol=2e-3)


def test_each_row_is_drawn_from_its_own_model():
    rho = np.tile([0.9, -0.5, 2.0], 4000)
    z = stats.norm.ppf(jt.sample(KEY, jt.Gaussian(correlation=jt.Bivariate(rho)), len(rho)))
    assert_allclose([np.corrcoef(z[start::3].T)[0, 1] for start in (0, 1)], [0.9, -0.5], atol=0.04)
    assert np.isnan(z[2::3]).all()


def test_a_wrong_number_of_values_is_named():
    with pytest.raises(jt.InputError, match="delta has 5 values, but there are 4 rows"):
        jt.censored_contributions(KEY, hw(DELTAS, 1.0), U[:4], COORDS)
    with pytest.raises(jt.InputError, match="delta has 5 values, but there are 9 rows"):
        jt.sample(KEY, hw(DELTAS, 1.0), 9, COORDS)


@pytest.mark.headline
def test_tuned_points_give_the_same_density_and_only_taming_changes_its_slopes():
    coords = scattered(4)
    deltas = np.linspace(0.5, 0.8, 200)
    u = np.array(Copula(hw(deltas, 0.5), coords, threshold=0.8).sample(KEY))
    u[0] = [0.9, 0.901, 0.902, 0.92]
    start = Copula(hw(np.full(200, 0.6), 0.7), coords, threshold=0.8, points=1024)

    @jax.jit
    def density(u, points):
        values, pull_back = jax.vjp(Copula(hw(deltas, 0.5), coords, threshold=0.8, points=points).log_prob, u)
        return values, pull_back(jnp.ones(len(u)))[0]

    (expected, slopes), (found, tuned), (same, tamed) = (
        density(u, points) for points in (1024, start.points_for(u), start.points_for(u, tame=True))
    )
    assert_allclose(found, expected, atol=0.05)
    assert np.corrcoef(tuned[1:].ravel(), slopes[1:].ravel())[0, 1] > 0.999
    shares = (np.linalg.norm(tamed, axis=1) / np.linalg.norm(tuned, axis=1).clip(1e-12))[(u > 0.8).all(axis=1)]
    assert (same == found).all() and shares.min() < 0.9 < np.median(shares) <= shares.max() <= 1
    other = u.copy()
    other[0, 0] = 0.5
    assert density(other, start.points_for(u))[0][0] == -np.inf
    with pytest.raises(jt.InputError, match="for 200 censored rows"):
        Copula(hw(0.6, 0.5), coords, threshold=0.8, points=start.points_for(u)).log_prob(u[:50])
