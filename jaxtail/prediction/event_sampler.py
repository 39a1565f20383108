"""How much to sample for one question, and with which random numbers. `models.joint_risk.anchored` has the mathematics.

A question is asked of an estimate precisely, and of many nearby models roughly, for its interval. The nearby ones keep
the estimate's steering and meet the same random numbers. All this runs in NumPy, so that nothing waits for a compiler.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, PlainSampler, SamplerRequest
from jaxtail.models.joint_risk.anchored import TOLERABLE_VARIANCE, AnchoredEvent, Steering
from jaxtail.models.joint_risk.chance import LogChance
from jaxtail.numerics.draws import Draws, standard_normal, stratified_draws
from jaxtail.numerics.importance import BatchedSums, Sums

# Work is counted in random numbers. A round of batches shares any random material.
_BATCH_WORK = 120_000
_BATCHES_PER_ROUND = 8
# A rough answer with this relative error needs another plan, of which a family may have so many.
_NOISY = 0.5
_SPARE_PLANS = 2


class Tolerance(NamedTuple):
    """Sampling stops at the relative error `wanted`, at `enough` once `usual` work is done, or at `most` work."""

    wanted: Any = 0.005
    enough: Any = 0.015
    usual: float = 10e6
    most: float = 300e6

    def for_shares(self, shares: np.ndarray) -> "Tolerance":
        """For a part that has these shares of a sum at each count, so that the parts' errors and work add up."""
        slack = np.maximum(shares, 1e-12) ** -0.5
        largest = max(shares.max(), 0.01)
        return Tolerance(self.wanted * slack, self.enough * slack, self.usual * largest, self.most * largest)

    def is_reached(self, errors: np.ndarray, is_wanted: np.ndarray, work: float, rounds: int) -> bool:
        """Whether to stop, because the wanted errors are small enough or because they never will be."""
        if work < self.usual:
            return work >= self.most or (rounds > 3 and (errors <= self.wanted)[is_wanted].all())
        best_possible = errors * (work / self.most) ** 0.5
        is_hopeless = work >= 3 * self.usual and (best_possible > 2 * self.enough)[is_wanted].any()
        return bool(is_hopeless or work >= self.most or (errors <= self.enough)[is_wanted].all())


FULL_TOLERANCE = Tolerance()


class Question(NamedTuple):
    coords: np.ndarray | None  # of all the model's sites
    sites: np.ndarray
    chances: np.ndarray  # of each one's exceeding its level
    is_below: np.ndarray  # whether it must not


class Chances(NamedTuple):
    """For each number of sites asked about."""

    values: np.ndarray
    errors: np.ndarray  # standard errors, as shares of the values. With no hit they are 1.


class _Stage(NamedTuple):
    """A plan is a list of these, which between them serve every count."""

    steering: Steering
    serves: np.ndarray  # a mask of the counts

    def steering_for(self, sampler: ExtremeSampler) -> Steering:
        """Models of one family may differ in how many normals they use."""
        return self.steering._replace(proposal=self.steering.proposal.resized(sampler.size))


