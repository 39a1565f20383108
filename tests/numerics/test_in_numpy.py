"""What spares a first fit from compiling: the same source, run in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxtail as jt
from jaxtail.estimation.profile_peaks import Points, find_peaks
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.censoring import censor, censored_rows
from jaxtail.margins.gpd_tails import tails_of
from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.smoothed import HAZARD_GRID, smoothed_influence, smoothed_ranks
from jaxtail.models.gaussian_field import correlated
from jaxtail.numerics import linear, optimise
from jaxtail.numerics.arrays import interpolated, places_of
from jaxtail.numerics.draws import standard_normal
from jaxtail.numerics.sobol import salt_of, salt_of_seed
from jaxtail.parameters import is_valid_in_numpy, vector_of

seeds = st.integers(0, 2**32)


def record(seed, rows=400):
    """With dry days, ties, gaps and a site that has no values."""
    rng = np.random.default_rng(seed)
    values = rng.pareto(5, (rows, 4))
    values[:, 1] = np.maximum(values[:, 1] - 0.1, 0).round(2)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, 3] = np.nan
    return values


@given(seeds)
def test_ranks_are_scipys(seed):
    values = record(seed)
    expected = stats.rankdata(values, axis=0, nan_policy="omit") / (np.isfinite(values).sum(axis=0) + 1)
    assert_array_equal(ranks_of(values), expected)


@given(seeds)
@np.errstate(all="ignore")
def test_margins_and_censoring_agree_with_jax(seed):
    values = record(seed)
    u = smoothed_ranks(values, ranks_of(values))
    assert type(u) is np.ndarray
    assert_allclose(u, jt.smoothed_transform(values), atol=1e-7)
    for own, compiled in zip(tails_of(values, 0.8), jt.fit_tails(values, 0.8), strict=True):
        assert_allclose(own, compiled, atol=1e-8)
    jax.tree.map(assert_array_equal, censored_rows(u, 0.9, "partial", True), censor(u, 0.9, "partial", True))
    slopes = np.random.default_rng(seed).normal(size=(4, len(HAZARD_GRID), 2))
    assert_allclose(smoothed_influence(slopes, u), jax.jit(smoothed_influence)(slopes, u), atol=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        jt.HuserWadsworth(0.3, correlation=jt.Nugget(jt.PoweredExponential(2.0, 1.5, 2.0, 0.4), 0.2)),
        jt.HuserOpitzThibaud(0.7, 2.0, correlation=jt.Bivariate(-0.4)),
    ],
)
def test_the_working_scale_and_the_correlation_agree_with_jax(model):
    scale = WorkingScale.of(model, np.float64(3))
    x = scale.forward(vector_of(model))
    values, slopes = scale.inverse(x)
    assert type(slopes) is np.ndarray
    assert_allclose(values, model.to_vector(), rtol=1e-13)
    assert_allclose(slopes, jnp.diag(jax.jacfwd(lambda x: scale.inverse(x)[0])(x)), rtol=1e-13)
    coords = np.random.default_rng(0).random((4, 2)) if model.correlation.needs_sites else None
    assert_allclose(model.correlation._numbers(coords), model.correlation.matrix(coords), rtol=1e-13)


def test_a_models_validity_is_known_under_jit_and_by_its_own_rule():
    class Tilted(jt.PoweredExponential):
        weights: tuple = jt.parameter([1.0, 2.0], jt.bounded(0, 5))

        def is_valid(self):
            return super().is_valid() & (self.weights.at[0].set(0).sum() < 3)

    assert jax.jit(lambda: jt.HuserWadsworth(0.6).is_valid())()
    assert is_valid_in_numpy(jt.Gaussian(correlation=Tilted()))
    assert not is_valid_in_numpy(jt.Gaussian(correlation=Tilted(weights=[1, 4])))
    assert not is_valid_in_numpy(jt.HuserWadsworth(1.2))


@pytest.mark.parametrize("heights", [[3.0], [1.0, 3.0]])
def test_a_short_profile_has_its_one_peak(heights):
    peaks = find_peaks(Points(np.c_[heights], np.array(heights), np.ones(len(heights))))
    assert peaks.loglik.tolist() == [3, -np.inf, -np.inf] and peaks.values[0] == 3


def test_a_users_correlation_is_never_given_numpys_arrays():
    class Capped(jt.PoweredExponential):
        def of_scaled_distance(self, h):
            return jnp.exp(-h.at[:].max(0.1))

    rho = jt.Nugget(Capped(), 0.5)._numbers(np.array([[0, 0], [0, 0.01]]))
    assert rho[0, 1] == pytest.approx(np.exp(-0.1) / 2)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_quasi_newton_steps_are_those_of_optax(xp):
    """Past the length of its memory too."""
    rng = np.random.default_rng(0)
    curvature = np.cov(rng.normal(size=(4, 9)))
    method = optax.scale_by_lbfgs(memory_size=6, scale_init_precond=False)
    points = rng.normal(size=(10, 4))
    _, theirs = method.update(curvature @ points[0], method.init(points[0]), points[0])
    own = optimise._restarted(xp.eye(4), xp.ones(4, bool))
    for x, step in zip(points[1:], xp.diff(points, axis=0), strict=True):
        expected, theirs = jax.jit(method.update)(curvature @ x, theirs, x)
        own = optimise._remembering(own, step, curvature @ step)
        assert_allclose(optimise._inverse_curvature(own) @ curvature @ x, expected, rtol=1e-9)


def test_a_bad_matrix_gives_nan_and_no_exception():
    assert np.isnan(linear.solve_positive(np.array([[1.0, 2], [2, 1]]), np.ones(2))).all()
    assert np.isnan(linear.symmetric_eigen(np.full((2, 2), np.nan))[0]).all()


@given(st.integers(0, 2**63 - 1))
def test_a_seed_chooses_the_points_that_its_key_does(seed):
    assert salt_of_seed(np.int64(seed)) == salt_of(jax.random.key(seed))


def test_normal_draws_are_normal_and_independent():
    draws = standard_normal(np.random.default_rng(0), (128, 8192)).astype(float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    assert stats.binomtest(int(np.sum(np.abs(draws) > 3.5)), draws.size, 2 * stats.norm.sf(3.5)).pvalue > 0.001
    # Each two rows share their radii.
    for power in 1, 2:
        assert stats.pearsonr(draws[::2].ravel() ** power, draws[1::2].ravel() ** power).pvalue > 0.001


def test_more_dimensions_leave_the_first_draws_as_they_were():
    few, many = (standard_normal(np.random.default_rng(1), (size, 1001)) for size in (7, 40))
    assert_array_equal(few, many[:7])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_triangular_root_multiplies_as_any_matrix_does(dtype):
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(301, 301))).astype(np.float32)
    normals = rng.normal(size=(303, 5)).astype(dtype)[2:]
    expected = root @ normals
    assert_allclose(correlated(root, normals), expected, atol=1e-4)
    assert_array_equal(root @ normals, expected)  # Other models meet the same draws.


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@np.errstate(invalid="ignore")
def test_interpolation_holds_its_ends(dtype):
    table = np.linspace(0, 1, 2000) ** 2
    places = np.array([-3, 0, 0.25, 1500.5, 1999, np.inf, np.nan], dtype)
    assert_allclose(interpolated(table, places), np.interp(places, np.arange(2000), table))


@given(st.lists(st.floats(-1, 2), min_size=1))
def test_scattered_values_are_placed_by_how_many_entries_are_lower(values):
    ordered, values = np.array([0, 0.25, 0.25, 0.25 + 1e-12, 1]), np.array([*values, 0.25 + 2e-12, 0.25])
    assert_array_equal(places_of(ordered, values), (ordered < values[:, None]).sum(axis=1))
