"""Everything that stays the same during one fit."""

import dataclasses
from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.errors import require_known
from jaxtail.estimation.sandwich import RankIndex, index_ranks
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.base import Likelihood
from jaxtail.models.base import Model
from jaxtail.numerics.trees import Pytree
from jaxtail.space.distance import typical_distance


class Problem(Pytree):
    key: Array
    likelihood: Likelihood
    model: Model  # at the starting values
    free: Array
    ranks: RankIndex
    precision: Array
    scale: WorkingScale
    is_valid: Array
    warm: Array  # start from `model` as given, with no profile

    @property
    def profiled(self) -> Array:
        """Marks the parameter that is profiled, if there is one."""
        name = self.model.transition.name if self.model.transition else None
        return jnp.array([other == name for other in self.model.entries])

    @property
    def grid(self) -> Array:
        return jnp.array(self.model.transition.grid if self.model.transition else [0.0])

    @property
    def divide(self) -> int:
        """The point of the grid at which the classes divide, or the nearest to it."""
        transition = self.model.transition
        return int(np.abs(np.array(transition.grid) - transition.divide).argmin()) if transition else 0

    @property
    def size(self) -> Array:
        """What differences in the log-likelihood scale with."""
        return (self.likelihood.rows.counts > 0).sum() * self.likelihood._uses()

    def interior(self, values: Array) -> Array:
        return self.free & ~self.scale.at_limit(values)


def free_mask(model: Model, fixed: Collection[str]) -> np.ndarray:
    """Which of the model's entries are estimated. An array's name stands for all of its own."""
    fixed = [fixed] if isinstance(fixed, str) else fixed
    for name in fixed:
        require_known("parameter", name, model.domains)
    return np.array([name not in fixed and name.partition("[")[0] not in fixed for name in model.entries], bool)


def pose(key: Array, likelihood: Likelihood, model: Model, free: Array, precision: Array, warm: Array) -> Problem:
    start = lax.cond(warm, lambda: model, lambda: likelihood._start(model, free))
    ranks, is_valid = index_ranks(likelihood.sample.u, likelihood.rows.events), likelihood._is_usable(free)
    scale = WorkingScale.of(start, typical_distance(likelihood.coords))
    return Problem(key, likelihood, start, free, ranks, precision, scale, is_valid & start.is_valid(), warm)


def canonical(model: Model, free: Array) -> Model:
    return dataclasses.replace(model, correlation=model.correlation.canonical(model.named(free)))
