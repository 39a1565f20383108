"""Starting values from the data, whatever the units of distance."""

from itertools import product

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.models.base import Model
from jaxtail.space.distance import typical_distance


def tetrachoric(exceeds: Array, seen: Array) -> tuple[Array, Array]:
    """Each pair's Gaussian correlation roughly, from the odds ratio of its exceedances, and its rows."""
    above, below = exceeds * 1.0, (seen & ~exceeds) * 1.0
    both, neither, one = above.T @ above, below.T @ below, above.T @ below
    log_odds = jnp.log((both + 0.5) * (neither + 0.5) / ((one + 0.5) * (one.T + 0.5)))
    # A curve through the exact relation at an exceedance rate of 5%.
    return jnp.tanh(log_odds * (0.22 + 0.022 * jnp.abs(log_odds))), both + neither + one + one.T


def candidate_values(model: Model, free: Array, coords: Array | None) -> Array:
    """(candidates, the correlation's parameters). Those that are held, or have no candidates, keep their values."""
    correlation, is_free = model.correlation, model.named(free)
    names, candidates = list(correlation.entries), correlation.candidates()
    grid = np.array(list(product(*(candidates.get(name, [0.0]) for name in names))))
    units = jnp.array([typical_distance(coords) ** correlation.domains[name].length_power for name in names])
    moves = jnp.array([is_free[name] & (name in candidates) for name in names])
    return jnp.where(moves, grid * units, correlation.to_vector())


def starting_model(model: Model, free: Array, exceeds: Array, seen: Array, coords: Array | None) -> Model:
    """The model with the candidate correlation nearest to the data's. Held parameters keep their values."""
    if not model.correlation.params:
        return model
    target, weights = tetrachoric(exceeds, seen)
    correlation, options = model.correlation, candidate_values(model, free, coords)

    # Close pairs carry most of the likelihood's information.
    weights *= (1 - jnp.eye(len(weights))) / (1.01 - target**2) ** 2

    def misfit(values: Array) -> Array:
        return jnp.sum(weights * (correlation.from_vector(values).matrix(coords) - target) ** 2)

    return model.replace(**correlation.named(options[jnp.nanargmin(lax.map(misfit, options))]))
