"""Joint events that are local, distant and widespread, counted alike in a record and in a model's simulations."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from jaxtail.estimation.by_events.record import Exceedances, Record
from jaxtail.models.base import Model
from jaxtail.models.events import SamplerRequest
from jaxtail.numerics.draws import Draws, standard_normal

_CENTRES = 12
_SMALL = 4
# The shares of a group's sites that must exceed.
_SHARES = {
    "local": (0.5, 0.75, 1),
    "distant": (0.5, 0.75, 1),
    "regional": (0.25, 0.5, 0.75, 1),
    "widespread": (0.125, 0.25, 0.5, 0.75, 0.9, 1),
}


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
    """From the `first` site, each next one is the furthest from all those before it."""
    picks = [first]
    while len(picks) < count:
        to_nearest_pick = distances[picks].min(axis=0).astype(float)
        to_nearest_pick[picks] = -1
        picks.append(int(to_nearest_pick.argmax()))
    return picks


def _groups(distances: np.ndarray) -> dict[str, set[tuple[int, ...]]]:
    """The groups of sites for each name of event. With few sites, some names would repeat others and are left out."""
    count = len(distances)
    nearest = np.argsort(distances - np.eye(count), axis=1, kind="stable")
    centres = spread_out(distances, int(distances.sum(axis=1).argmax()), min(count, _CENTRES))
    small = int(np.clip(count // 2, 2, _SMALL))
    found: dict[str, list[Any]] = {}
    if small < count:
        found["local"] = [nearest[centre, :small] for centre in centres]
        found["distant"] = [spread_out(distances, centre, small) for centre in centres]
    if small < count // 2:
        found["regional"] = [nearest[centre, : count // 2] for centre in centres]
    found["widespread"] = [range(count)]
    return {name: {tuple(sorted(map(int, group))) for group in groups} for name, groups in found.items()}


class JointEvents:
    """Where values are missing, an event needs its share of the sites that were seen, and at least two."""

    def __init__(self, record: Record) -> None:
        self.record = record
        distances = 1 - np.nan_to_num(record.chi) if record.coords is None else cdist(record.coords, record.coords)
        self.kinds: list[Kind] = []
        members: list[np.ndarray] = []
        events = []
        for name, groups in _groups(distances).items():
            size = len(min(groups))
            numbers = range(len(members), len(members) + len(groups))
            members += [np.isin(np.arange(len(distances)), group) for group in sorted(groups)]
            for at_least in sorted({max(math.ceil(share * size), 2) for share in _SHARES[name]}):
                events += [(number, at_least / size, len(self.kinds)) for number in numbers]
                self.kinds.append(Kind(name, size, at_least, len(groups)))
        self._members = np.array(members, np.float32)
        self._group, self._share, self.kind_of = map(np.array, zip(*events, strict=True))
        # (events, kinds): takes the mean over each kind's groups.
        self.pooling = (self.kind_of[:, None] == np.arange(len(self.kinds))) / [kind.groups for kind in self.kinds]
        self._normals: dict[tuple[int, int], np.ndarray] = {}

    def tally(self, exceeds: np.ndarray, seen: np.ndarray | None, weights: np.ndarray) -> Tally:
        """Of (sites, rows), with weights of shape (rows,) or (rows, anything)."""
        if seen is None or seen.all():
            sizes = self._members.sum(axis=1, keepdims=True)
        else:
            sizes = self._members @ seen.astype(np.float32)
            exceeds = exceeds & seen
        counts = self._members @ exceeds.astype(np.float32)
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

    def _draws(self, level: int, dimensions: int, count: int) -> Draws:
        """The same for every model, so that their differences are precise. The sites take turns as the anchor."""
        normals = self._normals.get((level, count))
        if normals is None or len(normals) < dimensions:
            rng = np.random.default_rng([self.record.seed, 5, level])
            normals = standard_normal(rng, (dimensions, count))
            self._normals[level, count] = normals
        sites = self.record.u.shape[1]
        offset = np.random.default_rng([self.record.seed, 14]).random()
        return Draws(normals[:dimensions], (np.arange(count) % sites + offset) / sites)

    def simulated(self, model: Model, rates: np.ndarray, count: int, store: dict[Any, Any] | None = None) -> Tally:
        """(levels, events), from about `count` extreme rows at each level, or from 8 million values in plain rows.

        Similar models that are given one `store` share any random material that is costly to make.
        """
        sites = self.record.u.shape[1]
        count = math.ceil(count / sites) * sites
        request = SamplerRequest(
            self.record.coords, np.arange(sites), np.full(sites, rates[0]), store, self.record.seed
        )
        sampler = model._extreme_sampler(request)
        hits, exceedances = np.zeros((2, len(rates), len(self.kind_of)))
        for level, exceeds, weights in sampler.exceedances(rates, lambda at: self._draws(at, sampler.size, count)):
            batch = self.tally(exceeds, self._seen(len(weights)), weights.astype(np.float32))
            hits[level] += batch.hits
            exceedances[level] += batch.exceedances
        return Tally(hits, exceedances)

    def expected(self, model: Model, rates: np.ndarray, count: int) -> np.ndarray:
        """(levels, events): the model's hits for each exceedance."""

        def of_one(part: Model) -> np.ndarray:
            found = self.simulated(part, rates, count)
            return found.hits / np.maximum(found.exceedances, 1e-9)

        return np.sum([weight * of_one(part) for weight, part in model._components()], axis=0)
