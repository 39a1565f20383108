"""A change of variables under which the posterior is nearly standard normal, even with two modes.

The first coordinate follows its approximate marginal, and the others their approximate law given it. Any
tables give an exact bijection, so their errors cost only speed.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

KNOTS = np.linspace(-4, 4, 65)
_SPACING = KNOTS[1] - KNOTS[0]
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def _spline(table: Array, at: Array) -> Array:
    """The cubic B-spline, which keeps order and sign. It is constant beyond the knots."""
    position = (jnp.clip(at, KNOTS[0], KNOTS[-1]) - KNOTS[0]) / _SPACING
    cell = jnp.minimum(position.astype(int), len(KNOTS) - 2)
    t = position - cell
    padded = jnp.concatenate([table[:1], table, table[-1:]])
    return jnp.tensordot(jnp.stack([1 + 0 * t, t, t * t, t * t * t]) @ _BASIS, padded[cell + jnp.arange(4)], 1)


class Transport(NamedTuple):
    """At each of `KNOTS`."""

    lead: Any  # increasing
    centres: Any
    roots: Any  # lower triangular

    @classmethod
    def identity(cls, size: int) -> Self:
        return cls(KNOTS, np.zeros((len(KNOTS), size - 1)), np.tile(np.eye(size - 1), (len(KNOTS), 1, 1)))

    def _first(self, w: Array) -> Array:
        """Straight beyond the inner knots, with the spline's own slope there."""
        inner = jnp.where(w < KNOTS[1], KNOTS[1], jnp.where(w > KNOTS[-2], KNOTS[-2], w))
        slope = jnp.where(w < 0, self.lead[2] - self.lead[0], self.lead[-1] - self.lead[-3]) / (2 * _SPACING)
        return _spline(self.lead, inner) + (w - inner) * slope

    def apply(self, w: Array) -> tuple[Array, Array]:
        """z, and the log of the Jacobian."""
        first, slope = jax.jvp(self._first, (w[0],), (jnp.ones(()),))
        root = _spline(self.roots, w[0])
        z = jnp.concatenate([first[None], _spline(self.centres, w[0]) + root @ w[1:]])
        return z, jnp.log(slope) + jnp.log(jnp.diag(root)).sum()
