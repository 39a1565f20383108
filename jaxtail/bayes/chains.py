"""Running chains a step at a time, so that they share the cores, report progress and can be interrupted."""

import time
from collections.abc import Callable
from itertools import count
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.bayes.target import Place, Target, evaluate_target, first_tuning, nuts_step
from jaxtail.runtime.cache import executable_for
from jaxtail.runtime.progress import Report
from jaxtail.runtime.threads import map_on_cores

_DEGREES = 4
_STATS = ("diverging", "n_steps", "step_size", "acceptance_rate", "energy")


class Chains(NamedTuple):
    """(chains, draws, ...)."""

    w: np.ndarray
    values: np.ndarray
    stats: dict[str, np.ndarray]
    seconds: float


def _propose(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.standard_normal(size) / np.sqrt(rng.chisquare(_DEGREES) / _DEGREES)


def _log_weight(place: Place) -> float:
    """The target over the multivariate t of `_propose`."""
    return place.log_density + (_DEGREES + len(place.w)) / 2 * np.log1p(place.w @ place.w / _DEGREES)


def run_chains(target: Target, chains: int, warmup: int, draws: int, seed: int, report: Report) -> Chains:
    """Each NUTS step is followed by an independent Metropolis proposal, which can cross any valley."""
    size, once, tuning = len(target.priors.names), np.int64(1), first_tuning()
    target, done, stop = jax.device_put(target), count(1), Event()
    evaluate = executable_for(evaluate_target, target, np.zeros(size), once)

    def visit(w: np.ndarray) -> Place:
        return jax.tree.map(np.asarray, evaluate(target, w, once)[0])

    origin = visit(np.zeros(size))
    step: Callable[..., Any] = executable_for(nuts_step, target, once, origin, tuning, np.True_)

    def chain(number: int) -> tuple[Any, float]:
        rng, tuned, kept, started = np.random.default_rng([seed, number]), tuning, [], 0.0
        place = visit(1.5 * rng.standard_normal(size))
        place = place if np.isfinite(place.log_density) else origin
        for turn in range(-warmup, draws):
            if stop.is_set():
                raise InterruptedError
            started = time.perf_counter() if turn == 0 else started
            move, values = jax.tree.map(np.asarray, step(target, rng.integers(2**62), place, tuned, np.bool_(turn < 0)))
            place, tuned = Place(*move[:3], values), move.tuning  # type: ignore[call-arg]
            proposal = visit(_propose(rng, size))
            if jumped := bool(_log_weight(proposal) - _log_weight(place) > -rng.exponential()):
                place = proposal
            stats = {name: getattr(move, name) for name in _STATS} | {"lp": place.log_density, "jumped": jumped}
            kept += [(place.w, place.values, stats)] * (turn >= 0)
            report("Warming up" if turn < 0 else "Sampling", 0.1 + 0.85 * next(done) / (chains * (warmup + draws)))
        return jax.tree.map(lambda *turns: np.array(turns), *kept), time.perf_counter() - started

    records, seconds = zip(*map_on_cores(chain, range(chains), stop), strict=True)
    return Chains(*jax.tree.map(lambda *each: np.array(each), *records), sum(seconds))  # type: ignore[call-arg]
