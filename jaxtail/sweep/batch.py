"""Computing some replicates of one cell, in a thread here or on a worker elsewhere."""

import time
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.errors import InputError, option
from jaxtail.numerics.trees import take
from jaxtail.runtime.cache import executable_for, run_compiled
from jaxtail.runtime.devices import running_on
from jaxtail.runtime.programs import Program
from jaxtail.runtime.settings import Tuning, numerical_settings
from jaxtail.sweep.stage import InPython, State, apply_stage, key_words
from jaxtail.sweep.study import Cell


class Batch(NamedTuple):
    cell: Cell
    seed: int
    replicates: range | np.ndarray
    memory: float  # bytes
    place: tuple[str, int] | None = None  # the kind of device and its number, if not the default


class Part(NamedTuple):
    replicates: range | np.ndarray
    values: dict[str, np.ndarray]  # (replicates, items)
    seconds: float  # without compiling


class _Meter:
    """Holds a batch's programs to its memory, and times the batch from when the last of them was first seen."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._programs: set[Program] = set()
        self._started = time.perf_counter()

    def admit(self, program: Program) -> None:
        if program.memory > self._memory:
            raise InputError(
                f"One replicate needs {program.memory / 1e9:.3g} GB, and each worker has {self._memory / 1e9:.3g}. "
                f"Raise {option('memory')}, or use fewer {option('workers')}."
            )
        if program not in self._programs:
            self._programs.add(program)
            self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started


def _run_in_python(
    stage: InPython, meter: _Meter, seed: np.int64, stream: np.ndarray, replicates: np.ndarray, state: State
) -> State:
    words = run_compiled(key_words, seed, stream, replicates[0], tuning=Tuning.NONE)
    found = stage(np.asarray(words), take(jax.device_get(state), 0), meter.admit)
    return {name: np.asarray(value)[None] for name, value in found.items()}


def _programs(batch: Batch, lanes: int, meter: _Meter) -> tuple[list[tuple[Any, tuple]], int]:
    """Each stage's executable and leading arguments, with as many of the lanes as the memory allows."""
    programs: list[tuple[Any, tuple]] = []
    state = State()
    for stage, stream in zip(batch.cell.recipe.stages, batch.cell.streams(), strict=True):
        leading = stage, np.int64(batch.seed), stream
        if in_python := batch.cell.recipe.in_python(stage):
            programs.append((_run_in_python, (in_python, meter, *leading[1:])))
            continue
        program = executable_for(apply_stage, *leading, np.zeros(lanes, np.uint32), state)
        if program.memory > batch.memory and lanes > 1:
            return _programs(batch, max(int(lanes * batch.memory / program.memory), 1), meter)
        meter.admit(program)
        programs.append((program, leading))
        state = program.shapes
    return programs, lanes


def compute(batch: Batch, stop: Event | None = None) -> Part:
    with numerical_settings(), running_on(batch.place):  # Float64 is set thread by thread, so on each worker too.
        meter = _Meter(batch.memory)
        programs, lanes = _programs(batch, batch.cell.recipe.lanes, meter)
        found, count = [], len(batch.replicates)
        for first in range(0, count, lanes):
            if stop is not None and stop.is_set():
                raise InterruptedError
            state, indices = State(), np.resize(np.array(batch.replicates[first : first + lanes], np.uint32), lanes)
            for program, leading in programs:
                state = program(*leading, indices, state)
            if finish := batch.cell.recipe.finish:
                state = finish(take(jax.device_get(state), 0))
            found.append({name: np.asarray(value, float).reshape(lanes, -1) for name, value in state.items()})
    values = {name: np.concatenate([some[name] for some in found])[:count] for name in found[0]}
    values |= {name: np.atleast_2d(np.asarray(value, float)) for name, value in batch.cell.recipe.known.items()}
    values.setdefault("status", np.zeros((count, 1)))
    values = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    return Part(batch.replicates, values, meter.seconds)
