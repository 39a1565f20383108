"""A pair's expected joint exceedances at a finite level, for models whose limit c(x, y) loses some parameters.

In the limit a max-mixture keeps nothing of its inverted field, and a weight or an overlap of discs only scales c.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.models.survival_tail import Surface

# Four points on each side give the integrals to about 0.1%.
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(4) + np.array([[1], [0]])) / 2


def count_surface(model: Any, rho: Array, k: Array, rows: Array) -> Surface:
    """The share of the rows that are among the first site's kx highest and the second's ky highest."""
    law = model.pair_law()

    def share(x: Array, y: Array) -> Array:
        # On average kx − 1/2 whole ranks lie under kx.
        p, q = (jnp.clip((k * z - 0.5) / rows, 1e-10, 1 - 1e-10) for z in jnp.broadcast_arrays(x, y))
        return p + q - 1 + law.derivatives(1 - p, 1 - q, rho)[0]

    return share


def _split_rule(start: Array, middle: Array, end: Array) -> tuple[Array, Array]:
    """Gauss's points and weights on each side of `middle`, along a new last axis."""
    edges = jnp.stack(jnp.broadcast_arrays(start, jnp.clip(middle, start, end), end), axis=-1)[..., None]
    widths, shape = jnp.diff(edges, axis=-2), (*edges.shape[:-2], -1)
    return (edges[..., :2, :] + widths * _NODES).reshape(shape), (widths * _WEIGHTS).reshape(shape)


def surface_integrals(c: Surface, rectangles: Array) -> Array:
    """∫ c over each (x0, x1, y0, y1), split at the diagonal, where c may have a kink. c need not be homogeneous."""
    x0, x1, y0, y1 = rectangles.T
    x, by_x = _split_rule(x0, jnp.where(y1 < x1, y1, (x0 + x1) / 2), x1)
    y, by_y = _split_rule(y0[:, None], x, y1[:, None])
    terms = c(x[..., None], y) * by_y * by_x[..., None]
    return terms.reshape(len(rectangles), -1) @ jnp.ones(terms[0].size)
