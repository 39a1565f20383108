"""Quintic Hermite interpolation."""

import jax.numpy as jnp
from jax import Array

# From this many values on, bisection beats comparing each with every node.
_MANY = 20_000


def hermite(nodes: Array, jets: Array, x: Array) -> Array:
    """Interpolate from (nodes, 3) values, slopes and curvatures. Beyond the ends it continues straight."""
    inside = jnp.where(x < nodes[0], nodes[0], jnp.where(x > nodes[-1], nodes[-1], x))
    method = "compare_all" if x.size < _MANY else "scan"
    cell = jnp.clip(jnp.searchsorted(nodes, inside, method=method) - 1, 0, len(nodes) - 2)
    table = jnp.column_stack([nodes, jets])
    ends = jnp.hstack([table[:-1], table[1:]])[cell]
    (x0, f0, d0, c0, x1, f1, d1, c1) = (ends[..., k] for k in range(8))
    width = x1 - x0
    s = (inside - x0) / width

    def half(s: Array, value: Array, slope: Array, curvature: Array) -> Array:
        return (1 - s) ** 3 * (value * (1 + 3 * s + 6 * s * s) + slope * s * (1 + 3 * s) + curvature * s * s / 2)

    beyond = (x - inside) * jnp.where(x < inside, d0, d1)
    return half(s, f0, d0 * width, c0 * width**2) + half(1 - s, f1, -d1 * width, c1 * width**2) + beyond
