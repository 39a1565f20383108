"""The Matérn function, from an integral for Bessel's K that is differentiable in its order."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics.elementary import fast_log

_FEWEST_NODES, _MOST_NODES, _CHUNK = 24, 96, 640


def _with_slopes(z: Array, order: Array) -> tuple[Array, Array, Array]:
    """The value and both derivatives, by the trapezoid rule on ∫ exp(−z cosh t) cosh(νt) dt."""
    span = lax.stop_gradient(jnp.arccosh(1 + (45 + 6 * order) / z))
    # The integrand's peak is about 1 / √ν wide. Steps of this length leave an error under 1e-14.
    needed = jnp.nan_to_num(span).max() * jnp.sqrt(14 + 3 * lax.stop_gradient(order))
    nodes = jnp.clip(jnp.nan_to_num(jnp.ceil(needed)), _FEWEST_NODES, _MOST_NODES).astype(int)
    step = span / nodes
    log_half = fast_log(z / 2)
    log_front = math.log(2) + order * log_half - jax.scipy.special.gammaln(order)
    rise, fall = jnp.exp(step), jnp.exp(-2 * order * step)

    def add(node: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Each term is carried to the next turn, or XLA would compute it once for each sum."""
        term, growth, mirror, value, by_cosh, by_sinh = state
        onward = growth * rise
        return (
            jnp.exp(log_front + order * step * (node + 1) - z * (onward + 1 / onward) / 2) / 2,
            onward,
            mirror * fall,
            value + term * (1 + mirror),
            by_cosh + term * (1 + mirror) * (growth + 1 / growth) / 2,
            by_sinh + term * (1 - mirror) * node,
        )

    one, zero = jnp.ones_like(step), jnp.zeros_like(step)
    sums = lax.fori_loop(0, nodes + 1, add, (jnp.exp(log_front - z) / 4, one, one, zero, zero, zero))[3:]
    value, by_cosh, by_sinh = step * sums[0], step * sums[1], step**2 * sums[2]
    return value, order / z * value - by_cosh, (log_half - jax.scipy.special.digamma(order)) * value + by_sinh


def _in_chunks(z: Array, order: Array) -> tuple[Array, ...]:
    """Keeps the loop over the nodes within the processor's cache."""
    z, order = jnp.asarray(z, float), jnp.asarray(order, float)
    width = min(z.size, _CHUNK)
    chunks = jnp.pad(z.ravel(), (0, -z.size % width), mode="edge").reshape(-1, width)
    return tuple(part.ravel()[: z.size].reshape(z.shape) for part in lax.map(lambda z: _with_slopes(z, order), chunks))


@jax.custom_jvp
def matern(z: Array, order: Array) -> Array:
    """2^(1 − ν) z^ν K_ν(z) / Γ(ν) for z > 0 and one order ν."""
    return _in_chunks(z, order)[0]


@matern.defjvp
def _tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value, by_z, by_order = _in_chunks(*primals)
    return value, by_z * tangents[0] + by_order * tangents[1]
