"""The chances of one question under any model: by its events if it has them, and otherwise by compiled programs."""

import math
from copy import copy
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.models.base import Model
from jaxtail.prediction.event_sampler import FULL_TOLERANCE, Chances, EventSampler, Question, Tolerance
from jaxtail.prediction.exceedance import FULL_EFFORT, MOST_COMPILED, Exceedance, exceedance_probability
from jaxtail.prediction.importance import Effort
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.threads import map_on_cores

_FOR_END, _FOR_MEAN, _ROUGH = Effort(0.012, 10, 8, 150), Effort(0.05, 5, 2, 40), Effort(1.0, 3, 2, 2)
_END_AIM, _END_WORK, _ROUGH_WORK = Tolerance(0.03, 0.1, 3e5, 3e6), 500_000, 60_000
_PLAIN_BATCH = 500_000
_RATIO_WORK, _NOISY, _LIKELIER, _POWER_AIM = 250_000, 0.25, 5.0, Tolerance(0.05, 0.15, 1e6, 1e7)
_TINIEST = 1e-295  # the samplers underflow here


def _probability(seed: Array, model: Model, u: Array, k: Array, coords: Array | None, effort: Effort) -> Exceedance:
    return exceedance_probability(jax.random.key(seed), model, u, k, coords, effort)


