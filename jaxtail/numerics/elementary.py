"""Elementary functions written for speed, or for exact derivatives at removable singularities."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.arrays import namespace

_ATANH_SERIES = [2 / k for k in range(17, 0, -2)]
_EXPREL_SERIES = [1 / math.factorial(k) for k in range(12, 0, -1)]
_EXPREL_SLOPE_SERIES = np.polyder(_EXPREL_SERIES).tolist()
_EXPREL_LIMIT = 0.2
_LOGREL_SERIES = [(-1) ** (k - 1) / k for k in range(9, 0, -1)]


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, highest power first. Unlike `jnp.polyval` it fuses into the caller's loop."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def along_rows(x: Array, columns: int) -> Array:
    """x in every column. As a product, so that its reverse derivative is one too: XLA's fused sums do not vectorise."""
    return x[:, None] @ jnp.ones((1, columns), x.dtype)


def down_columns(x: Array, like: Array) -> Array:
    """x in a row for each of the finite values in `like`, for the same reason."""
    return lax.stop_gradient(0 * like + 1)[:, None] @ x[None]


def is_single(x: Array) -> bool:
    return jnp.result_type(x) == jnp.float32


def at_least(x: Array, floor: float) -> Array:
    """`jnp.maximum`, without the division by which its derivative shares out a tie."""
    return jnp.where(x < floor, floor, x)


@jax.custom_jvp
def evaluated_once(values: Array) -> Array:
    """The same values, made finite. Without the division, XLA recomputes them in each loop that reads them."""
    largest = 1e37 if is_single(values) else 1e300
    values = jnp.clip(values, -largest, largest)
    return values / (1 + 0 * values)


evaluated_once.defjvps(lambda tangent, values, _: tangent / lax.stop_gradient(1 + 0 * values))


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """Logarithm of positive, finite values, in plain arithmetic that compilers vectorise."""
    real, whole, digits, terms = (np.float32, np.int32, 23, 4) if is_single(x) else (np.float64, np.int64, 52, 9)
    bits = lax.bitcast_convert_type(x, whole)
    exponent = (bits - np.array(math.sqrt(0.5), real).view(whole)) >> digits
    mantissa = lax.bitcast_convert_type(bits - (exponent << digits), real)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32).astype(real) * math.log(2) + s * polynomial(_ATANH_SERIES[-terms:], s * s)


fast_log.defjvps(lambda tangent, _, x: tangent / x)


def floored_log(x: Array) -> Array:
    """The logarithm of a probability or density that may have underflowed. NaN stays NaN."""
    return fast_log(jnp.maximum(x, 1e-300)) + 0 * x


def exprel(x: Any) -> Any:
    """(exp(x) − 1) / x, with every derivative right at 0. In NumPy or JAX."""
    if namespace(x) is np:
        away = np.where(x == 0, np.finfo(np.result_type(x, 1.0)).tiny, x)
        with np.errstate(over="ignore"):
            return np.expm1(away) / away
    return _exprel(jnp.asarray(x, float))


@jax.custom_jvp
def _exprel(x: Array) -> Array:
    small = jnp.abs(x) < _EXPREL_LIMIT
    away = jnp.where(small, 1.0, x)
    return jnp.where(small, polynomial(_EXPREL_SERIES, jnp.where(small, x, 0.0)), jnp.exp(away) - 1) / away


@_exprel.defjvp
def _exprel_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), value = primals, _exprel(*primals)
    small = jnp.abs(x) < _EXPREL_LIMIT
    away = jnp.where(small, 1.0, x)
    slope = jnp.where(small, polynomial(_EXPREL_SLOPE_SERIES, jnp.where(small, x, 0.0)), jnp.exp(away) - value) / away
    return value, slope * tangents[0]


def series_limit(x: Array) -> float:
    """Under this, four terms of a series beat the rounding of 1 + x."""
    return 0.03 if is_single(x) else 1e-3


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), with a small relative error in both tails."""
    return softplus_pair(x)[0]


def softplus_pair(x: Array) -> tuple[Array, Array]:
    """`softplus` of x and of −x, for the price of one."""
    positive = x > 0
    small = jnp.exp(jnp.where(positive, -x, x))
    series = small * polynomial((-1 / 4, 1 / 3, -1 / 2, 1.0), small)
    rest = jnp.where(small < series_limit(x), series, fast_log(1 + small))
    return jnp.where(positive, x, 0) + rest, jnp.where(positive, 0, -x) + rest


def logrel(x: Any) -> Any:
    """log(1 + x) / x for x > −1, with every derivative right at 0. In NumPy or JAX."""
    if namespace(x) is np:
        away = np.where(x == 0, np.finfo(np.result_type(x, 1.0)).tiny, x)
        return np.log1p(away) / away
    small = jnp.abs(x) < 0.02
    away = jnp.where(small, 1.0, x)
    return jnp.where(small, polynomial(_LOGREL_SERIES, jnp.where(small, x, 0.0)), fast_log(1 + away)) / away


def logrel_slope(x: Any, value: Any) -> Any:
    """The derivative of `logrel`, which has this `value` at x. In NumPy or JAX."""
    xp = namespace(x)
    small = xp.abs(x) < 2e-3
    series = polynomial((-5 / 6, 4 / 5, -3 / 4, 2 / 3, -1 / 2), xp.where(small, x, 0.0))
    return xp.where(small, series, (1 / (1 + x) - value) / xp.where(small, 1.0, x))


def log1p(x: Any) -> Any:
    """log(1 + x) for finite x > −1, in NumPy or JAX. Unlike JAX's own it vectorises."""
    return np.log1p(x) if namespace(x) is np else _log1p(x)


@jax.custom_jvp
def _log1p(x: Array) -> Array:
    return x * logrel(x)


_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
