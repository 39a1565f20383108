"""The maximum of a function of one variable, by ever finer grids."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GRID = np.linspace(0, 1, 16)
_ROUNDS = 6


def best_in(function: Callable[[Array], Array], lower: float, upper: float) -> Array:
    """Where the function is highest, to 3e-6 of the interval. Either end can be the answer exactly."""

    def narrow(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """From the two ends and the best point so far, to the neighbours of the best point on a grid between them."""
        left, right, _best = bracket
        points = left * (1 - _GRID) + right * _GRID
        best = jnp.argmax(jnp.nan_to_num(jax.vmap(function)(points), nan=-jnp.inf))
        return points[jnp.maximum(best - 1, 0)], points[jnp.minimum(best + 1, len(_GRID) - 1)], points[best]

    _, _, best = lax.fori_loop(0, _ROUNDS, narrow, tuple(jnp.array([lower, upper, lower], float)))
    return best
