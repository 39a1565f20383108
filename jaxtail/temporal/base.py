"""The `TimeModel` seam, and the record as such a model sees it."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from jaxtail.data.year_grid import YearGrid
from jaxtail.numerics import draws
from jaxtail.numerics.trees import Pytree

LAGS = 2
_PARTS_OF_YEAR = 4


@dataclass(frozen=True, eq=False)
class Anomalies:
    """A record with its seasons taken out.

    Attributes:
        values: (years, rows, sites), about standard normal, with NaN in the gaps.
        shares: (rows,): the share of the year's extremes that each row has, by which it counts in a fit.
        grid: The rows of a year.
        gap: The quiet rows that end a storm.
        seed: For whatever a fit must draw.
    """

    values: np.ndarray
    shares: np.ndarray
    grid: YearGrid
    gap: int
    seed: int
    _correlations: dict[float, np.ndarray] = field(default_factory=dict, init=False)

    def part(self, years: Any = slice(None), sites: Any = slice(None)) -> "Anomalies":
        return replace(self, values=self.values[years][..., sites])

    def _excesses(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """max(value − level, 0), less its mean and with 0 in the gaps; and 1 for each value that is known."""
        known = 1.0 - np.isnan(self.values)
        excesses = np.nan_to_num(self.values - level).clip(0)
        means = self.shares @ excesses.sum(axis=0) / (self.shares @ known.sum(axis=0)).clip(1e-100)
        return known * (excesses - means), known

    def excess_correlations(self, level: float) -> np.ndarray:
        """(`LAGS` + 1, sites, sites): those of the excesses over a level, laid out as in `PersistentField`."""
        if level not in self._correlations:
            excesses, known = self._excesses(level)

            def summed(now: np.ndarray, before: np.ndarray, lag: int) -> np.ndarray:
                weighted = now[:, lag:] * self.shares[lag:, None]
                return np.tensordot(weighted, before[:, : self.grid.rows - lag], ((0, 1), (0, 1)))

            def at(lag: int) -> np.ndarray:
                squares = summed(excesses**2, known, lag) * summed(known, excesses**2, lag)
                return summed(excesses, excesses, lag) / np.sqrt(squares.clip(1e-100))

            self._correlations[level] = np.array([at(lag) for lag in range(LAGS + 1)])
            np.fill_diagonal(self._correlations[level][0], 1)
        return self._correlations[level]

    def yearly_correlation(self, level: float) -> float:
        """That of two excesses in different quarters of one year, on average over the sites."""
        excesses, known = self._excesses(level)
        quarters = np.searchsorted(np.cumsum(self.shares), np.arange(_PARTS_OF_YEAR) / _PARTS_OF_YEAR)

        def between_quarters(values: np.ndarray) -> float:
            sums = np.add.reduceat(values.sum(axis=2) * self.shares, quarters, axis=1)
            return float(np.sum(sums.sum(axis=1) ** 2) - np.sum(sums**2))

        variance = np.sum(self.shares @ excesses**2) / np.sum(self.shares @ known)
        return between_quarters(excesses) / max(between_quarters(known) * variance, 1e-100)


class TimeModel(Pytree):
    """The base of every model of anomalies in space and time. Its fields are arrays, numbers and other such records.

    Attributes:
        name: What options and saved fits call it.
        title: Its name in words.
        usual_weight: Its weight in a combination, before the record has had its say.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    usual_weight: ClassVar[float]

    @classmethod
    def fitted(cls, record: Anomalies) -> Self:
        raise NotImplementedError

    @property
    def params(self) -> dict[str, float]:
        """The few numbers that sum it up."""
        raise NotImplementedError

    def sample(self, key: draws.Key, years: int, rows: int) -> Any:
        """(years, rows, sites) anomalies of independent years, in NumPy or under JAX as the key is.

        Each year starts with the grid's first row, and may run a little past its last. The values need be only roughly
        standard normal, since their margins are put right afterwards.
        """
        raise NotImplementedError
