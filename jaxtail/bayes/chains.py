"""Running chains a step at a time, so that they share the cores, report progress and can be interrupted."""

import time
from collections.abc import Callable
from functools import partial
from itertools import count
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.bayes import sampler
from jaxtail.bayes.target import Detail, Place, Target, probe_at, with_likelihood
from jaxtail.estimation.kernel import Kernel
from jaxtail.numerics.trees import take
from jaxtail.runtime.cache import executable_for, run_compiled
from jaxtail.runtime.devices import Policy
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import Tuning
from jaxtail.runtime.threads import map_on_cores

_small = partial(run_compiled, tuning=Tuning.NONE)


class Chains(NamedTuple):
    """(chains, draws, ...)."""

    w: np.ndarray
    values: np.ndarray
    stats: dict[str, np.ndarray]
    seconds: float


def kernel_of(target: Target) -> Kernel:
    return Kernel(target.likelihood, target.model, target.points.plan)


def visit(target: Target, w: np.ndarray, replicates: int = 1) -> tuple[Place, Detail]:
    probe = _small(probe_at, target, w, np.int64(replicates))
    found = kernel_of(target).answering(probe.request)(target.points.plan, probe.request)
    return jax.tree.map(np.asarray, _small(with_likelihood, target, probe, found))


def step_together(target: Target, chains: sampler.Chain) -> tuple[sampler.Chain, sampler.Stats]:
    return jax.vmap(sampler.step, (None, 0))(target, chains)


def _stepper(target: Target, chains: list[sampler.Chain]) -> tuple[Callable[[Any], Any], Any]:
    """A step of the group, and its state. One chain alone runs on the fit's own compiled likelihood."""
    if len(chains) > 1:
        state = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *chains)
        return partial(executable_for(step_together, target, state), target), state
    (chain,), plan = chains, target.points.plan
    answered = kernel_of(target).answering(chain.probe.request)
    take_in = executable_for(sampler.take_in, target, chain, answered(plan, chain.probe.request))
    return lambda chain: take_in(target, chain, answered(plan, chain.probe.request)), chain


def run_chains(
    target: Target, chains: int, warmup: int, draws: int, seed: int, policy: Policy, report: Report
) -> Chains:
    size, lanes, done, stop = len(target.priors.names), policy.lanes or 1, count(1), Event()

    def first(target: Target, number: int) -> sampler.Chain:
        place = visit(target, 1.5 * np.random.default_rng([seed, number]).standard_normal(size))[0]
        place = place if np.isfinite(place.log_density) else visit(target, np.zeros(size))[0]
        return _small(sampler.init, target, np.int64(seed), np.int64(number), place, np.int64(warmup))

    def group(index: int) -> tuple[list[Any], float]:
        numbers = range(chains)[index * lanes : (index + 1) * lanes]
        with policy.running(index):
            own = jax.device_put(jax.device_get(target))
            advance, state = _stepper(own, [first(own, number) for number in numbers])
        turns, kept, started = np.full(len(numbers), -warmup - 1), [list[Any]() for _ in numbers], 0.0
        while turns.min() < draws:
            if stop.is_set():
                raise InterruptedError
            started = started or (time.perf_counter() if turns.min() >= 0 else 0.0)
            state, stats = advance(state)
            before, turns = turns, np.atleast_1d(state.turn)
            for lane in np.flatnonzero((turns > before) & (before < draws)):
                if before[lane] >= 0:
                    found = jax.device_get((state.place, stats))
                    kept[lane].append(take(found, lane) if len(numbers) > 1 else found)
                share = next(done) / (chains * (warmup + draws + 1))
                report("Warming up" if before[lane] < 0 else "Sampling", 0.1 + 0.85 * share)
        return [_stacked(each) for each in kept], time.perf_counter() - started

    groups, seconds = zip(*map_on_cores(group, range(-(-chains // lanes)), stop), strict=True)
    place, stats = _stacked([chain for some in groups for chain in some])
    return Chains(place.w, place.values, stats._asdict() | {"lp": place.log_density}, sum(seconds))


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)
