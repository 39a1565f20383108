"""The chance of a joint event, from a model's events given that one site exceeds.

Some site among the anchors must exceed. So an anchor is picked in proportion to its chance, and an event in which N
anchors exceed counts 1 / N (Owen, Maximov and Chertkov 2019). Where few such events qualify, the mean of their normal
scores is moved towards those that do, by the cross-entropy method.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest

# Work is counted in random numbers. An event costs this many more than it uses.
_OVERHEAD, _BATCH, _ROUND = 14, 150_000, 1_200_000
_FEWEST_EVENTS, _PILOT, _ELITE, _MOST_ADAPTATIONS = 1000, 3000, 0.15, 14
# This share of the events is never moved, which bounds the weights.
_UNMOVED = 0.15
# A relative variance, for one event, that is not worth improving on; and one that calls for other routes.
_TOLERABLE, _TROUBLESOME = 15.0, 60.0
# A rough answer with this relative error needs another proposal, of which a family may have so many.
_NOISY, _MOST_PLANS = 0.5, 3
_GOLDEN = (5**0.5 - 1) / 2


class Tolerance(NamedTuple):
    """Sampling stops at the relative error `wanted`, at `enough` once `usual` work is done, or at `most` work."""

    wanted: Any = 0.005
    enough: Any = 0.015
    usual: float = 10e6
    most: float = 300e6

    def for_shares(self, shares: np.ndarray) -> "Tolerance":
        """For a part that has these shares of a sum at each count, so that the parts' errors and work add up."""
        slack, largest = np.maximum(shares, 1e-12) ** -0.5, max(shares.max(), 0.01)
        return Tolerance(self.wanted * slack, self.enough * slack, self.usual * largest, self.most * largest)


FULL_TOLERANCE = Tolerance()


class Question(NamedTuple):
    coords: np.ndarray | None  # of all the model's sites
    sites: np.ndarray
    chances: np.ndarray  # of each one's exceeding its level
    is_below: np.ndarray  # whether it must not


class Chances(NamedTuple):
    """For each number of sites asked about."""

    values: np.ndarray
    errors: np.ndarray  # standard errors, as shares of the values. With no hit they are 1 or more.


class _Proposal(NamedTuple):
    anchors: np.ndarray
    shift: np.ndarray | None


class _Trial(NamedTuple):
    proposal: _Proposal
    variances: np.ndarray  # relative, for one event, at each count
    value: float  # at the count that it is for


def _chances(sums: np.ndarray, count: int) -> Chances:
    with np.errstate(divide="ignore", invalid="ignore"):
        return Chances(sums[0] / count, np.nan_to_num(np.sqrt(np.abs(sums[1] / sums[0] ** 2 - 1 / count)), nan=np.inf))


