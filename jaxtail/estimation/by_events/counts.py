"""Joint events that are local, distant and widespread, counted alike in a record and in a model's simulations."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.spatial.distance import cdist

from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.estimation.by_events.record import Exceedances, Record
from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.runtime.cache import run_compiled

_CENTRES, _SMALL = 12, 4
# The shares of a group's sites that must exceed.
_SHARES = {
    "local": (0.5, 0.75, 1),
    "distant": (0.5, 0.75, 1),
    "regional": (0.25, 0.5, 0.75, 1),
    "widespread": (0.125, 0.25, 0.5, 0.75, 0.9, 1),
}
_PLAIN_VALUES, _PLAIN_BATCH = 8_000_000, 500_000


class Kind(NamedTuple):
    """An event that is counted in each of several groups of sites."""

    name: str
    sites: int
    at_least: int
    groups: int


class Tally(NamedTuple):
    """By event. `hits` / `exceedances` does not depend on how many values each site has over its level."""

    hits: np.ndarray
    exceedances: np.ndarray  # at the sites of the event's group


def spread_out(distances: np.ndarray, first: int, count: int) -> list[int]:
    picks = [first]
    while len(picks) < count:
        picks.append(int(np.where(np.isin(np.arange(len(distances)), picks), -1, distances[picks].min(0)).argmax()))
    return picks


def _groups(distances: np.ndarray) -> dict[str, set[tuple[int, ...]]]:
    count, nearest = len(distances), np.argsort(distances - np.eye(len(distances)), axis=1, kind="stable")
    centres = spread_out(distances, int(distances.sum(axis=1).argmax()), min(count, _CENTRES))
    small = int(np.clip(count // 2, 2, _SMALL))
    found: dict[str, list[Any]] = {
        "local": [nearest[centre, :small] for centre in centres] * (small < count),
        "distant": [spread_out(distances, centre, small) for centre in centres] * (small < count),
        "regional": [nearest[centre, : count // 2] for centre in centres] * (count // 2 > small),
        "widespread": [range(count)],
    }
    return {name: {tuple(sorted(map(int, group))) for group in groups} for name, groups in found.items() if groups}


class JointEvents:
    """Where values are missing, an event needs its share of the sites that were seen, and at least two."""

    def __init__(self, record: Record) -> None:
        coords, self.record = record.coords, record
        distances = 1 - np.nan_to_num(record.chi) if coords is None else cdist(coords, coords)
        members, events, self.kinds = list[np.ndarray](), [], list[Kind]()
        for name, groups in _groups(distances).items():
            size, numbers = len(min(groups)), range(len(members), len(members) + len(groups))
            members += [np.isin(np.arange(len(distances)), group) for group in sorted(groups)]
            for at_least in sorted({max(math.ceil(share * size), 2) for share in _SHARES[name]}):
                events += [(number, at_least / size, len(self.kinds)) for number in numbers]
                self.kinds.append(Kind(name, size, at_least, len(groups)))
        self._members = np.array(members, np.float32)
        self._group, self._share, self.kind_of = map(np.array, zip(*events, strict=True))
        # (events, kinds): takes the mean over each kind's groups.
        self.pooling = (self.kind_of[:, None] == np.arange(len(self.kinds))) / [kind.groups for kind in self.kinds]
        self._scores: dict[tuple[int, int], np.ndarray] = {}

    def tally(self, exceeds: np.ndarray, seen: np.ndarray | None, weights: np.ndarray) -> Tally:
        """Of (sites, rows), with weights of shape (rows,) or (rows, anything)."""
        is_whole = seen is None or seen.all()
        counts = self._members @ (exceeds if is_whole else exceeds & seen).astype(np.float32)
        sizes = self._members.sum(axis=1, keepdims=True) if is_whole else self._members @ seen.astype(np.float32)  # type: ignore[union-attr]
        needed = np.maximum(self._share[:, None].astype(np.float32) * sizes[self._group] - 1e-3, 1.5)
        return Tally((counts[self._group] > needed).astype(np.float32) @ weights, (counts @ weights)[self._group])

    def in_record(self, found: Exceedances, levels: int, blocks: int | None = None) -> Tally:
        """(levels, events), or by block (levels, events, blocks)."""
        weights = found.weights if blocks is None else np.eye(blocks, dtype=np.float32)[found.blocks]
        chosen = ((level, (found.heights > level).any(axis=0)) for level in range(levels))
        tallies = [self.tally(found.heights[:, rows] > at, found.seen[:, rows], weights[rows]) for at, rows in chosen]
        return Tally(*(np.array(part, float) for part in zip(*tallies, strict=True)))

    @cached_property
    def _gaps(self) -> np.ndarray | None:
        """The record's patterns of missing values, in a random order, for simulations to have too."""
        seen = self.record.seen[self.record.seen.any(axis=1)]
        return None if seen.all() else np.random.default_rng([self.record.seed, 4]).permutation(seen)

    def _seen(self, count: int) -> np.ndarray | None:
        return None if self._gaps is None else np.resize(self._gaps, (count, self._gaps.shape[1])).T

    def simulated(self, model: Model, rates: np.ndarray, count: int) -> Tally:
        """(levels, events), from `count` extreme events at each level, or from plain rows if it has no such sampler."""
        return self._by_events(model._events, rates, count) or self._plainly_simulated(model, rates)

    def _by_events(
        self, events_at: Callable[[SamplerRequest], ExtremeSampler | None], rates: np.ndarray, count: int
    ) -> Tally | None:
        """(levels, events). Every model meets the same random numbers, so that their differences are precise."""
        sites, seed, store, tallies = len(self.record.u.T), self.record.seed, dict[object, object](), []
        site = np.arange(count := -(-count // sites) * sites) % sites
        for level, rate in enumerate(rates):
            events = events_at(SamplerRequest(self.record.coords, np.arange(sites), np.full(sites, rate), store, seed))
            if events is None:
                return None
            if len(self._scores.get((level, count), ())) < events.size:
                rng = np.random.default_rng([seed, 5, level])
                self._scores[level, count] = rng.standard_normal((events.size, count), np.float32)
            exceeds = events.draw(site, self._scores[level, count][: events.size]) > 0
            exceeds[site, np.arange(count)] = True
            # An event with N exceedances can be reached from N sites.
            tallies.append(self.tally(exceeds, self._seen(count), 1 / exceeds.sum(axis=0, dtype=np.float32)))
        return Tally(*(np.array(part, float) for part in zip(*tallies, strict=True)))

    def _plainly_simulated(self, model: Model, rates: np.ndarray) -> Tally:
        model, rows, total = jax.tree.map(np.float64, model), _PLAIN_BATCH // len(self.record.u.T), np.zeros(())
        for number in range(_PLAIN_VALUES // _PLAIN_BATCH):
            keys = np.int64(self.record.seed), np.int64(number)
            u = np.asarray(run_compiled(simulated_rows, *keys, model, self.record.coords, rows=rows)).T
            u = u[:, (u > 1 - rates[0]).any(axis=0)]
            seen, ones = self._seen(len(u.T)), np.ones(len(u.T), np.float32)
            total = total + np.array([self.tally(u > 1 - rate, seen, ones) for rate in rates])
        return Tally(total[:, 0], total[:, 1])

    def expected(self, model: Model, rates: np.ndarray, count: int) -> np.ndarray:
        """(levels, events): the model's hits for each exceedance."""

        def of_one(part: Model) -> np.ndarray:
            found = self.simulated(part, rates, count)
            return found.hits / np.maximum(found.exceedances, 1e-9)

        return np.sum([weight * of_one(part) for weight, part in model._components()], axis=0)
