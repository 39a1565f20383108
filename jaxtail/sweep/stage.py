"""A replicate is a chain of pure stages. Each is compiled alone, so cells that share one share its compilation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtail.numerics.trees import STATIC, Pytree, take
from jaxtail.runtime.devices import QUEUED_A_LANE
from jaxtail.runtime.programs import Program
from jaxtail.runtime.progress import Report

State = dict[str, Any]

# Replicates that share a program. With more, compiling a whole search takes less time than Python's steps would.
MOST_IF_BRIEF = 100


class Stage(Pytree):
    """Leaves may change without compiling again. The last stage gives numbers, or vectors of one length."""

    keyed_on: ClassVar[tuple[str, ...]] = ("model", "design", "estimator", "settings")
    compile_seconds: ClassVar[float] = 1.0  # a rough guess, in CPU time

    def __call__(self, key: Array, state: State) -> State:
        raise NotImplementedError

    def _in_python(self) -> "InPython | None":
        """The same stage as a loop in Python, if that has much less to compile."""
        return None


# From the integers in a replicate's key, its state in NumPy, and a function that is shown each program before it runs.
InPython = Callable[[np.ndarray, State, Callable[[Program], None]], State]


class Searching(Stage):
    """Its replicates take unequal numbers of steps, so a batch queues for the `lanes`."""

    compile_seconds = 13.0

    lanes: int = field(default=1, kw_only=True, metadata=STATIC)


class Recipe(NamedTuple):
    stages: tuple[Stage, ...]
    outputs: Sequence[str]
    seconds: float  # a rough guess at one replicate's time on one core
    fits: int = 1  # in one replicate
    lanes: int = 1  # replicates worth vmapping: searches that differ in length are quicker one at a time
    known: Mapping[str, Any] = MappingProxyType({})  # the same in every replicate, as true values are
    finish: Callable[[State], State] | None = None  # a last step in Python, on one replicate
    pool: Callable[[State], State] | None = None  # further quantities, from all of a cell's replicates together
    is_searched: bool = False  # whether its estimates end a search that may stop anywhere within a tolerance
    # Gives the stages again, with whatever they need trained first. It may keep that in the study's folder.
    train: Callable[[tuple[Stage, ...], Path, Report], tuple[Stage, ...]] | None = None
    is_brief: bool = False  # whether the study has so few replicates that stages run in Python where they can

    def in_python(self, stage: Stage) -> InPython | None:
        """Only the last stage can be run so, since a later one is compiled for the shapes that this one gives."""
        return stage._in_python() if self.is_brief and stage is self.stages[-1] else None

    def with_lanes(self, lanes: int | None) -> "Recipe":
        if lanes is None or self.finish:
            return self
        stages = tuple(replace(stage, lanes=lanes) if isinstance(stage, Searching) else stage for stage in self.stages)
        queues = lanes > 1 and any(isinstance(stage, Searching) for stage in stages)
        return self._replace(stages=stages, lanes=lanes * (QUEUED_A_LANE if queues else 1))


def _key_of(seed: Array, stream: Array, replicate: Array) -> Array:
    key = jax.random.key(seed)
    for word in (*stream, replicate):
        key = jax.random.fold_in(key, word)
    return key


def key_words(seed: Array, stream: Array, replicate: Array) -> Array:
    return jax.random.key_data(_key_of(seed, stream, replicate))


def apply_stage(stage: Stage, seed: Array, stream: Array, replicates: Array, state: State) -> State:
    def one(replicate: Array, state: State) -> State:
        return stage(_key_of(seed, stream, replicate), state)

    if len(replicates) > 1:
        return jax.vmap(one)(replicates, state)
    # Under vmap a loop copies all that it carries at every turn.
    return take(one(replicates[0], take(state, 0)), None)
