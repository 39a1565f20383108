"""The Matérn function, from an integral for Bessel's K that is differentiable in its order."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics.elementary import fast_log

_NODES = 128


def matern(z: Array, order: Array) -> Array:
    """2^(1 − ν) z^ν K_ν(z) / Γ(ν) for z > 0, by the trapezoid rule on ∫ exp(−z cosh t) cosh(νt) dt."""
    step = lax.stop_gradient(jnp.arccosh(1 + (45 + 6 * order) / z)) / _NODES
    log_front = (1 - order) * math.log(2) + order * fast_log(z) - jax.scipy.special.gammaln(order)

    # exp(t), exp(−t) and exp(−2νt) advance by a product, which leaves one exponential a node.
    ratios = jnp.exp(step), jnp.exp(-step), jnp.exp(-2 * order * step)

    def add_node(state: tuple[Array, tuple[Array, ...]], k: Array) -> tuple[tuple[Array, tuple[Array, ...]], None]:
        total, (up, down, mirror) = state
        total += jnp.exp(log_front + order * k * step - z * (up + down) / 2) * (1 + mirror) / 2
        return (total, (up * ratios[0], down * ratios[1], mirror * ratios[2])), None

    (total, _), _ = lax.scan(add_node, (jnp.exp(log_front - z) / 2, ratios), jnp.arange(1.0, _NODES + 1))
    return total * step
