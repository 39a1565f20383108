"""The Matérn function, from an integral for Bessel's K that is differentiable in its order."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.elementary import fast_log

_NODES, _CHUNK = 96, 128


def _with_slopes(z: Array, order: Array) -> tuple[Array, Array, Array]:
    """The value and both derivatives, by the trapezoid rule on ∫ exp(−z cosh t) cosh(νt) dt."""
    step = lax.stop_gradient(jnp.arccosh(1 + (45 + 6 * order) / z)) / _NODES
    log_half = fast_log(z / 2)
    log_front = math.log(2) + order * log_half - jax.scipy.special.gammaln(order)
    t = step * jnp.arange(_NODES + 1.0).reshape(-1, *[1] * step.ndim)
    growth, mirror = jnp.exp(t), jnp.exp(-2 * order * t)
    cosh = (growth + 1 / growth) / 2
    terms = jnp.exp(log_front + order * t - z * cosh)
    weights = np.r_[0.25, np.full(_NODES, 0.5)]
    value, by_cosh, by_sinh = (
        step * jnp.tensordot(weights, terms * factor, 1)
        for factor in (1 + mirror, (1 + mirror) * cosh, (1 - mirror) * t)
    )
    return value, order / z * value - by_cosh, (log_half - jax.scipy.special.digamma(order)) * value + by_sinh


def _in_chunks(z: Array, order: Array) -> tuple[Array, ...]:
    """Keeps the nodes of a large matrix out of memory."""
    z, order = jnp.asarray(z, float), jnp.asarray(order, float)
    width = min(z.size, _CHUNK)
    chunks = jnp.pad(z.ravel(), (0, -z.size % width), constant_values=1).reshape(-1, width)
    return tuple(part.ravel()[: z.size].reshape(z.shape) for part in lax.map(lambda z: _with_slopes(z, order), chunks))


@jax.custom_jvp
def matern(z: Array, order: Array) -> Array:
    """2^(1 − ν) z^ν K_ν(z) / Γ(ν) for z > 0 and one order ν."""
    return _in_chunks(z, order)[0]


@matern.defjvp
def _tangent(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value, by_z, by_order = _in_chunks(*primals)
    return value, by_z * tangents[0] + by_order * tangents[1]
