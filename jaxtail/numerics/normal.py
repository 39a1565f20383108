"""The standard normal distribution on the log scale, without branches and with no underflow.

The rational approximations come from experiments/normal_coefficients.py.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.elementary import fast_log, is_single, polynomial, series_limit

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
# The same two for float32, to 5e-8 and 4e-7.
_SHORT_TAIL = (
    (0.00562359111327185, 0.05023519765329669, 0.2107823715844626, 0.47393106670012125, 0.5000000187897814),
    (0.014096251883298805, 0.12592125066515034, 0.5424287981282414, 1.3144468884405918, 1.7457490889694158, 1.0),
)
_SHORT_GAP = (
    (0.0006313265796111925, 0.09773820797464546, 2.06751133005068, 7.777842452754152, 3.1327257467377385),
    (8.10434320646182e-05, 0.018707009703898162, 0.5822189489616812, 3.770004489396108, 4.923164057112201, 1.0),
)


def _ratio(long: tuple, short: tuple, x: Array) -> Array:
    (top, bottom), largest = (short, 1e6) if is_single(x) else (long, 1e30)
    x = jnp.minimum(x, largest)
    return polynomial(top, x) / polynomial(bottom, x)


def log_pdf(x: Array) -> Array:
    return -0.5 * x * x - LOG_SQRT_2PI


def _scaled_tail(a: Array) -> Array:
    return _ratio((_TAIL_TOP, _TAIL_BOTTOM), _SHORT_TAIL, a)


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


@jax.custom_jvp
def cdf_from_density(x: Array, density: Array) -> Array:
    """Φ(x) with no exponential, where φ(x) is already known."""
    tail = _scaled_tail(jnp.abs(x)) * density * math.sqrt(2 * math.pi)
    return jnp.where(x < 0, tail, 1 - tail)


cdf_from_density.defjvps(lambda tangent, _, x, density: tangent * density, None)


def mills(x: Array) -> Array:
    """φ(x) / Φ(x): the derivative of `log_cdf`, and minus the mean of a normal truncated above at x."""
    tail, bell = _scaled_tail(jnp.where(x < 0, -x, x)), jnp.exp(-0.5 * x * x)
    return jnp.where(x < 0, 1.0, bell) / jnp.where(x < 0, tail, 1 - tail * bell) / math.sqrt(2 * math.pi)


def _from_tail(log_tail: Array, lower: Array) -> Array:
    s = jnp.sqrt(-2 * log_tail)
    size = s - _ratio((_GAP_TOP, _GAP_BOTTOM), _SHORT_GAP, s)
    return jnp.where(lower, -size, size)


@jax.custom_jvp
def quantile_of_log(log_p: Array) -> Array:
    """Φ⁻¹(exp(log_p)) for log_p < 0."""
    lower = log_p < -math.log(2)
    series = -log_p * polynomial((1 / 24, 1 / 6, 1 / 2, 1.0), log_p)
    complement = jnp.where(log_p > -series_limit(log_p), series, 1 - jnp.exp(log_p))
    least = 1e-37 if is_single(log_p) else 1e-300
    return _from_tail(jnp.where(lower, log_p, fast_log(jnp.maximum(complement, least))), lower)


quantile_of_log.defjvps(lambda tangent, x, log_p: tangent * jnp.exp(log_p - log_pdf(x)))


def quantile_below(bound: Array, u: Array) -> Array:
    """Φ⁻¹(u Φ(bound)), with one exponential and one logarithm."""
    tail, exponent, negative = _scaled_tail(jnp.abs(bound)), -0.5 * bound * bound, bound < 0
    beyond = tail * jnp.exp(exponent)
    below = u * jnp.where(negative, tail, 1 - beyond)
    lower = negative | (below < 0.5)
    return _from_tail(fast_log(jnp.where(lower, below, 1 - u + u * beyond)) + jnp.where(negative, exponent, 0), lower)


def sample(key: Array, shape: tuple[int, ...]) -> Array:
    """Like `jax.random.normal`, whose float64 logarithm is not vectorised."""
    return quantile_of_log(fast_log(jax.random.uniform(key, shape, minval=1e-17)))
