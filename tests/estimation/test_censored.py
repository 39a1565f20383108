import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import jaxtail as jt
from jaxtail.estimation.sandwich import long_run_variance
from tests.cases import arrays, finite_difference

U, COORDS = arrays("three")
KEY = jax.random.key(0)
FIELD = jt.PoweredExponential(0.5, 1.0, 2.5, 0.4)
MODEL = jt.HuserWadsworth(0.5, correlation=FIELD)


def rows(model=MODEL, u=U, coords=COORDS, threshold=0.95, points=256):
    return jt.censored_contributions(KEY, model, u, coords, threshold=threshold * np.ones(3), points=points)


def loglik(model):
    return rows(model).sum()


@pytest.mark.parametrize("delta", [0.05, 0.5, 0.9])
def test_gradient_matches_finite_differences(delta):
    model = MODEL.replace(delta=delta)
    for name, slope in jax.grad(loglik)(model).params.items():
        assert slope == pytest.approx(finite_difference(loglik, model, name), rel=1e-5, abs=1e-6)


def test_gradient_is_finite_at_delta_zero():
    assert np.isfinite(jax.tree.leaves(jax.grad(loglik)(MODEL.replace(delta=0.0)))).all()


@pytest.mark.slow
def test_forward_mode_under_vmap_matches_reverse_mode():
    deltas = jnp.array([0.3, 0.7])
    forward = jax.vmap(jax.jacfwd(lambda delta: loglik(MODEL.replace(delta=delta))))(deltas)
    assert_allclose(forward, [jax.grad(loglik)(MODEL.replace(delta=float(d))).delta for d in deltas], rtol=1e-8)


@pytest.mark.parametrize("change", [{"delta": 1.2}, {"delta": -0.1}, {"smooth": 2.5}, {"range": -1.0}])
def test_an_invalid_point_is_minus_infinity(change):
    assert loglik(MODEL.replace(**change)) == -np.inf


def test_a_threshold_for_each_site():
    threshold = np.array([0.9, 0.95, 0.8])
    expected = jt.copula_log_partial(MODEL, np.maximum(U, threshold), threshold < U, COORDS)
    assert_allclose(rows(threshold=threshold, points=8192), expected, atol=2e-4)


@given(st.permutations(range(3)), st.floats(0, 0.85))
def test_the_order_of_the_sites_does_not_matter(order, delta):
    model = MODEL.replace(delta=delta)
    assert_allclose(rows(model, U[:, order], COORDS[order], points=2048), rows(model, points=2048), atol=1e-3)


def test_missing_sites_and_rows_are_marginalised():
    u = np.full_like(U, np.nan)
    u[:3, 0] = 0.2, 0.99, 0.9999
    assert_allclose(rows(u=u, points=4096), np.r_[np.log(0.95), np.zeros(len(u) - 1)], atol=1e-5)


def test_a_row_tied_at_every_site_is_finite():
    # The density is infinite there. The row counts as one site at the level and the others above it.
    level, step = 0.99, 1e-6
    u = np.full_like(U, level)
    others_above = 1 - sum(
        sign * np.exp(jt.copula_log_partial(MODEL, np.tile([level, *rest], (len(U), 1)), threshold < u, COORDS)[0])
        for threshold in [np.array([level - step, 1, 1])]
        for sign, rest in [(1, [level, 1]), (1, [1, level]), (-1, [level, level])]
    )
    assert rows(u=u, points=8192)[0] == pytest.approx(np.log(others_above), abs=2e-3)


def test_mismatched_shapes_are_refused():
    with pytest.raises(jt.InputError, match="each of the 3 sites"):
        rows(u=U[:, :2])


def test_rounding_in_a_flat_parameters_score_does_not_set_the_window():
    scores = np.random.default_rng(0).normal(size=1000)
    rows = np.ones(1000, bool), scores > 1.5
    variance, window = long_run_variance(scores[:, None], *rows)
    with_flat, its_window = long_run_variance(np.column_stack([scores, 1e-12 * np.arange(1000) / 1000]), *rows)
    assert its_window == window and with_flat[0, 0] == pytest.approx(variance[0, 0])


def test_long_run_variance_of_an_autoregression():
    size, phi = 200_000, 0.6
    series = signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=size))
    variance, _ = long_run_variance(series[:, None], np.ones(size, bool), series > 2)
    assert variance[0, 0] / size == pytest.approx(1 / (1 - phi) ** 2, rel=0.1)


@pytest.mark.slow
def test_fits_vmap_with_a_status_each():
    truth = jt.HuserWadsworth(0.6, correlation=jt.Bivariate(0.5))
    keys = jax.random.split(KEY, 4)
    batch = jax.vmap(lambda key: jt.sample(key, truth, 3000))(keys)
    batch = batch.at[2].multiply(0.9).at[3, 0, 0].set(7.0)  # No exceedance; not uniform.
    found = jax.vmap(lambda key, u: jt.fit_censored(key, truth, u, fixed=["rho"], ranked=False))(keys, batch)
    assert found.status.tolist() == [jt.Status.CONVERGED] * 2 + [jt.Status.INVALID] * 2
    assert found.ok.tolist() == [True, True, False, False]
    assert np.all(np.abs(found.params["delta"][:2] - 0.6) < 4 * found.se["delta"][:2])
    assert np.isnan(found.params["delta"][2:]).all()
    assert np.all(found.params["rho"] == 0.5)
