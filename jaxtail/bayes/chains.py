"""Running chains a step at a time, so that they share the cores, report progress and can be interrupted."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.bayes import sampler
from jaxtail.bayes.target import LikelihoodTerms, PosteriorPoint, Target, prior_at, with_likelihood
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


def posterior_at(target: Target, w: np.ndarray, replicates: int = 1) -> tuple[PosteriorPoint, LikelihoodTerms]:
    """The log posterior and its gradient at one point, and the likelihood's part in them."""
    pending = _small(prior_at, target, w, np.int64(replicates))
    run_likelihood = kernel_of(target).answering(pending.request)
    found = run_likelihood(target.points.plan, pending.request)
    return jax.tree.map(np.asarray, _small(with_likelihood, target, pending, found))


def step_together(target: Target, chains: sampler.Chain) -> tuple[sampler.Chain, sampler.Stats]:
    return jax.vmap(sampler.step, (None, 0))(target, chains)


def _stepper(target: Target, chains: list[sampler.Chain]) -> tuple[Callable[[Any], Any], Any]:
    """A step of the group, and its state. One chain alone runs on the fit's own compiled likelihood."""
    if len(chains) > 1:
        state = jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *chains)
        return partial(executable_for(step_together, target, state), target), state
    (chain,) = chains
    run_likelihood = partial(kernel_of(target).answering(chain.pending.request), target.points.plan)
    take_in = executable_for(sampler.take_in, target, chain, run_likelihood(chain.pending.request))
    return lambda chain: take_in(target, chain, run_likelihood(chain.pending.request)), chain


def _first_state(target: Target, seed: int, number: int, warmup: int) -> sampler.Chain:
    """A chain at a random, overdispersed point, or at the centre if the density there is not finite."""
    size = len(target.priors.names)
    start, _ = posterior_at(target, 1.5 * np.random.default_rng([seed, number]).standard_normal(size))
    if not np.isfinite(start.log_density):
        start, _ = posterior_at(target, np.zeros(size))
    return _small(sampler.init, target, np.int64(seed), np.int64(number), start, np.int64(warmup))


def run_chains(
    target: Target, chains: int, warmup: int, draws: int, seed: int, policy: Policy, report: Report
) -> Chains:
    """Sample in groups of `policy.lanes` chains. The groups run side by side, and a group's chains in lock step."""
    lanes = policy.lanes or 1
    draws_done = count(1)
    stop = Event()

    def run_group(index: int) -> tuple[list[Any], float]:
        """Each chain's draws with their statistics, and the seconds taken after the warm-up."""
        numbers = range(chains)[index * lanes : (index + 1) * lanes]
        with policy.running(index):
            on_device = jax.device_put(jax.device_get(target))
            advance, state = _stepper(on_device, [_first_state(on_device, seed, number, warmup) for number in numbers])
        turns = np.full(len(numbers), -warmup - 1)
        kept: list[list[Any]] = [[] for _ in numbers]
        started = 0.0
        while turns.min() < draws:
            if stop.is_set():
                raise InterruptedError
            if not started and turns.min() >= 0:
                started = time.perf_counter()
            state, stats = advance(state)
            before = turns
            turns = np.atleast_1d(state.turn)
            for lane in np.flatnonzero((turns > before) & (before < draws)):
                if before[lane] >= 0:
                    found = jax.device_get((state.current, stats))
                    kept[lane].append(take(found, lane) if len(numbers) > 1 else found)
                share = next(draws_done) / (chains * (warmup + draws + 1))
                report("Warming up" if before[lane] < 0 else "Sampling", 0.1 + 0.85 * share)
        return [_stacked(each) for each in kept], time.perf_counter() - started

    groups, seconds = zip(*map_on_cores(run_group, range(math.ceil(chains / lanes)), stop), strict=True)
    points, stats = _stacked([chain for group in groups for chain in group])
    return Chains(points.w, points.values, stats._asdict() | {"lp": points.log_density}, sum(seconds))


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)
