"""The verdict of `dependence_class`, beside the truth."""

from functools import partial

import numpy as np
from pydantic import Field

from jaxtail.api.dependence_class import dependence_class
from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT
from jaxtail.models.base import Model
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.analyses import DrawSeed
from jaxtail.sweep.estimators.base import EstimatorSection
from jaxtail.sweep.stage import Recipe, State

_OUTPUTS = ("probability", "right", "wrong", "finds_dependence", "finds_independence", "chi", "chi_lower", "chi_upper")


def _is_dependent(truth: Model) -> bool:
    try:
        return any(member.is_asymptotically_dependent() for _, member in truth._components())
    except NotImplementedError:
        raise InputError(f"model: {truth.name} must define is_asymptotically_dependent() to score a verdict.") from None


class ClassVerdicts(EstimatorSection):
    threshold: float | None = Field(None, ge=0.5, lt=1)

    def _replicate(self, world: World, is_dependent: bool, state: State) -> State:
        verdict = dependence_class(world.dataset(state), threshold=self.threshold, seed=int(state["seed"]))
        finds = [verdict.dependence == DEPENDENT, verdict.dependence == INDEPENDENT]
        right, wrong = finds if is_dependent else finds[::-1]
        found = verdict.probability, right, wrong, *finds, verdict.chi, *verdict.chi_interval
        return dict(zip(_OUTPUTS, found, strict=True))

    def recipe(self, world: World) -> Recipe:
        is_dependent = _is_dependent(world.truth)
        seconds = 0.02 + 1e-6 * world.design.rows * world.design.count
        known = {"probability_true": np.float64(is_dependent)}
        finish = partial(self._replicate, world, is_dependent)
        return Recipe((world.simulation, DrawSeed()), _OUTPUTS, seconds, known=known, finish=finish)
