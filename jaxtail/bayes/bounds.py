"""Maps between the real line and an interval whose ends may be infinite."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Bounds(NamedTuple):
    """Element by element: logistic between two ends, exponential from one, and linear with none."""

    lower: Any
    upper: Any
    unit: Any

    def _ends(self) -> tuple[list[Array], Array, Array]:
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        return [below & above, below, above], jnp.where(below, self.lower, 0), jnp.where(above, self.upper, 1)

    def inside(self, z: Array) -> Array:
        kinds, low, high = self._ends()
        growth = jnp.exp(jnp.clip(z, -300, 300))
        choices = [low + (high - low) * jax.nn.sigmoid(z), low + self.unit * growth, high - self.unit / growth]
        return jnp.select(kinds, choices, self.unit * z)

    def outside(self, values: Array) -> Array:
        """The inverse. A value at or past an end gets a large finite result."""
        kinds, low, high = self._ends()
        up, down = (jnp.log(jnp.maximum(gap / self.unit, 1e-30)) for gap in (values - low, high - values))
        return jnp.select(kinds, [up - down, up, -down], values / self.unit)
