"""A global envelope test: one p-value for many points of many curves, and bands that hold at all of them at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# Counts make many statistics equal, and rounding must not part them.
_SLACK = 1 + 1e-9


class Envelope(NamedTuple):
    p_values: Array  # by point, each allowing for all the others. The least is the test's.
    reach: Array  # by point: a larger gap has a p-value at or under the level


def global_envelope(observed: Array, simulated: Array, least_spread: Array, level: float) -> Envelope:
    """By the largest studentised gap, given the data's gaps (points,) and the null's (simulations, points).

    A NaN gap is passed over. `least_spread` stops points that hardly ever vary from deciding the test.
    """
    count, squares = len(simulated), jnp.nan_to_num(simulated) ** 2
    spread = jnp.maximum(jnp.sqrt(squares.mean(axis=0)), least_spread)
    # The data have no part in their own spread, so neither may a simulation.
    of_others = jnp.maximum(jnp.sqrt((squares.sum(axis=0) - squares) / (count - 1)), least_spread)
    largest = _SLACK * jnp.nan_to_num(jnp.abs(simulated) / of_others).max(axis=1)
    as_large = jnp.sum(largest[:, None] >= jnp.nan_to_num(jnp.abs(observed) / spread), axis=0)
    critical = jnp.sort(largest)[count - int(level * (count + 1) * _SLACK)]
    return Envelope((as_large + 1) / (count + 1), critical * spread)
