"""The incomplete beta function, differentiable in its parameters, which JAX's is not."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics.elementary import fast_log

# Enough for 1e-10 with parameters up to 100.
_DEPTH = 24


def log_beta(a: Array, b: Array) -> Array:
    gammaln = jax.scipy.special.gammaln
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def incomplete_beta(a: Array, b: Array, x: Array, rest: Array) -> tuple[Array, Array, Array]:
    """I_x(a, b), its complement, and x^a rest^b / B(a, b), for rest = 1 − x given without cancellation."""
    front = jnp.exp(a * fast_log(x) + b * fast_log(rest) - log_beta(a, b))
    direct = x < (a + 1) / (a + b + 2)
    p, q, y = jnp.where(direct, a, b), jnp.where(direct, b, a), jnp.where(direct, x, rest)

    def deeper(tail: Array, m: Array) -> tuple[Array, None]:
        even = (m + 1) * (q - m - 1) * y / ((p + 2 * m + 1) * (p + 2 * m + 2))
        odd = -(p + m) * (p + q + m) * y / ((p + 2 * m) * (p + 2 * m + 1))
        return 1 + odd * tail / (tail + even), None

    fraction, _ = lax.scan(deeper, jnp.ones_like(y), jnp.arange(_DEPTH, dtype=float), reverse=True)
    small = front / (p * fraction)
    return jnp.where(direct, small, 1 - small), jnp.where(direct, 1 - small, small), front


def student(t: Array, df: Array) -> tuple[Array, Array]:
    """The distribution function and density of Student's t."""
    size = jnp.where(t < 0, -t, t) + 1e-100
    total = df + size**2
    tails, _, front = incomplete_beta(df / 2, jnp.asarray(0.5), df / total, size**2 / total)
    return jnp.where(t < 0, tails / 2, 1 - tails / 2), front / size