class JointExceedance:
    """For at least each of `counts` sites. The question's sites must be in the order of the model's."""

    def __init__(self, model: Model, question: Question, counts: np.ndarray, seed: int) -> None:
        self._model, self.question, self.counts, self.seed = model, question, counts, seed
        self.components, self._sampler = model._components(), EventSampler(question, counts, seed)
        self._precise, self._corrections = dict[str, Chances](), dict[tuple[str, float], np.ndarray]()

    def _coords(self, model: Model) -> np.ndarray | None:
        places = model.correlation._own_places() if self.question.coords is None else self.question.coords
        return None if places is None else places[self.question.sites]

    def _by_simulation(self, model: Model, effort: Effort, seed: int) -> Chances:
        (_, sites, chances, is_below), hits, rows = self.question, np.zeros(len(self.counts)), 0
        for number in range(max(effort.most // 10, 1)):
            keys, size = (np.int64(seed), np.int64(number)), _PLAIN_BATCH // len(sites)
            exceeds = (
                np.asarray(run_compiled(simulated_rows, *keys, model, self._coords(model), rows=size)) > 1 - chances
            )
            numbers = exceeds[~exceeds[:, is_below].any(axis=1)].sum(axis=1)
            hits, rows = hits + np.sum(numbers[:, None] >= self.counts, axis=0), rows + size
            if hits.min() * effort.relative_se**2 > 1:
                break
        return Chances(hits / rows, np.maximum(hits, 1) ** -0.5)

    def _compiled(self, model: Model, effort: Effort, seed: int, places: Any = slice(None)) -> Chances:
        model, (_, sites, chances, is_below) = jax.tree.map(np.float64, model), self.question
        if is_below.any() and len(sites) > 2:
            return Chances(*np.array(self._by_simulation(model, effort, seed))[:, places])
        rest, counts = (self._coords(model), effort), self.counts[places] + is_below.any()
        logs, errors = np.array(
            [run_compiled(_probability, np.int64(seed), model, 1 - chances, k, *rest) for k in counts]
        ).T
        if np.isnan(logs).any():
            named = ", ".join(f"{name} = {value:.4g}" for name, value in model.entries.items())
            raise InputError(f"The probability cannot be computed at {named}.")
        values = np.exp(logs) * (logs > math.log(_TINIEST))
        if is_below.any():  # The one site exceeds, less both.
            alone = np.maximum(chances[~is_below] - values, 0)
            values, errors = alone, errors * values / np.maximum(alone, _TINIEST)
        return Chances(values, np.where(values > 0, errors, 1 / 3))

    def _of_component(self, number: int, aim: Tolerance) -> Chances:
        model, names = self.components[number][1], [part.name for _, part in self.components]
        if (found := self._sampler.precise(model, aim, model.name in names[:number], number)) is None:
            return self._compiled(model, FULL_EFFORT, self.seed)
        missed = (found.errors > np.multiply(aim.enough, 1.1)) & (aim.most > aim.usual) & (len(names) == 1)
        # The compiled sampler is slower, but follows each of the many ways in which a very rare event can happen.
        can_follow = "field" in model.abilities and len(self.question.sites) <= MOST_COMPILED
        if missed.any() and can_follow and not self.question.is_below.any():
            found.values[missed], found.errors[missed] = self._compiled(model, FULL_EFFORT, self.seed, missed)
        return found

    def precise(self, aim: Tolerance = FULL_TOLERANCE) -> tuple[Chances, list[Chances]]:
        """Of the model, and of each of its components. Those that add little to the total get little work."""
        weights, shares = np.array([weight for weight, _ in self.components]), np.ones((1, len(self.counts)))
        if len(weights) > 1:
            known = [
                self._precise.get(part.name) or self._uncorrected(part, _ROUGH_WORK) for _, part in self.components
            ]
            shares = weights[:, None] * [each.values for each in known]
            shares = np.where(shares > 0, shares / np.maximum(shares.sum(axis=0), _TINIEST), weights[:, None] / 4)
        found = list(map_on_cores(lambda i: self._of_component(i, aim.for_shares(shares[i])), range(len(weights))))
        self._corrections.clear()
        self._precise = {part.name: each for (_, part), each in zip(self.components, found, strict=True)}
        values, errors = np.moveaxis(np.array(found), 1, 0)
        total = weights @ values
        unseen = [self._sampler.unseen.get(part.name, 0 * total) for _, part in self.components]
        spread = np.linalg.norm(weights[:, None] * np.where(values > 0, values * errors, unseen), axis=0)
        return Chances(total, np.where(total > 0, spread / np.maximum(total, _TINIEST), 1 / 3)), found

    def _uncorrected(self, model: Model, work: float) -> Chances:
        effort = _FOR_END if work == _END_WORK else _ROUGH
        return self._sampler.rough(model, work) or self._compiled(model, effort, self.seed)

    def near(self, model: Model, is_rough: bool, may_adapt: bool = False) -> Chances:
        """For other parameters of a component, once `precise` has run.

        The component's own error, with the same random numbers, is taken out.
        """
        work = _ROUGH_WORK if is_rough else _END_WORK
        if (found := self._sampler.rough(model, work, None, may_adapt)) is None:
            return self._compiled(model, _ROUGH if is_rough else _FOR_END, self.seed)
        if not is_rough and found.errors.max() > 2 * _END_AIM.enough:
            return self._sampler.precise(model, _END_AIM, anew=True) or found
        if (key := (model.name, work)) not in self._corrections:
            centre = self._uncorrected(next(part for _, part in self.components if part.name == model.name), work)
            ratios = self._precise[model.name].values / np.maximum(centre.values, _TINIEST)
            self._corrections[key] = np.where(centre.errors < 0.3, ratios, 1)
        return found._replace(values=found.values * self._corrections[key])

    def _at(self, chances: np.ndarray, work: float) -> Chances:
        """For other chances at the sites, with the same proposals and random numbers."""
        other = copy(self)
        other._sampler = copy(self._sampler)
        other.question = other._sampler.question = self.question._replace(chances=chances)
        found = np.array([other._uncorrected(part, work) for weight, part in self.components if weight > 0])
        parts = np.array([weight for weight, _ in self.components if weight > 0])[:, None] * found[:, 0]
        total = np.maximum(parts.sum(axis=0), _TINIEST)
        return Chances(total, np.where(total > _TINIEST, np.linalg.norm(parts * found[:, 1], axis=0) / total, 1))

    def ratios(self, others: np.ndarray, is_rough: bool) -> np.ndarray:
        """(sets, counts): the probabilities at other (sets, sites) chances over the question's own, after `precise`."""
        work, own = _ROUGH_WORK if is_rough else _RATIO_WORK, self.question.chances
        centre = self._at(own, work)
        found = (
            np.array([each.values for each in map_on_cores(lambda x: self._at(x, work), list(others))]) / centre.values
        )
        if (is_noisy := centre.errors > _NOISY).any():
            # Too rare for so little work. It then follows a power of the sites' chances, which is measured precisely.
            changes = np.log(others / own)[:, ~self.question.is_below].mean(axis=1, keepdims=True)
            found = np.where(is_noisy, np.exp(self._powers * changes), found)
        return found

    @cached_property
    def _powers(self) -> np.ndarray:
        likelier = np.where(self.question.is_below, 1, _LIKELIER) * self.question.chances
        other = JointExceedance(
            self._model, self.question._replace(chances=likelier.clip(max=0.9)), self.counts, self.seed
        )
        own = sum(weight * self._precise[part.name].values for weight, part in self.components)
        with np.errstate(divide="ignore", invalid="ignore"):
            powers = np.log(other.precise(_POWER_AIM)[0].values / own) / np.log(_LIKELIER)
        return np.nan_to_num(powers, nan=2, posinf=2).clip(1, 5)

    def apart(self, model: Model, number: int) -> Chances:
        """With random numbers of its own, so that the errors of many such average out."""
        found = self._sampler.rough(model, _ROUGH_WORK, number)
        return found or self._compiled(model, _FOR_MEAN, self.seed ^ number)
