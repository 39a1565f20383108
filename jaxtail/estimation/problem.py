"""Everything that stays the same during one fit."""

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.errors import require_known
from jaxtail.estimation.sandwich import RankIndex, index_ranks
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.base import Likelihood
from jaxtail.models.base import Model
from jaxtail.numerics.arrays import namespace, switch
from jaxtail.numerics.trees import Pytree
from jaxtail.parameters import is_valid_in_numpy
from jaxtail.space.distance import typical_distance


class Problem(Pytree):
    """Its arrays are all NumPy's or all JAX's, and a search runs in their library."""

    salt: Array  # chooses the random points
    likelihood: Likelihood
    model: Model  # at the starting values
    free: Array
    ranks: RankIndex
    precision: Array
    scale: WorkingScale
    is_valid: Array
    warm: Array  # start from `model` as given, with no profile
    uses: Array  # how often the likelihood uses each value
    terms: Array  # the number of distinct rows
    cells: Array  # the number of values in those

    @property
    def xp(self) -> Any:
        return namespace(self.salt)

    @cached_property
    def profiled(self) -> Any:
        """Marks the parameter that is profiled, if there is one."""
        name = self.model.transition.name if self.model.transition else None
        return np.array([other == name for other in self.model.entries])

    @property
    def grid(self) -> Array:
        return self.xp.array(self.model.transition.grid if self.model.transition else [0.0])

    @property
    def divide(self) -> int:
        """The point of the grid at which the classes divide, or the nearest to it."""
        transition = self.model.transition
        return int(np.abs(np.array(transition.grid) - transition.divide).argmin()) if transition else 0

    @property
    def size(self) -> Array:
        """What differences in the log-likelihood scale with."""
        return self.terms * self.uses

    @property
    def plan_size(self) -> Array:
        """The same, in judging whether a plan still serves. One with many terms a row gains more by the same move."""
        return self.size * self.likelihood._loglik_slack

    def interior(self, values: Array) -> Array:
        return self.free & ~self.scale.at_limit(values)


def free_mask(model: Model, fixed: Collection[str]) -> np.ndarray:
    """Which of the model's entries are estimated. An array's name stands for all of its own."""
    fixed = [fixed] if isinstance(fixed, str) else fixed
    for name in fixed:
        require_known("parameter", name, model.domains)
    return np.array([name not in fixed and name.partition("[")[0] not in fixed for name in model.entries], bool)


def pose(salt: Array, likelihood: Likelihood, model: Model, free: Array, precision: Array, warm: Array) -> Problem:
    xp = namespace(likelihood, model)
    start = switch(xp.asarray(warm, int), [lambda: likelihood._start(model, free), lambda: model])
    rows = likelihood.rows
    is_term = rows.counts > 0
    return Problem(
        salt=xp.asarray(salt),
        likelihood=likelihood,
        model=start,
        free=free,
        ranks=index_ranks(likelihood.sample.u, rows.events),
        precision=precision,
        scale=WorkingScale.of(start, xp.asarray(typical_distance(likelihood.coords))),
        is_valid=likelihood._is_usable(free) & (is_valid_in_numpy(start) if xp is np else start.is_valid()),
        warm=warm,
        uses=xp.asarray(likelihood._uses(), float),
        terms=is_term.sum(),
        cells=(rows.events.seen & is_term[:, None]).sum(),
    )


def canonical(model: Model, free: Array) -> Model:
    """A user's correlation may expect JAX's arrays, so it gets them even where the search runs in NumPy."""
    correlation, is_free = model.correlation, model.named(free)
    if namespace(free, model) is not np:
        return dataclasses.replace(model, correlation=correlation.canonical(is_free))
    if not correlation._runs_in_numpy:
        correlation, is_free = jax.device_put((correlation, is_free))
    return dataclasses.replace(model, correlation=jax.device_get(correlation.canonical(is_free)))
