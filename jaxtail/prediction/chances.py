"""The chances of one question under a model, under the models near to it, and at levels near to its own.

Extreme rows that can be steered answer it at once. A model's direct route must be compiled, so it is taken only where
the alternative is plain simulation, or where the rows have missed their accuracy. `exceedance` describes the routes.
"""

import math
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, cannot_compute
from jaxtail.models.joint_risk.chance import MOST_COMPILED, LogChance, mixture_chance
from jaxtail.numerics.importance import Effort
from jaxtail.prediction.event_sampler import FULL_TOLERANCE, Chances, FamilySampler, Question, Tolerance
from jaxtail.prediction.exceedance import FULL_EFFORT, Exceedance, exceedance_probability
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.threads import map_on_cores


class _Budget(NamedTuple):
    """What an approximate answer may spend, by extreme rows or by a direct route."""

    work: float
    effort: Effort


_ROUGH = _Budget(60_000, Effort(1.0, 3, 2, 2))
_FOR_RATIO = _Budget(250_000, _ROUGH.effort)
_FOR_MEAN = _Budget(_ROUGH.work, Effort(0.05, 5, 2, 40))
_FOR_END = _Budget(500_000, Effort(0.012, 10, 8, 150))  # of an interval
_END_TOLERANCE = Tolerance(0.03, 0.1, 3e5, 3e6)
_POWER_TOLERANCE = Tolerance(0.05, 0.15, 1e6, 1e7)
# A refit that is simulated plainly gets a larger budget if a rough one should give it some events, but under so many.
_ENOUGH_EVENTS = 100
_FOR_PLAIN_REFIT = _Budget(4 * _ROUGH.work, _ROUGH.effort)
# A refit's thousand or so extreme rows leave this share of the exceedances unseen.
_UNSEEN_SHARE = 1e-3
_NOISY_RATIO = 0.25
_NOISY_CORRECTION = 0.3
_LIKELIER = 5.0
_TINIEST = 1e-295  # the samplers underflow here
_ERROR_OF_ZERO = 1 / 3  # 100% at three standard errors


def _probability(seed: Array, model: Model, u: Array, k: Array, coords: Array | None, effort: Effort) -> Exceedance:
    return exceedance_probability(jax.random.key(seed), model, u, k, coords, effort)


@np.errstate(divide="ignore")
def _as_logs(chances: Chances) -> LogChance:
    return LogChance(np.log(chances.values), chances.errors, np.full(len(chances.values), -np.inf))


def _as_chances(found: LogChance) -> Chances:
    return Chances(np.exp(found.log_value), found.relative_se)


def _unlikeness(model: Model, other: Model) -> tuple[bool, float]:
    """Whether two models are of different families, and how far apart their numbers are."""
    if type(model) is not type(other) or model.name != other.name:
        return True, math.inf
    own, others = (np.concatenate([[], *map(np.ravel, jax.tree.leaves(each))]) for each in (model, other))
    if own.shape != others.shape:
        return False, math.inf
    return False, float(np.sum(np.abs(own - others) / (np.abs(own) + np.abs(others) + 1e-12)))


