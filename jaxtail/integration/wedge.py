"""The mass of a plane distribution behind part of a line: Owen's T function, and its Student counterpart."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.elementary import fast_log


def wedge(h: Array, t: Array, df: Array | None = None, nodes: int = 32) -> Array:
    """T(h, t / h) for h > 0: the mass between the rays through (h, 0) and (h, t), beyond x = h. It is odd in t.

    With `df` the law is the spherical t. The substitution y = h sinh(s) keeps the integrand smooth for small h.
    """
    reach = 8.0 if df is None else 8 * 1e6 ** (1 / df)
    slope = jnp.minimum(jnp.minimum(jnp.abs(t), reach) / h, 1e7)
    end = fast_log(slope + jnp.sqrt(1 + slope**2))

    def add(total: Array, node: Any) -> tuple[Array, None]:
        growth = jnp.exp(end * node[0])
        cosh = (growth + 1 / growth) / 2
        squared = (h * cosh) ** 2
        log_beyond = -squared / 2 if df is None else -df / 2 * fast_log(1 + squared / df)
        return total + node[1] * jnp.exp(log_beyond) / cosh, None

    points, weights = np.polynomial.legendre.leggauss(nodes)
    return jnp.sign(t) * end / (4 * np.pi) * lax.scan(add, jnp.zeros_like(end), ((points + 1) / 2, weights))[0]


def polygon_mass(normals: Array, offsets: Array, active: Array) -> Array:
    """P(normals @ Z ≤ offsets) over the `active` ones of the unit normals (lines, 2), for a standard normal Z."""
    offsets = jnp.where(jnp.abs(offsets) < 1e-12, 1e-12, offsets)
    # Line i is offsets[i] · normals[i] + t · tangent, and line k allows t · slopes[i, k] ≤ room[i, k].
    slopes = normals[:, :1] * normals[:, 1] - normals[:, 1:] * normals[:, 0]
    room = offsets - offsets[:, None] * (normals @ normals.T)
    others = active & ~jnp.eye(len(offsets), dtype=bool)
    parallel = jnp.abs(slopes) < 1e-9
    ends = room / jnp.where(parallel, 1, slopes)
    low = jnp.where(others & ~parallel & (slopes < 0), ends, -1e9).max(axis=1)
    high = jnp.where(others & ~parallel & (slopes > 0), ends, 1e9).min(axis=1)
    # Of two coincident lines, the first is the edge.
    hidden = others & parallel & (room < jnp.where(np.tri(len(offsets), dtype=bool), 1e-12, -1e-12))
    behind = wedge(jnp.abs(offsets), jnp.stack([low, high]))
    is_edge = active & (low < high) & ~hidden.any(axis=1)
    return ((offsets > 0) | ~active).all() - jnp.sum(jnp.where(is_edge, jnp.sign(offsets) * (behind[1] - behind[0]), 0))
