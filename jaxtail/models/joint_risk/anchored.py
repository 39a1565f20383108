"""The chance that at least k sites exceed, as a weighted share of a model's extreme rows. In NumPy or JAX.

Where few of those rows qualify, their normals are shifted towards the ones that do. The shift is found by the
cross-entropy method: each step moves it to the mean of the rows that came nearest to qualifying.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.models.events import ExtremeRows, ExtremeSampler, SamplerRequest, count_sites
from jaxtail.models.joint_risk.chance import LogChance
from jaxtail.numerics.arrays import is_known, kth_largest, namespace, sum_by_bin, while_loop
from jaxtail.numerics.draws import Draws, Key, fold_in, stratified_draws
from jaxtail.numerics.importance import Effort, Proposal, Proposed, Sums, integrate, moved_towards, propose
from jaxtail.numerics.trees import select

# A row costs the square of the number of sites, so among very many a pilot has fewer.
_PILOT_VALUES = 2_000_000
_FEWEST_PILOT_ROWS = 1000
_MOST_PILOT_ROWS = 3000
_MOST_STEPS = 14
_NEAREST_SHARE = 0.15  # of a pilot's rows, which a step moves towards
_UNMOVED = 0.15
_LOG_LUCK = np.log(10)  # the most that a pilot's value is put down to chance
# Relative variances of one row: one that is not worth improving on, and one that calls for other routes.
TOLERABLE_VARIANCE = 15.0
_TROUBLESOME_VARIANCE = 60.0
# With the equal of so many qualifying rows in a pilot, a step moves towards those alone.
_WORKABLE_ROWS = 60


class Steering(NamedTuple):
    """How rows are proposed for one question."""

    anchors: Any
    proposal: Proposal


class Pilot(NamedTuple):
    """What a small sample showed of a steering."""

    steering: Steering
    variances: Any  # relative, of one row, at each count
    log_value: Any  # at the count that it is for


class _Search(NamedTuple):
    step: Any
    proposal: Proposal
    best: Pilot
    steps_on_target: Any
    is_checking: Any  # whether the steps are over, and the best of them is being tried afresh
    is_done: Any


class _Attempts(NamedTuple):
    number: Any
    best: Pilot
    is_needed: Any


class AnchoredEvent(NamedTuple):
    """That at least k sites exceed and none of those that must stay below does, for each k among the `counts`."""

    sampler: ExtremeSampler
    is_below: Any
    counts: Any

    @property
    def _pilot_rows(self) -> int:
        return int(np.clip(_PILOT_VALUES // len(self.is_below), _FEWEST_PILOT_ROWS, _MOST_PILOT_ROWS))

    def _weighted_rows(self, steering: Steering, draws: Draws) -> tuple[Proposed, ExtremeRows, Any]:
        """The steered draws, their rows, and what each row adds to the mean if it qualifies."""
        proposed = propose(steering.proposal, draws)
        rows = self.sampler.rows(steering.anchors, proposed.draws)
        ratios = namespace(rows.weights).exp(proposed.log_ratios)
        return proposed, rows, self.sampler.rate(steering.anchors) * rows.weights * ratios

    @np.errstate(divide="ignore")
    def _sums_of(self, rows: ExtremeRows, weights: Any) -> Sums:
        xp = namespace(weights)
        numbers = count_sites(rows.exceeds) * ~rows.exceeds[self.is_below].any(axis=0)

        def log_sums(terms: Any) -> Any:
            by_number = sum_by_bin(numbers, terms, len(self.is_below) + 1)
            return xp.log(xp.cumsum(by_number[::-1])[::-1][self.counts])

        return Sums(len(weights), log_sums(weights), log_sums(weights**2))

    def sums(self, steering: Steering, draws: Draws) -> Sums:
        """Over one batch of rows, at each count."""
        _, rows, weights = self._weighted_rows(steering, draws)
        return self._sums_of(rows, weights)

    def log_unseen(self, anchors: Any, rows: Any) -> Any:
        """The log of the chance that one qualifying row among so many would give, at each count."""
        weight = 1 / self.counts if self.sampler.size else 1 + 0 * self.counts
        return namespace(self.sampler.chances).log(self.sampler.rate(anchors) * weight / rows)

    def _anchors(self, k: Any) -> tuple[Any, Any]:
        """The usual anchors and the fewest. Of any k sites, one is among all but the k − 1 likeliest.

        Usually the sites that are about as rare join those, so that like is treated as like.
        """
        xp = namespace(self.sampler.chances)
        chances = xp.where(self.is_below, np.inf, self.sampler.chances)
        order = xp.argsort(chances, stable=True)
        last = np.count_nonzero(~self.is_below) - k
        return chances <= 2 * chances[order[last]], xp.argsort(order) <= last

    def _nearness(self, gaps: Any, k: Any) -> Any:
        """How far each row is inside the event. It is negative outside."""
        enough = kth_largest(gaps[~self.is_below], k)
        return namespace(gaps).minimum(enough, -gaps[self.is_below].max(axis=0, initial=-np.inf))

    def _untried(self, anchors: Any, start: Any) -> Pilot:
        variances = namespace(start).full(len(self.counts), np.inf)
        return Pilot(Steering(anchors, Proposal.around(start, _UNMOVED)), variances, -np.inf)

    def _searched(self, key: Key, anchors: Any, start: Any, place: int) -> Pilot:
        """The shift with the least variance among the steps of the cross-entropy method.

        The best of many noisy pilots has been lucky, so its value is then measured again.
        """
        xp = namespace(self.sampler.chances)
        k = self.counts[place]

        def advance(search: _Search) -> _Search:
            steering = Steering(anchors, search.proposal)
            draws = stratified_draws(fold_in(key, search.step), self.sampler.size, self._pilot_rows)
            proposed, rows, weights = self._weighted_rows(steering, draws)
            sums = self._sums_of(rows, weights)
            variances = xp.where(self.counts >= k, sums.relative_se**2 * self._pilot_rows, np.inf)
            variance = variances[place]
            pilot = Pilot(steering, variances, sums.log_mean[place])
            best = select(variance <= search.best.variances[place], pilot, search.best)
            # A second pilot that sees nothing does not undo what the first one saw.
            checked = search.best._replace(log_value=xp.maximum(pilot.log_value, search.best.log_value - _LOG_LUCK))
            best = select(search.is_checking, checked, best)
            # Once a shift is in use it costs nothing more, so it is worth refining further.
            is_good = variance < xp.where(search.step == 0, TOLERABLE_VARIANCE, TOLERABLE_VARIANCE / 4)
            is_done = is_good | search.is_checking
            if is_known(is_done):
                return search._replace(best=best, is_done=is_done)

            nearness = self._nearness(rows.gaps, k)
            is_workable = variance < self._pilot_rows / _WORKABLE_ROWS
            bar = xp.where(is_workable, 0, xp.quantile(nearness, 1 - _NEAREST_SHARE).clip(max=0))
            moved = _moved_to_nearest(search.proposal, proposed, weights, nearness >= bar)
            on_target = search.steps_on_target + (bar == 0)
            is_last = (on_target > 2) | (search.step + 1 == _MOST_STEPS)
            is_done |= is_last & (best.variances[place] < _TROUBLESOME_VARIANCE)
            proposal = select(is_last, best.steering.proposal, moved)
            return _Search(search.step + 1, proposal, best, on_target, is_last, is_done)

        untried = self._untried(anchors, start)
        search = _Search(0, untried.steering.proposal, untried, 0, np.False_, np.False_)
        return while_loop(xp, lambda search: ~search.is_done, advance, search).best

    def steered(self, key: Key, place: int) -> Pilot:
        """The best steering that is found for one of the counts.

        The usual anchors are tried first. One shift cannot suit every anchor of a very rare event, so then the fewest
        anchors are tried, by each route. That needs a consistent sampler, whose answer does not depend on its anchors.
        """
        sampler = self.sampler
        xp = namespace(sampler.chances)
        usual, fewest = self._anchors(self.counts[place])
        untried = self._untried(usual, xp.zeros(sampler.size))
        if not sampler.size:
            return untried
        most = 1 + sampler.route_count if sampler.is_consistent else 1

        def log_lower_bound(pilot: Pilot) -> Any:
            """A steering that misses a route gives too little, however steady it looks."""
            return pilot.log_value - 2 * xp.sqrt(pilot.variances[place] / self._pilot_rows)

        def attempt(attempts: _Attempts) -> _Attempts:
            number, best, is_needed = attempts
            is_first = number == 0
            start = sampler.route(xp.maximum(number - 1, 0), fewest)
            found = self._searched(fold_in(key, number), xp.where(is_first, usual, fewest), start, place)
            best = select(is_first | (log_lower_bound(found) > log_lower_bound(best)), found, best)
            is_needed = xp.where(is_first, found.variances[place] >= _TROUBLESOME_VARIANCE, is_needed)
            return _Attempts(number + 1, best, is_needed)

        first = _Attempts(0, untried, np.True_)
        return while_loop(xp, lambda attempts: attempts.is_needed & (attempts.number < most), attempt, first).best


def _moved_to_nearest(proposal: Proposal, proposed: Proposed, weights: Any, is_near: Any) -> Proposal:
    """To the weighted mean of the normals of the rows that came near."""
    xp = namespace(weights)
    # The largest weights are capped, as a few rows would otherwise decide.
    cap = xp.nanquantile(xp.where(is_near, weights, np.nan), 0.95)
    shares = is_near * (xp.minimum(weights, cap) + 1e-300)
    shares /= shares.sum()
    mean = moved_towards(proposal, proposed, shares).centres[0]
    # In many dimensions much of the mean of the event's shape is noise, which is shrunk away as by James and Stein.
    shape = mean[2:]
    kept = xp.maximum(1 - len(shape) * (shares @ shares) / (shape @ shape + 1e-9), 0)
    return proposal._replace(centres=xp.concatenate([mean[:2], kept * shape])[None])


def by_extreme_rows(model: Any, key: Array, u: Array, k: Array, coords: Array | None, effort: Effort) -> LogChance:
    """The route that every model with a `sample` has."""
    seed_key, steering_key, sampling_key = jax.random.split(key, 3)
    seed = jax.random.randint(seed_key, (), 0, 2**52)
    sampler = model._extreme_sampler(SamplerRequest(coords, np.arange(len(u)), 1 - u, seed=seed))
    event = AnchoredEvent(sampler, np.zeros(len(u), bool), k[None].astype(int))
    anchors, proposal = event.steered(steering_key, 0).steering

    def log_terms(draws: Draws) -> Array:
        rows = sampler.refreshed(draws.seed).rows(anchors, draws)
        terms = sampler.rate(anchors) * rows.weights * (count_sites(rows.exceeds) >= k)
        return jnp.where(jnp.isnan(rows.gaps).any(), jnp.nan, jnp.log(terms))

    found = integrate(sampling_key, log_terms, proposal, effort)
    return LogChance(jnp.minimum(found.log_value, 0), found.relative_se, event.log_unseen(anchors, found.points)[0])