class JointExceedance:
    """For at least each of `counts` sites. The question's sites must be in the order of the model's."""

    def __init__(self, model: Model, question: Question, counts: np.ndarray, seed: int) -> None:
        self._model = model
        self.question = question
        self.counts = counts
        self.seed = seed
        self.components = model._components()
        self._weights = np.array([weight for weight, _ in self.components])
        # These are all by the member's number, as members may share a name or a class.
        self._families = [FamilySampler(member, question, counts, seed) for _, member in self.components]
        self._precise: list[Chances] = []
        self._corrections: dict[tuple[int, _Budget], np.ndarray] = {}

    def _member_like(self, model: Model) -> int:
        """The member of which a model is a refit. A wrong guess would cost precision, and would bring no bias."""
        members = [member for _, member in self.components]
        of_its_class = [number for number, member in enumerate(members) if type(member) is type(model)]
        if len(of_its_class) == 1:
            return of_its_class[0]
        return min(range(len(members)), key=lambda number: _unlikeness(model, members[number]))

    def _has_direct_route(self, model: Model) -> bool:
        """No such route can keep sites below their levels, except by subtraction for a pair."""
        sites = len(self.question.sites)
        return model._direct_route(sites) is not None and (sites == 2 or not self.question.is_below.any())

    def _goes_directly(self, model: Model, sampler: ExtremeSampler) -> bool:
        return not sampler.size and self._has_direct_route(model)

    def _directly(self, model: Model, chances: np.ndarray, counts: np.ndarray, effort: Effort, seed: int) -> Chances:
        is_below = self.question.is_below
        model = jax.tree.map(np.float64, model)
        coords = model.correlation._places_of(self.question.coords, self.question.sites)
        found = [
            run_compiled(_probability, np.int64(seed), model, 1 - chances, k, coords, effort)
            for k in counts + is_below.any()
        ]
        logs, errors = np.array(found).T
        if np.isnan(logs).any():
            raise cannot_compute(model)
        values = np.exp(logs) * (logs > math.log(_TINIEST))
        if is_below.any():  # The one site exceeds, less both.
            alone = np.maximum(chances[~is_below] - values, 0)
            errors = errors * values / np.maximum(alone, _TINIEST)
            values = alone
        return Chances(values, np.where(values > 0, errors, _ERROR_OF_ZERO))

    def _precisely(self, number: int, tolerance: Tolerance) -> LogChance:
        family = self._families[number]
        model = family.model
        chances = self.question.chances
        if self._goes_directly(model, family.own_sampler):
            return _as_logs(self._directly(model, chances, self.counts, FULL_EFFORT, self.seed))
        found = family.precise(family.own_sampler, tolerance, stream=number)
        # The direct route is slower, but follows each of the many ways in which a very rare event can happen.
        is_missed = found.relative_se > 1.1 * tolerance.enough
        is_worth_compiling = len(self.components) == 1 and tolerance.most > tolerance.usual
        is_within_reach = len(chances) <= MOST_COMPILED and not self.question.is_below.any()
        if is_missed.any() and is_worth_compiling and is_within_reach and self._has_direct_route(model):
            direct = _as_logs(self._directly(model, chances, self.counts[is_missed], FULL_EFFORT, self.seed))
            found.log_value[is_missed] = direct.log_value
            found.relative_se[is_missed] = direct.relative_se
        return found

    def _roughly(self, number: int, chances: np.ndarray, budget: _Budget) -> Chances:
        """For a member itself, at any chances of the sites, with the random numbers that its refits meet."""
        family = self._families[number]
        if self._goes_directly(family.model, family.own_sampler):
            return self._directly(family.model, chances, self.counts, budget.effort, self.seed)
        return family.rough(family.own_sampler.at(chances), budget.work)

    def _shares(self, guesses: np.ndarray | None) -> np.ndarray:
        """(members, counts): about how much of the total each member gives."""
        if len(self.components) == 1:
            return np.ones((1, len(self.counts)))
        if guesses is None:
            members = range(len(self.components))
            known = self._precise or [self._roughly(number, self.question.chances, _ROUGH) for number in members]
            guesses = np.array([each.values for each in known])
        parts = self._weights[:, None] * guesses
        return np.where(parts > 0, parts / np.maximum(parts.sum(axis=0), _TINIEST), self._weights[:, None] / 4)

    def precise(
        self, tolerance: Tolerance = FULL_TOLERANCE, guesses: np.ndarray | None = None
    ) -> tuple[Chances, list[Chances]]:
        """Of the model, and of each of its members. Those that add little to the total get little work.

        That is judged by any `guesses` at the (members, counts) chances, or else by a rough answer.
        """
        tolerances = [tolerance.for_shares(shares) for shares in self._shares(guesses)]
        found = list(map_on_cores(lambda number: self._precisely(number, tolerances[number]), range(len(tolerances))))
        self._precise = [_as_chances(member) for member in found]
        self._corrections.clear()
        values, errors = _as_chances(mixture_chance(self._weights, found))
        return Chances(values, np.where(values > 0, errors, _ERROR_OF_ZERO)), self._precise

    def _correction(self, number: int, budget: _Budget) -> np.ndarray:
        """A member's precise chances over its rough ones."""
        if (number, budget) not in self._corrections:
            rough = self._roughly(number, self.question.chances, budget)
            ratios = self._precise[number].values / np.maximum(rough.values, _TINIEST)
            self._corrections[number, budget] = np.where(rough.errors < _NOISY_CORRECTION, ratios, 1)
        return self._corrections[number, budget]

    def near(self, model: Model, is_rough: bool, may_adapt: bool = False) -> Chances:
        """For other parameters of a member, once `precise` has run.

        The member's own error, with the same random numbers, is taken out. With `may_adapt`, a model whose answer would
        be noisy is steered anew or, if it cannot be, gets more rows.
        """
        number = self._member_like(model)
        family = self._families[number]
        sampler = family.sampler_of(model)
        budget = _ROUGH if is_rough else _FOR_END
        if self._goes_directly(model, sampler):
            return self._directly(model, self.question.chances, self.counts, budget.effort, self.seed)
        if may_adapt and not sampler.size:
            expected_events = sampler.batch_size(budget.work) * self._precise[number].values.min()
            budget = _FOR_PLAIN_REFIT if is_rough and 0 < expected_events < _ENOUGH_EVENTS else budget
        found = family.rough(sampler, budget.work, may_adapt=may_adapt)
        if not is_rough and sampler.size and found.errors.max() > 2 * _END_TOLERANCE.enough:
            return _as_chances(family.precise(sampler, _END_TOLERANCE))
        return found._replace(values=found.values * self._correction(number, budget))

    def apart(self, model: Model, number: int) -> Chances:
        """With random numbers of its own for each `number`, so that the errors of many such average out."""
        family = self._families[self._member_like(model)]
        sampler = family.sampler_of(model)
        if self._goes_directly(model, sampler):
            return self._directly(model, self.question.chances, self.counts, _FOR_MEAN.effort, self.seed ^ number)
        return family.rough(sampler, _FOR_MEAN.work, stream=number)

    def log_unseen(self, ceilings: np.ndarray) -> np.ndarray:
        """The log of how likely each event could be although a rough `near` drew none. No model passes `ceilings`."""
        bounds = ceilings + math.log(_UNSEEN_SHARE)
        for family in self._families:
            sampler = family.own_sampler
            if not sampler.size and not self._has_direct_route(family.model):
                # With no event in n plain rows, the upper 95% limit is 3 / n.
                bounds = np.maximum(bounds, math.log(3 / sampler.batch_size(_ROUGH.work)))
        return bounds

    def _at(self, chances: np.ndarray, budget: _Budget) -> Chances:
        """For other chances at the sites, with the same steering and random numbers."""
        present = np.flatnonzero(self._weights > 0).tolist()
        members = [_as_logs(self._roughly(number, chances, budget)) for number in present]
        values, errors = _as_chances(mixture_chance(self._weights[present], members))
        return Chances(np.maximum(values, _TINIEST), np.where(values > _TINIEST, errors, 1))

    def ratios(self, others: np.ndarray, is_rough: bool) -> np.ndarray:
        """(sets, counts): the probabilities at other (sets, sites) chances over the question's own, after `precise`."""
        budget = _ROUGH if is_rough else _FOR_RATIO
        own = self.question.chances
        centre = self._at(own, budget)
        found = np.array(list(map_on_cores(lambda chances: self._at(chances, budget).values, list(others))))
        ratios = found / centre.values
        is_noisy = centre.errors > _NOISY_RATIO
        if is_noisy.any():
            # Too rare for so little work. It then follows a power of the sites' chances, which is measured precisely.
            changes = np.log(others / own)[:, ~self.question.is_below].mean(axis=1, keepdims=True)
            ratios = np.where(is_noisy, np.exp(self._powers * changes), ratios)
        return ratios

    @cached_property
    def _powers(self) -> np.ndarray:
        """d log P / d log p at each count, where P is the event's chance and p that of each site."""
        likelier = np.where(self.question.is_below, 1, _LIKELIER) * self.question.chances
        question = self.question._replace(chances=likelier.clip(max=0.9))
        other, _ = JointExceedance(self._model, question, self.counts, self.seed).precise(_POWER_TOLERANCE)
        own = self._weights @ [member.values for member in self._precise]
        with np.errstate(divide="ignore", invalid="ignore"):
            powers = np.log(other.values / own) / np.log(_LIKELIER)
        return np.nan_to_num(powers, nan=2, posinf=2).clip(1, 5)
