"""A user's own function of each simulated data set, in plain Python."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.errors import FitError, InputError
from jaxtail.estimation.solution import Status
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.own import checked_results
from jaxtail.sweep.stage import Recipe, State

OwnEstimator = Callable[[Dataset, dict[str, Any]], Mapping[str, Any]]
# What an estimator raises for data that defeat it. Anything else is a fault in it, and stops the study.
_FAILURES = (FitError, ArithmeticError, np.linalg.LinAlgError)
_TRIALS = 5


def _estimated(estimator: OwnEstimator, world: World, settings: dict[str, Any], state: State) -> State:
    return checked_results(estimator(world.dataset(jax.tree.map(np.array, state)), dict(settings)), np)


def _or_failed(estimate: Callable[[State], State], blank: State, state: State) -> State:
    try:
        found = estimate(state)
    except _FAILURES:
        return blank
    if found.keys() != blank.keys() or any(np.shape(found[name]) != np.shape(blank[name]) for name in blank):
        raise InputError("The estimator must return the same names, with the same lengths, for every data set.")
    return found


def _blank_results(estimate: Callable[[State], State], world: World) -> State:
    """Those of a failure. Their names and shapes are found by a trial."""
    for trial in range(_TRIALS):
        try:
            found = estimate(jax.jit(world.simulation.__call__)(jax.random.key(trial), {}))
        except _FAILURES as error:
            last = error
        else:
            return {
                name: np.full(np.shape(x), Status.INVALID if name == "status" else np.nan) for name, x in found.items()
            }
    raise InputError(f"The estimator failed on each of {_TRIALS} trial data sets: {last}")


def recipe_of_estimator(estimator: OwnEstimator, world: World, settings: dict[str, Any]) -> Recipe:
    """A quantity with the name of one of the model's parameters gets its true value."""
    estimate = partial(_estimated, estimator, world, settings)
    blank = _blank_results(estimate, world)
    outputs = [name for name in blank if name != "status"]
    truths = {f"{name}_true": value for name, value in world.truth.entries.items() if name in outputs}
    known = {name: value for name, value in truths.items() if name not in outputs}
    return Recipe((world.simulation,), outputs, 0.0, known=known, finish=partial(_or_failed, estimate, blank))
