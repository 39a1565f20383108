"""Starting values from the data, whatever the units of distance."""

from itertools import product

import numpy as np
from jax import Array

from jaxtail.models.base import Model
from jaxtail.numerics.arrays import map_over, namespace
from jaxtail.parameters import vector_of
from jaxtail.space.distance import typical_distance


def tetrachoric(exceeds: Array, seen: Array) -> tuple[Array, Array]:
    """Each pair's Gaussian correlation roughly, from the odds ratio of its exceedances, and its rows."""
    xp = namespace(exceeds)
    above, below = exceeds * 1.0, (seen & ~exceeds) * 1.0
    both, neither, one = above.T @ above, below.T @ below, above.T @ below
    log_odds = xp.log((both + 0.5) * (neither + 0.5) / ((one + 0.5) * (one.T + 0.5)))
    # A curve through the exact relation at an exceedance rate of 5%.
    return xp.tanh(log_odds * (0.22 + 0.022 * xp.abs(log_odds))), both + neither + one + one.T


def candidate_values(model: Model, free: Array, coords: Array | None) -> Array:
    """(candidates, the correlation's parameters). Those that are held, or have no candidates, keep their values."""
    xp = namespace(model, free, coords)
    correlation, is_free = model.correlation, model.named(free)
    names, candidates = list(correlation.entries), correlation.candidates()
    grid = np.array(list(product(*(candidates.get(name, [0.0]) for name in names))))
    length = typical_distance(coords)
    units = xp.array([length ** correlation.domains[name].length_power for name in names])
    moves = xp.array([is_free[name] & (name in candidates) for name in names])
    return xp.where(moves, grid * units, vector_of(correlation))


def starting_model(model: Model, free: Array, exceeds: Array, seen: Array, coords: Array | None) -> Model:
    """The model with the candidate correlation nearest to the data's. Held parameters keep their values."""
    xp = namespace(model, free, exceeds)
    if not model.correlation.params:
        return model
    target, weights = tetrachoric(exceeds, seen)
    correlation, options = model.correlation, candidate_values(model, free, coords)

    # Close pairs carry most of the likelihood's information.
    weights *= (1 - xp.eye(len(weights))) / (1.01 - target**2) ** 2

    def misfit(values: Array) -> Array:
        trial = correlation.from_vector(values)
        matrix = trial._numbers(coords) if xp is np else trial.matrix(coords)  # type: ignore[arg-type]
        return xp.nan_to_num(xp.sum(weights * (matrix - target) ** 2), nan=np.inf)

    return model.replace(**correlation.named(options[xp.argmin(map_over(misfit, options))]))
