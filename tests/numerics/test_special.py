import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxtail.numerics import normal, sobol
from jaxtail.numerics.bessel import matern
from jaxtail.numerics.elementary import exprel, fast_log, log1p, softplus
from jaxtail.numerics.precision import as_float64


def test_log_matches_numpy_over_the_whole_range():
    x = np.r_[np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 1001)]
    assert_allclose(fast_log(x), np.log(x), rtol=1e-14)


def test_softplus_is_relatively_accurate_in_both_tails():
    x = np.linspace(-200, 200, 4001)
    assert_allclose(softplus(x), np.logaddexp(0, x), rtol=1e-12)


def test_exprel_and_its_derivatives_through_zero():
    x = np.r_[np.linspace(-30, 30, 601), 0, 1e-12, -0.1999, 0.2001]
    assert_allclose(exprel(x), special.exprel(x), rtol=1e-14)
    assert_allclose([jax.grad(exprel)(0.0), jax.hessian(exprel)(0.0)], [1 / 2, 1 / 3])


@pytest.mark.parametrize("x", [-30.0, -0.9, -0.2001, -0.1999, -0.01, 1e-9, 0.019, 0.1999, 0.2001, 3.0, 40.0])
def test_the_written_derivatives_are_those_of_high_precision(x):
    for ours, exact in [(exprel, lambda x: mpmath.expm1(x) / x), (log1p, mpmath.log1p)][: 1 + (x > -1)]:
        with mpmath.workdps(50):
            expected = [float(mpmath.diff(exact, x, order)) for order in range(3)]
        assert_allclose([ours(jnp.array(x)), jax.grad(ours)(x), jax.hessian(ours)(x)], expected, rtol=1e-11)


def test_normal_log_cdf_and_its_slope():
    x = np.r_[np.linspace(-40, 9, 2001), -1e3, -1e6, 0]
    assert_allclose(normal.log_cdf(x), special.log_ndtr(x), rtol=1e-13, atol=5e-14)
    x = x[x > -50]
    slope = np.exp(stats.norm.logpdf(x) - special.log_ndtr(x))
    assert_allclose(jax.vmap(jax.grad(normal.log_cdf))(x), slope, rtol=1e-11)


def test_normal_quantile_in_both_tails():
    log_p = -np.geomspace(1e-200, 1000, 5001)
    assert_allclose(normal.quantile_of_log(log_p), special.ndtri_exp(log_p), atol=2e-11)


@given(st.floats(-35, 5))
def test_normal_quantile_inverts_the_cdf(x):
    assert normal.quantile_of_log(normal.log_cdf(jnp.array(x))) == pytest.approx(x, abs=1e-8)


@pytest.mark.parametrize("order", [0.05, 0.5, 1.0, 2.5, 10.0])
def test_matern_and_its_derivative_in_the_order(order):
    def exact(z, nu):
        return 2 ** (1 - nu) / mpmath.gamma(nu) * mpmath.mpf(z) ** nu * mpmath.besselk(nu, z)

    z = np.array([1e-6, 1e-3, 0.3, 2.0, 30.0])
    value, slope = jax.jvp(lambda nu: matern(z, nu), (order,), (1.0,))
    assert_allclose(value, [float(exact(point, order)) for point in z], rtol=1e-11)
    expected = [float(mpmath.diff(lambda nu, point=point: exact(point, nu), order)) for point in z]
    assert_allclose(slope, expected, rtol=1e-8, atol=1e-10)


def test_blocks_make_up_scipys_sobol_sequence():
    blocks = [sobol.first_block(7) ^ np.asarray(sobol.block_offset(jnp.array(b), 7))[:, None] for b in range(64)]
    expected = stats.qmc.Sobol(7, scramble=False).random(2048) * 2**32
    assert set(map(tuple, np.hstack(blocks).T)) == set(map(tuple, expected.astype(np.uint32)))


def test_float32_is_refused_with_the_remedy():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        as_float64(1.0)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 3e-6)])
def test_truncated_draws_and_their_mass_in_both_precisions(dtype, tolerance):
    bounds, u = (x.astype(dtype) for x in np.meshgrid(np.linspace(-30, 8, 77), [1e-7, 0.01, 0.4, 0.6, 0.999]))
    log_mass = special.log_ndtr(bounds.astype(float))
    found = jax.jit(lambda: (normal.quantile_below(bounds, u), normal.log_cdf(jnp.asarray(bounds))))()
    for own, exact in zip(found, (special.ndtri_exp(log_mass + np.log(u.astype(float))), log_mass), strict=True):
        assert own.dtype == dtype
        assert_allclose(own, exact, rtol=tolerance, atol=tolerance)


def test_the_table_of_direction_numbers_is_scipys():
    np.testing.assert_array_equal(sobol.first_block(65)[:64], sobol.first_block(64))
    np.testing.assert_array_equal(np.loadtxt(sobol.TABLE, np.uint32).T, sobol.directions_from_scipy(64))