class FamilySampler:
    """For one question, at each of the `counts`, under one model and under others of its family near to it."""

    def __init__(self, model: Model, question: Question, counts: np.ndarray, seed: int) -> None:
        self.model = model
        self._question = question
        self._counts = counts
        self._seed = seed
        self._store: dict[Any, Any] = {}
        self._common_draws: dict[tuple[int, int], Draws] = {}
        self._spare_plans: list[list[_Stage]] = []

    def sampler_of(self, model: Model) -> ExtremeSampler:
        request = SamplerRequest(self._question.coords, self._question.sites, self._question.chances)
        try:
            return model._extreme_sampler(request._replace(store=self._store, seed=self._seed))
        except np.linalg.LinAlgError:  # Its correlations are not valid, and the other routes say so plainly.
            return PlainSampler.of(model, request)

    @cached_property
    def own_sampler(self) -> ExtremeSampler:
        return self.sampler_of(self.model)

    def _event(self, sampler: ExtremeSampler) -> AnchoredEvent:
        return AnchoredEvent(sampler, self._question.is_below, self._counts)

    def _new_plan(self, sampler: ExtremeSampler, stream: int) -> list[_Stage]:
        """Steer for the lowest count that is still waiting, and let that serve any higher ones that it suits."""
        rng = np.random.default_rng([self._seed, stream])
        plan = []
        is_waiting = np.ones(len(self._counts), bool)
        while is_waiting.any():
            place = int(np.flatnonzero(is_waiting)[self._counts[is_waiting].argmin()])
            steering, variances, _ = self._event(sampler).steered(rng, place)
            serves = is_waiting & (variances <= max(2 * TOLERABLE_VARIANCE, 3 * variances[place]))
            serves &= np.isfinite(variances) | np.isinf(variances[place])
            plan.append(_Stage(steering, serves))
            is_waiting &= ~serves
        return plan

    @cached_property
    def _plan(self) -> list[_Stage]:
        return self._new_plan(self.own_sampler, stream=9)

    def _sampled(
        self, sampler: ExtremeSampler, stage: _Stage, tolerance: Tolerance, rng: np.random.Generator
    ) -> LogChance:
        """In rounds, whose scatter also shows the error in the random material that each round has of its own."""
        rows = sampler.batch_size(_BATCH_WORK)
        batches = int(np.clip(tolerance.usual / 4 / _BATCH_WORK, 1, _BATCHES_PER_ROUND)) if sampler.size else 1
        total = BatchedSums()
        while True:
            # Another model's sampler may have borrowed its first material.
            is_fresh = sampler is self.own_sampler and not total.of_batches.count
            event = self._event(sampler if is_fresh else sampler.refreshed(rng.integers(2**62)))
            this_round = Sums()
            for _ in range(batches):
                this_round = this_round.plus(event.sums(stage.steering, stratified_draws(rng, sampler.size, rows)))
            total = total.plus(this_round)
            errors = np.minimum(total.relative_se, 1)
            count = total.of_points.count
            if tolerance.is_reached(errors, stage.serves, count * sampler.cost, total.of_batches.count):
                return LogChance(total.of_points.log_mean, errors, event.log_unseen(stage.steering.anchors, count))

    def precise(self, sampler: ExtremeSampler, tolerance: Tolerance, stream: int = 0) -> LogChance:
        """With a steering that is made for this sampler. Each `stream` has random numbers of its own."""
        plan = self._plan if sampler is self.own_sampler else self._new_plan(sampler, stream=9)
        rng = np.random.default_rng([self._seed, 8, stream])
        each = tolerance._replace(usual=tolerance.usual / len(plan))
        found = np.zeros((3, len(self._counts)))
        for stage in plan:
            found[:, stage.serves] = np.array(self._sampled(sampler, stage, each, rng))[:, stage.serves]
        return LogChance(log_value=found[0], relative_se=found[1], log_unseen=found[2])

    def _draws(self, dimensions: int, rows: int, stream: int | None) -> Draws:
        if stream is not None:
            return stratified_draws(np.random.default_rng([self._seed, 10, stream + 1]), dimensions, rows)
        if (dimensions, rows) not in self._common_draws:
            rng = np.random.default_rng([self._seed, 10, 0])
            anchor_choices = stratified_draws(rng, 0, rows).uniforms  # First, so that they suit any dimensions.
            self._common_draws[dimensions, rows] = Draws(standard_normal(rng, (dimensions, rows)), anchor_choices)
        return self._common_draws[dimensions, rows]

    def _by_plan(self, sampler: ExtremeSampler, plan: list[_Stage], draws: Draws) -> Chances:
        values, errors = np.zeros((2, len(self._counts)))
        for stage in plan:
            sums = self._event(sampler).sums(stage.steering_for(sampler), draws)
            values[stage.serves] = np.exp(sums.log_mean)[stage.serves]
            errors[stage.serves] = sums.relative_se[stage.serves]
        return Chances(np.minimum(values, 1), np.minimum(errors, 1))

    def rough(
        self, sampler: ExtremeSampler, work: float, stream: int | None = None, may_adapt: bool = False
    ) -> Chances:
        """Without a `stream`, models meet the same random numbers, so the ratios of their chances are more precise.

        With `may_adapt`, a model that the family's plan does not suit gets another, which later ones may share.
        """
        draws = self._draws(sampler.size, sampler.batch_size(work), stream)
        found = self._by_plan(sampler, self._plan, draws)
        if not (may_adapt and sampler.size and sampler.is_consistent):
            return found
        for number in range(_SPARE_PLANS):
            if found.errors.max() < _NOISY:
                break
            if number == len(self._spare_plans):
                self._spare_plans.append(self._new_plan(sampler, stream=12))
            other = self._by_plan(sampler, self._spare_plans[number], draws)
            is_better = (found.errors >= _NOISY) & (other.errors < found.errors)
            found = Chances(
                np.where(is_better, other.values, found.values), np.where(is_better, other.errors, found.errors)
            )
        return found
