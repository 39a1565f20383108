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

    def add_node(total: Array, k: Array) -> tuple[Array, None]:
        t = k * step
        exponent = log_front - z * (jnp.exp(t) + jnp.exp(-t)) / 2
        return total + (jnp.exp(exponent + order * t) + jnp.exp(exponent - order * t)) / 2, None

    total, _ = lax.scan(add_node, jnp.exp(log_front - z) / 2, jnp.arange(1.0, _NODES + 1))
    return total * step
