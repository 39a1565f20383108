import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxtail.integration import genz
from jaxtail.numerics import linear
from jaxtail.numerics.optimise import Evaluation, maximise
from jaxtail.numerics.quadratic import nearest_corner

CORRELATION = np.array([[1, 0.8, 0.5], [0.8, 1, 0.7], [0.5, 0.7, 1]])


def test_adjoint_matches_finite_differences():
    _, factor = genz.standardise(np.linalg.cholesky(CORRELATION))
    rng = np.random.default_rng(0)
    bounds, uniforms = rng.normal(size=(3, 8)), rng.random((3, 8))

    def total(factor, bounds):
        exact, tilt = jnp.array([True, False, False]), jnp.array([0, -0.4, 0.1])
        return genz.log_weights(jnp.tril(factor, -1), bounds, exact, tilt, uniforms).sum()

    along = rng.normal(size=(3, 3)), rng.normal(size=(3, 8))
    up, down = (total(factor + h * along[0], bounds + h * along[1]) for h in (1e-6, -1e-6))
    slope = sum(np.sum(g * a) for g, a in zip(jax.grad(total, (0, 1))(factor, bounds), along, strict=True))
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-7)


def test_tilting_keeps_the_mean_and_cuts_the_variance():
    bounds, none = jnp.array([-2.0, -2.5, -3.0]), jnp.zeros(3, bool)
    order, cholesky = genz.priority_order(jnp.array(CORRELATION), bounds, none, ~none)
    assert order[0] == 2
    assert_allclose(cholesky @ cholesky.T, CORRELATION[order][:, order], atol=1e-14)
    scale, factor = genz.standardise(cholesky)
    scaled, uniforms = bounds[order] / scale, np.random.default_rng(0).random((3, 20_000))
    plain, tilted = (
        np.exp(genz.log_weights(factor, scaled[:, None] + 0 * uniforms, none, tilt, uniforms))
        for tilt in (jnp.zeros(3), genz.minimax_tilt(factor, scaled, none))
    )
    exact = stats.multivariate_normal(cov=CORRELATION, abseps=1e-9, seed=0).cdf(bounds)
    assert abs(tilted.mean() - exact) < 4 * tilted.std() / 20_000**0.5
    assert tilted.std() < plain.std()


def test_nearest_corner_when_a_constraint_is_slack():
    x = np.array([0, 0.5, 1, 0.2])
    smooth = np.exp(-((x[:, None] - x) ** 2)) + 1e-4 * np.eye(4)
    root = np.linalg.inv(np.linalg.cholesky(smooth))
    expected = optimize.nnls(root, -root.sum(axis=1))[1] ** 2
    assert expected < 0.9 * np.linalg.inv(smooth).sum()
    assert nearest_corner(smooth) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("upper", "free", "expected"),
    [([9, 9], [True, True], [1, 1]), ([0.5, 9], [True, True], [0.5, 0.25]), ([9, 9], [False, True], [-1, 1])],
)
def test_maximise_respects_the_box_and_held_values(upper, free, expected):
    def objective(x):
        value, gradient = jax.value_and_grad(lambda x: -((1 - x[0]) ** 2) - 10 * (x[1] - x[0] ** 2) ** 2)(x)
        return Evaluation(value, gradient, 10 * jnp.eye(2), None)

    start, box = jnp.array([-1.0, 0.0]), (jnp.full(2, -9.0), jnp.array(upper, float))
    found = maximise(objective, start, objective(start), box, jnp.array(free), 1e-12, 300)
    assert found.converged
    assert_allclose(found.x, expected, atol=1e-4)


@pytest.mark.parametrize("size", [3, 24])
def test_the_factor_and_its_derivative_are_jaxs_own(size):
    roots = np.random.default_rng(0).normal(size=(2, size, 2 * size))

    def slope(factorise):
        return jax.jit(jax.vmap(jax.grad(lambda root: jnp.sin(factorise(root @ root.T)).sum())))(roots)

    assert_allclose(slope(linear.cholesky), slope(jnp.linalg.cholesky), atol=1e-10)


@pytest.mark.parametrize("size", [1, 4, 24])
def test_factors_and_solves_are_numpys_under_nested_batches(size):
    rng = np.random.default_rng(size)
    roots, sides = rng.normal(size=(2, 3, size, 2 * size)), rng.normal(size=(3, size))
    matrices = roots @ roots.swapaxes(-1, -2)

    def each(matrix, side):
        return linear.cholesky(np.tri(size) * matrix), linear.solve_positive(matrix, side)

    factors, solutions = jax.jit(jax.vmap(jax.vmap(each), (0, None)))(matrices, sides)
    assert_allclose(factors, np.linalg.cholesky(matrices), atol=1e-12)
    assert_allclose(solutions, np.linalg.solve(matrices, sides[..., None])[..., 0], atol=1e-10)


@pytest.mark.parametrize("matrix", [[[1.0, 2.0], [2.0, 1.0]], [[1.0, 1.0], [1.0, 1.0]], [[np.nan, 0.0], [0.0, 1.0]]])
def test_a_matrix_that_is_not_positive_has_no_factor(matrix):
    assert np.isnan(linear.cholesky(jnp.array(matrix))[-1, -1])


eigen = jax.jit(linear.symmetric_eigen)


@pytest.mark.parametrize("size", [1, 3, 10, 11])
@given(seed=st.integers(0, 2**32), kind=st.sampled_from(["spread", "repeated", "graded"]))
def test_eigenvalues_are_found_however_they_lie(size, seed, kind):
    rng = np.random.default_rng(seed)
    wanted = {
        "spread": rng.normal(size=size),
        "repeated": rng.choice([-1.0, 0.0, 2.0], size),
        "graded": 10 ** rng.uniform(-3, 7, size),
    }[kind]
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix, rounding = axes * wanted @ axes.T, 1e-13 * np.abs(wanted).max()
    values, vectors = map(np.asarray, eigen(matrix))
    assert_allclose(np.sort(values), np.sort(wanted), atol=rounding)
    assert_allclose(vectors * values @ vectors.T, matrix, atol=rounding)
    assert_allclose(vectors.T @ vectors, np.eye(size), atol=1e-13)


def test_a_climb_leaves_a_convex_slope_though_its_information_is_far_too_large():
    def bell(x):
        value, gradient = jax.value_and_grad(lambda x: 1e6 * jnp.exp(-x @ x / 2))(x)
        return Evaluation(value, gradient, 1e9 * jnp.eye(2), None)

    start, box = jnp.array([2.0, -1.0]), (jnp.full(2, -9.0), jnp.full(2, 9.0))
    found = maximise(bell, start, bell(start), box, jnp.ones(2, bool), jnp.array(1e-3), jnp.array(40))
    assert found.converged and np.abs(found.x).max() < 0.01
