"""The maximum of a function of one variable, by ever finer grids."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GRID, _ROUNDS = np.linspace(0, 1, 16), 6


def best_in(function: Callable[[Array], Array], lower: float, upper: float) -> Array:
    """To 3e-6 of the interval. Either end can be the answer exactly."""

    def zoom(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        points = state[0] * (1 - _GRID) + state[1] * _GRID
        best = jnp.argmax(jnp.nan_to_num(jax.vmap(function)(points), nan=-jnp.inf))
        return points[jnp.maximum(best - 1, 0)], points[jnp.minimum(best + 1, len(_GRID) - 1)], points[best]

    return lax.fori_loop(0, _ROUNDS, zoom, tuple(jnp.array([lower, upper, lower], float)))[2]
