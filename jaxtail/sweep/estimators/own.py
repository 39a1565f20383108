"""A user's own pure function of a key and settings, as a study's replicate."""

import json
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.errors import InputError
from jaxtail.estimation.solution import Status
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.stage import Recipe, Stage, State

Function = Callable[[Array, dict[str, Any]], Mapping[str, Any]]
_LANES = 32


def checked_results(result: Any, xp: Any) -> State:
    """What a user's function returned, with its `status`. `xp` is NumPy or JAX."""
    if not isinstance(result, Mapping) or not result or not all(isinstance(name, str) for name in result):
        raise InputError("The function must return a dict of named numbers or vectors.")
    found = {name: xp.asarray(value) for name, value in result.items()}
    shapes = {value.shape for value in found.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(f"The function's results must be numbers or vectors of one length, not {shapes}.")
    for name in (name for name, value in found.items() if value.dtype.kind in "OSU"):
        raise InputError(f"The function's result {name} must be a number. For one that does not exist, give NaN.")
    ok = found.pop("ok", ~xp.isnan(sum(xp.abs(value * 1.0) for value in found.values())))
    return {"status": xp.where(ok, Status.CONVERGED, Status.INVALID)} | found


class CallFunction(Stage):
    """Floats are traced. Other settings, which may decide shapes, are constants."""

    floats: dict[str, Any]
    constants: str = field(metadata=STATIC)
    function: Function = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        return checked_results(self.function(key, json.loads(self.constants) | self.floats), jnp)


def recipe_of(function: Function, settings: Mapping[str, Any]) -> Recipe:
    floats = {name: value for name, value in settings.items() if isinstance(value, float)}
    constants = json.dumps({name: settings[name] for name in sorted(settings.keys() - floats)})
    stage = CallFunction(floats, constants, function)
    outputs = jax.eval_shape(_call, stage)
    return Recipe((stage,), [name for name in outputs if name != "status"], 0.0, lanes=_LANES)


def _call(stage: Stage) -> State:
    return stage(jax.random.key(0), {})
