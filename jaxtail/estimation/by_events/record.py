"""A record on the uniform scale, with its exceedances at rising levels under any weighting of its years."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.margins.ranks import ranks_of
from jaxtail.models.base import Model
from jaxtail.space.sites import Sites

# Each level has half the exceedances of the one before, and the last has at least this many at a site.
_MOST_LEVELS, _FEWEST_EXCEEDANCES = 7, 5
# To favour the far tail, a level's deviance counts by its rate to this power.
TAIL_POWER = -0.5
# A site's lowest value marks dry days if more than this share of its values have it.
_DRY = 0.02
# Of sites. Beyond this a fit is made to some of them, since it keeps a number for each pair in each resample.
MOST_FITTED = 200
# Enough to steady an estimate that needs no interval.
FEW_RESAMPLES = 24


class RefittableModel(NamedTuple):
    """A fitted model, and a function that fits it again to the resample of a given number."""

    model: Model
    refit: Callable[[int], Model]
    converged: bool = True


class Exceedances(NamedTuple):
    """Of the rows in which some site passes the threshold."""

    heights: np.ndarray  # (sites, rows): the number of levels passed
    seen: np.ndarray  # (sites, rows)
    weights: np.ndarray
    blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Record:
    """The data that an estimator is given. Only `u`, `coords` and `threshold` are part of the API."""

    _promised = ("u", "coords", "threshold")

    u: np.ndarray  # (rows, sites), with NaN where missing
    coords: np.ndarray | None
    blocks: TimeBlocks
    threshold: float
    dry: np.ndarray  # at each site, the share of values that are tied at its lowest
    seed: int
    resamples: int
    is_rough: bool = False  # whether a fit to it is only for comparing models, and may take shortcuts

    def part(self, rows: np.ndarray, resamples: int) -> "Record":
        return replace(self, u=ranks_of(self.u[rows]), blocks=self.blocks.within(rows), resamples=resamples)

    def resample(self, number: int) -> "Record":
        """Draw whole blocks with replacement until there are as many rows again, and rank them afresh."""
        rng = np.random.default_rng([self.seed, 14, number])
        rows: list[int] = []
        while len(rows) < len(self.u):
            rows.extend(np.flatnonzero(self.blocks.of_rows == rng.integers(self.blocks.size)))
        return replace(self, u=ranks_of(self.u[rows[: len(self.u)]]))

    def as_dataset(self) -> Dataset:
        names = tuple(map(str, range(self.u.shape[1])))
        return Dataset(self.u, names, sites=None if self.coords is None else Sites(names, self.coords))

    @cached_property
    def shared_work(self) -> dict[Any, Any]:
        """Where the fits of several models to this record keep what they have in common."""
        return {}

    def of_sites(self, sites: np.ndarray) -> "Record":
        coords = None if self.coords is None else self.coords[sites]
        return replace(self, u=self.u[:, sites], coords=coords, dry=self.dry[sites])

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.u)

    @cached_property
    def rates(self) -> np.ndarray:
        rates = np.round(1 - self.threshold, 12) / 2.0 ** np.arange(_MOST_LEVELS)
        return rates[: max(np.sum(rates * self.seen.sum(axis=0).mean() >= _FEWEST_EXCEEDANCES), 1)]

    @cached_property
    def block_weights(self) -> np.ndarray:
        return self.blocks.resampled(self.resamples, self.seed)

    @cached_property
    def _upper(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that a resample might lift over the threshold, their order at each site, and the blocks' sizes."""
        untied = self.u + 1e-11 * np.random.default_rng([self.seed, 3]).random(self.u.shape)
        rows = np.flatnonzero((ranks_of(untied) > 1 - 1.7 * self.rates[0]).any(axis=1))
        sizes = np.array([np.bincount(self.blocks.of_rows, column, self.blocks.size) for column in self.seen.T])
        return rows, np.argsort(-untied[rows].T, axis=1), sizes

    def exceedances(self, block_weights: np.ndarray | None = None) -> Exceedances:
        """By the ranks that the weights give, as a fit to such a record would see them."""
        (rows, order, sizes), blocks = self._upper, self.blocks.of_rows
        block_weights = np.ones(self.blocks.size) if block_weights is None else block_weights
        weights, seen = block_weights[blocks[rows]], self.seen[rows].T
        survival = (np.cumsum(weights[order], axis=1) - weights[order] / 2) / (sizes @ block_weights + 1e-9)[:, None]
        heights = np.zeros(order.shape, np.int8)
        np.put_along_axis(heights, order, sum((survival < rate).astype(np.int8) for rate in self.rates), axis=1)
        kept = (heights := heights * seen).any(axis=0)
        return Exceedances(heights[:, kept], seen[:, kept], weights[kept].astype(np.float32), blocks[rows][kept])

    @cached_property
    def chi(self) -> np.ndarray:
        return pair_chi(self.exceedances(), self.rates)


def dry_shares(values: np.ndarray) -> np.ndarray:
    shares = np.sum(values == np.nanmin(values, axis=0), axis=0) / np.sum(~np.isnan(values), axis=0)
    return np.where(shares > _DRY, shares, 0)


def level_weights(rates: np.ndarray) -> np.ndarray:
    """Between what the noise would ask for, which is the rates themselves, and equal weights."""
    return np.sqrt(rates) / np.sqrt(rates).sum()


def pair_chi(found: Exceedances, rates: np.ndarray) -> np.ndarray:
    """(sites, sites): each pair's χ, averaged over the levels. It is NaN for a pair that shares no exceedance's row."""
    total, seen = np.zeros((2, *[len(found.heights)] * 2)), found.seen.astype(np.float32)
    for level, weight in enumerate(level_weights(rates)):
        rows = (found.heights > level).any(axis=0)
        exceeds = (found.heights[:, rows] > level).astype(np.float32)
        weighted = exceeds * found.weights[rows]
        alone = weighted @ seen[:, rows].T
        total += weight * np.array([2 * weighted @ exceeds.T / np.maximum(alone + alone.T, 1e-9), alone + alone.T > 0])
    return total[0] / np.where(total[1] > 0, total[1], np.nan)
