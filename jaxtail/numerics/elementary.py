"""Elementary functions written for speed, or for exact derivatives at removable singularities."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = [2 / k for k in range(17, 0, -2)]
_EXPREL_SERIES = [1 / math.factorial(k) for k in range(12, 0, -1)]
_LOGREL_SERIES = [(-1) ** (k - 1) / k for k in range(9, 0, -1)]


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, highest power first. Unlike `jnp.polyval` it fuses into the caller's loop."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """Logarithm of positive, finite float64 values, in plain arithmetic that compilers vectorise."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)


fast_log.defjvps(lambda tangent, _, x: tangent / x)


def floored_log(x: Array) -> Array:
    """The logarithm of a probability or density that may have underflowed. NaN stays NaN."""
    return fast_log(jnp.maximum(x, 1e-300)) + 0 * x


def exprel(x: ArrayLike) -> Array:
    """(exp(x) − 1) / x, with every derivative right at 0."""
    x = jnp.asarray(x, float)
    small = jnp.abs(x) < 0.2
    away = jnp.where(small, 1.0, x)
    return jnp.where(small, polynomial(_EXPREL_SERIES, jnp.where(small, x, 0.0)), (jnp.exp(away) - 1) / away)


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), with a small relative error in both tails."""
    positive = x > 0
    small = jnp.exp(jnp.where(positive, -x, x))
    series = small * polynomial((-1 / 4, 1 / 3, -1 / 2, 1.0), small)
    return jnp.where(positive, x, 0) + jnp.where(small < 1e-3, series, fast_log(1 + small))


def logrel(x: Array) -> Array:
    """log(1 + x) / x for x > −1, with every derivative right at 0."""
    small = jnp.abs(x) < 0.02
    away = jnp.where(small, 1.0, x)
    return jnp.where(small, polynomial(_LOGREL_SERIES, jnp.where(small, x, 0.0)), fast_log(1 + away) / away)
