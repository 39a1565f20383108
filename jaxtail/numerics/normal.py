"""The standard normal distribution on the log scale, without branches and with no underflow.

The rational approximations come from experiments/normal_coefficients.py.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.elementary import fast_log, polynomial

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# Φ(−a) exp(a² / 2) for a ≥ 0, to 2e-14.
_TAIL_TOP = (
    1.0802162645892664e-05,
    0.00023462871899851217,
    0.0025107192147638254,
    0.016922528114376736,
    0.07781124914679462,
    0.24905152720127063,
    0.5429079665691482,
    0.7433380239844065,
    0.5000000000000067,
)
_TAIL_BOTTOM = (
    2.7077006315356904e-05,
    0.0005881269810830403,
    0.006320516779414535,
    0.04300661446535532,
    0.2012831608076864,
    0.6655219141128407,
    1.5435942140210936,
    2.408631571043085,
    2.2845606087737917,
    1.0,
)
# s + Φ⁻¹(exp(−s² / 2)) for probabilities from 1e-480 to 1/2, to 7e-12.
_GAP_TOP = (
    3.5993483358576143e-07,
    0.00018781754358650104,
    0.018411853597625514,
    0.5412836693382572,
    5.672772545901765,
    23.642282258483036,
    43.111560048033496,
    27.767515693600345,
    3.571970541544481,
)
_GAP_BOTTOM = (
    4.088024739665903e-08,
    2.9039108949709197e-05,
    0.0036147320354059957,
    0.13479571112431993,
    1.8384345466504586,
    10.305076001722606,
    26.322068837005247,
    30.214830817749228,
    12.308969661995299,
    1.0,
)


def log_pdf(x: Array) -> Array:
    return -0.5 * x * x - LOG_SQRT_2PI


def _scaled_tail(a: Array) -> Array:
    a = jnp.minimum(a, 1e30)
    return polynomial(_TAIL_TOP, a) / polynomial(_TAIL_BOTTOM, a)


@jax.custom_jvp
def log_cdf(x: Array) -> Array:
    """log Φ(x), with an absolute error of about 1e-14 above zero and a relative one below."""
    tail, exponent = _scaled_tail(jnp.abs(x)), -0.5 * x * x
    return fast_log(jnp.where(x < 0, tail, 1 - tail * jnp.exp(exponent))) + jnp.where(x < 0, exponent, 0)


log_cdf.defjvps(lambda tangent, _, x: tangent * mills(x))


@jax.custom_jvp
def cdf(x: Array) -> Array:
    tail = _scaled_tail(jnp.abs(x)) * jnp.exp(-0.5 * x * x)
    return jnp.where(x < 0, tail, 1 - tail)


cdf.defjvps(lambda tangent, _, x: tangent * jnp.exp(log_pdf(x)))


def mills(x: Array) -> Array:
    """φ(x) / Φ(x): the derivative of `log_cdf`, and minus the mean of a normal truncated above at x."""
    tail, bell = _scaled_tail(jnp.where(x < 0, -x, x)), jnp.exp(-0.5 * x * x)
    return jnp.where(x < 0, 1.0, bell) / jnp.where(x < 0, tail, 1 - tail * bell) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def quantile_of_log(log_p: Array) -> Array:
    """Φ⁻¹(exp(log_p)) for log_p < 0."""
    lower = log_p < -math.log(2)
    series = -log_p * polynomial((1 / 24, 1 / 6, 1 / 2, 1.0), log_p)
    complement = jnp.where(log_p > -1e-3, series, 1 - jnp.exp(log_p))
    s = jnp.sqrt(-2 * jnp.where(lower, log_p, fast_log(jnp.maximum(complement, 1e-300))))
    capped = jnp.minimum(s, 1e30)
    size = s - polynomial(_GAP_TOP, capped) / polynomial(_GAP_BOTTOM, capped)
    return jnp.where(lower, -size, size)


quantile_of_log.defjvps(lambda tangent, x, log_p: tangent * jnp.exp(log_p - log_pdf(x)))


def sample(key: Array, shape: tuple[int, ...]) -> Array:
    """Like `jax.random.normal`, whose float64 logarithm is not vectorised."""
    return quantile_of_log(fast_log(jax.random.uniform(key, shape, minval=1e-17)))
