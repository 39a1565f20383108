"""The places and times at which a fitted margin is asked about, before it turns them into a `Frame`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.errors import require_known
from jaxtail.margins.storm_lengths import StormLengths
from jaxtail.space.sites import Sites

_NEIGHBOURS = 6


class Times(NamedTuple):
    """Some times, by the variables that a margin uses."""

    variables: Mapping[str, np.ndarray]
    months: np.ndarray  # from 0

    def within(self, rows: np.ndarray) -> "Times":
        return Times({name: values[rows] for name, values in self.variables.items()}, self.months[rows])


class Year(NamedTuple):
    """One year under a fitted margin, as a few times that each stand for some of its days."""

    times: Times
    days: np.ndarray  # of the year, from 1
    shares: np.ndarray  # of the year's rows
    periods: np.ndarray  # the month of each time, from 0, or always 0 if the margin has no seasons
    year: int | None  # None if nothing depends on it
    climate: dict[str, float]
    notes: list[str]


class Places(NamedTuple):
    """Some of the fitted sites, or new places."""

    sites: np.ndarray | None  # which fitted site each is; None for new places
    positions: np.ndarray | None
    covariates: Mapping[str, np.ndarray]

    def within(self, rows: slice | np.ndarray) -> "Places":
        sites = None if self.sites is None else self.sites[rows]
        positions = None if self.positions is None else self.positions[rows]
        return Places(sites, positions, {name: values[rows] for name, values in self.covariates.items()})


@dataclass(frozen=True, eq=False)
class Gauges:
    """The sites to which a margin was fitted."""

    names: tuple[str, ...]
    sites: Sites | None
    covariates: Mapping[str, np.ndarray]  # those that the margin uses
    days: np.ndarray  # (2, days): the days of the year that the record has, from 1, and how often
    storms: StormLengths | None = None  # None if nothing is known of how rows gather into storms

    def named(self, names: Sequence[str]) -> Places:
        rows = pd.Index(self.names).get_indexer(pd.Index(names))
        for missing in np.flatnonzero(rows < 0).tolist():
            require_known("site of the margins", names[missing], self.names)
        positions = None if self.sites is None else self.sites.positions
        return Places(np.arange(len(self.names)), positions, self.covariates).within(rows)

    def distances(self, positions: np.ndarray) -> np.ndarray:
        """(places, gauges)."""
        from scipy.spatial.distance import cdist

        assert self.sites is not None
        return cdist(self.sites.embed(positions), self.sites.coords)


def nearness(gauges: Gauges, positions: np.ndarray, is_usable: np.ndarray | bool = True) -> np.ndarray:
    """(places, gauges): shares that fall with the squared distance, and reach 0 beyond the nearest few usable ones."""
    assert gauges.sites is not None
    distances = gauges.distances(positions) + 1e-12 * np.ptp(gauges.sites.coords) + 1e-100
    distances = np.where(is_usable, distances, np.inf)
    reach = np.sort(distances, axis=1)[:, [_NEIGHBOURS]] if len(gauges.names) > _NEIGHBOURS else np.inf
    weights = np.maximum(1 / distances - 1 / (1.001 * reach), 0) ** 2
    return weights / weights.sum(axis=1, keepdims=True)