class EventSampler:
    """For one question, and for at least each of `counts` sites. It remembers how it sampled each family of model."""

    def __init__(self, question: Question, counts: np.ndarray, seed: int) -> None:
        self.question, self.counts, self.seed = question, counts, seed
        self._above = np.flatnonzero(~question.is_below)
        self._proposals: dict[str, list[tuple[_Proposal, np.ndarray]]] = {}
        self._spares: dict[str, list[list[tuple[_Proposal, np.ndarray]]]] = {}
        # By family, the largest chance that could have gone unseen at each count.
        self.unseen: dict[str, np.ndarray] = {}
        self._common: dict[tuple[int, int], np.ndarray] = {}
        self._store: dict[Any, Any] = {}

    def events(self, model: Model, turn: int | None = None) -> ExtremeSampler | None:
        """Each `turn` has its own random material. With none, it is shared with other models."""
        store, seed = (self._store, self.seed) if turn is None else ({}, self.seed ^ (turn + 1) << 20)
        try:
            return model._events(SamplerRequest(*self.question[:3], store, seed))
        except np.linalg.LinAlgError:
            return None

    def _anchors(self, k: int) -> np.ndarray:
        """Of any k sites, one is among all but the k − 1 likeliest. Those about as rare join, to treat like as like."""
        chances = self.question.chances[self._above]
        return self._above[chances <= 2 * np.sort(chances)[-k]]

    def _draw(
        self, events: ExtremeSampler, proposal: _Proposal, scores: np.ndarray, start: float
    ) -> tuple[Any, Any, Any]:
        """The events' gaps, weights and scores."""
        (anchors, shift), count = proposal, scores.shape[1]
        shares = np.cumsum(self.question.chances[anchors])
        site = anchors[np.searchsorted(shares[:-1], (start + _GOLDEN * np.arange(count)) % 1 * shares[-1])]
        weights = np.full(count, shares[-1])
        if shift is not None:
            shift, kept = np.pad(shift, (0, events.size))[: events.size], int(_UNMOVED * count)
            scores = scores + shift[:, None] * (np.arange(count) >= kept)
            ratios = np.exp(np.minimum((shift @ scores).astype(float) - shift @ shift / 2, 600))
            weights *= count / (kept + (count - kept) * ratios)
        gaps = events.draw(site, scores)
        gaps[site, np.arange(count)] = np.maximum(gaps[site, np.arange(count)], 1e-9)
        return gaps, weights / np.count_nonzero(gaps[anchors] > 0, axis=0), scores

    def _sums(self, gaps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(2, counts): of the weights, and of their squares, over the events that qualify."""
        exceeds = gaps > 0
        numbers = np.count_nonzero(exceeds, axis=0) * ~exceeds[self.question.is_below].any(axis=0)
        by_number = np.array([np.bincount(numbers, part, len(gaps) + 1) for part in (weights, weights**2)])
        return np.cumsum(by_number[:, ::-1], axis=1)[:, ::-1][:, self.counts]

    def _adapted(self, events: ExtremeSampler, place: int, rng: np.random.Generator) -> _Trial:
        """The best proposal found for one of the counts.

        One shift cannot suit every anchor of a very rare event, so then the fewest anchors are tried, by each route.
        """
        k = int(self.counts[place])
        best = self._improved(events, _Proposal(self._anchors(k), None), place, rng)
        if events.routes is None or best.variances[place] < _TROUBLESOME:
            return best
        fewest = self._above[np.argsort(self.question.chances[self._above], kind="stable")[: len(self._above) - k + 1]]
        starts = np.array([events.routes(site) for site in fewest], np.float32).mean(axis=0)
        others = (self._improved(events, _Proposal(fewest, start), place, rng) for start in starts)
        # A proposal that misses a route gives too little, however steady it looks.
        return max(best, *others, key=lambda trial: trial.value / (1 + 3 * (trial.variances[place] / _PILOT) ** 0.5))

    def _improved(self, events: ExtremeSampler, proposal: _Proposal, place: int, rng: np.random.Generator) -> _Trial:
        k, tried, settled = int(self.counts[place]), [], 0
        for _ in range(_MOST_ADAPTATIONS):
            scores = rng.standard_normal((events.size, _PILOT), np.float32)
            gaps, weights, scores = self._draw(events, proposal, scores, rng.random())
            values, errors = _chances(self._sums(gaps, weights), _PILOT)
            variances = errors**2 * _PILOT
            tried.append(_Trial(proposal, np.where(self.counts >= k, variances, np.inf), values[place]))
            margins = np.partition(gaps[self._above], -k, axis=0)[-k]
            margins = np.minimum(margins, -gaps[self.question.is_below].max(axis=0, initial=-np.inf))
            settled += (bar := min(np.quantile(margins, 1 - _ELITE), 0)) == 0 or variances[place] < _PILOT / 60
            if variances[place] < _TOLERABLE / (1 + 3 * (len(tried) > 1)) or settled > 2:
                break
            elite = margins >= (0 if variances[place] < _PILOT / 60 else bar)
            # The largest weights are capped, as a few events would otherwise decide.
            shares = np.minimum(weights[elite], np.quantile(weights[elite], 0.95)) + 1e-300
            shift = scores[:, elite] @ (shares := shares / shares.sum())
            # In many dimensions much of the mean is noise, which is shrunk away as by James and Stein.
            shift[2:] *= max(1 - (len(shift) - 2) * (shares @ shares) / (shift[2:] @ shift[2:] + 1e-9), 0)
            proposal = proposal._replace(shift=shift.astype(np.float32))
        return min(reversed(tried), key=lambda trial: trial.variances[place])

    def _plan(self, events: ExtremeSampler, rng: np.random.Generator) -> list[tuple[_Proposal, np.ndarray]]:
        """Proposals, each with the counts that it serves."""
        plan, waiting = [], np.ones(len(self.counts), bool)
        while waiting.any():
            place = int(np.flatnonzero(waiting)[self.counts[waiting].argmin()])
            proposal, variances, _ = self._adapted(events, place, rng)
            served = waiting & (variances <= max(2 * _TOLERABLE, 3 * variances[place]))
            served &= np.isfinite(variances) | np.isinf(variances[place])
            plan.append((proposal, served))
            waiting &= ~served
        return plan

    def _sample(self, model: Model, proposal: _Proposal, served: np.ndarray, aim: Tolerance, rng: Any) -> Chances:
        """In rounds, whose scatter also shows the error in the random material that each round has of its own."""
        rounds, count, work = list[np.ndarray](), 0, 0.0
        while True:
            events = self.events(model, len(rounds))
            assert events is not None
            size = max(_BATCH // (events.size + _OVERHEAD), _FEWEST_EVENTS)
            sums = np.zeros((2, len(self.counts)))
            for _ in range(int(np.clip(aim.usual / 4, _BATCH, _ROUND)) // _BATCH):
                scores = rng.standard_normal((events.size, size), np.float32)
                sums += self._sums(*self._draw(events, proposal, scores, rng.random())[:2])
                count, work = count + size, work + size * (events.size + _OVERHEAD)
            rounds.append(sums)
            values, errors = _chances(np.sum(rounds, axis=0), count)
            if len(rounds) > 3:
                totals = np.array(rounds)[:, 0]
                errors = np.maximum(errors, totals.std(axis=0) / (totals.mean(axis=0) * len(rounds) ** 0.5 + 1e-300))
            errors = np.minimum(errors, 1)
            is_hopeless = work >= 3 * aim.usual and (errors * (work / aim.most) ** 0.5 > 2 * aim.enough)[served].any()
            is_good = (errors <= (aim.enough if work >= aim.usual else aim.wanted))[served].all()
            if (is_good and (len(rounds) > 3 or work >= aim.usual)) or is_hopeless or work >= aim.most:
                least = self.question.chances[proposal.anchors].sum() / (count * self.counts)
                self.unseen.setdefault(model.name, np.zeros(len(least)))[served] = least[served]
                return Chances(values, errors)

    def precise(self, model: Model, aim: Tolerance, anew: bool = False, stream: int = 0) -> Chances | None:
        """None for a model with no such events. `anew` adapts to this model, rather than to the first of its family."""
        rng = np.random.default_rng([self.seed, 8, stream])
        if (plan := self._plan_for(model, anew)) is None:
            return None
        found = np.zeros((2, len(self.counts)))
        for proposal, served in plan:
            own = aim._replace(usual=aim.usual / len(plan))
            found[:, served] = np.array(self._sample(model, proposal, served, own, rng))[:, served]
        return Chances(*found)

    def _plan_for(self, model: Model, anew: bool = False) -> list[tuple[_Proposal, np.ndarray]] | None:
        if not anew and model.name in self._proposals:
            return self._proposals[model.name]
        if (events := self.events(model)) is None:
            return None
        plan = self._plan(events, np.random.default_rng([self.seed, 9]))
        self._proposals.setdefault(model.name, plan)
        return plan

    def rough(self, model: Model, work: float, stream: int | None = None, may_adapt: bool = False) -> Chances | None:
        """Without a `stream`, models meet the same random numbers, so the ratios of their chances are more precise.

        With `may_adapt`, one that its family's proposal does not suit gets another, which later ones may share.
        """
        if (plan := self._plan_for(model)) is None or (events := self.events(model)) is None:
            return None
        # The count ignores how many scores this model uses, which may differ within its family.
        count = max(int(work / (len(self.question.sites) + _OVERHEAD)), _FEWEST_EVENTS)
        if stream is not None or (scores := self._common.get((events.size, count))) is None:
            rng = np.random.default_rng([self.seed, 10, 0 if stream is None else stream + 1])
            scores = rng.standard_normal((events.size, count), np.float32)
        if stream is None:
            self._common[events.size, count] = scores

        def by_plan(plan: list[tuple[_Proposal, np.ndarray]]) -> np.ndarray:
            found = np.zeros((2, len(self.counts)))
            for proposal, served in plan:
                sums = self._sums(*self._draw(events, proposal, scores, 0.5)[:2])
                found[:, served] = np.minimum(_chances(sums, count), 1)[:, served]
            return found

        found, spares = by_plan(plan), self._spares.setdefault(model.name, [])
        for number in range(_MOST_PLANS - 1 if may_adapt and events.routes else 0):
            if found[1].max() < _NOISY:
                break
            if number == len(spares):
                spares.append(self._plan(events, np.random.default_rng([self.seed, 12])))
            found = np.where((found[1] >= _NOISY) & ((other := by_plan(spares[number]))[1] < found[1]), other, found)
        return Chances(*found)
