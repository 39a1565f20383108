"""Blocks of time that are nearly independent of each other: whole years, where there are enough."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset, years_of

_FEWEST_YEARS, _BLOCKS = 8, 24


def resampled_weights(blocks: int, count: int, seed: int) -> np.ndarray:
    """(count, blocks) weights of a Bayesian bootstrap. With this shape a mean has its unbiased variance.

    The first rows do not depend on `count`, so the margins and the dependence can meet the same resamples.
    """
    weights = np.random.default_rng([seed, 2]).gamma(max(1 - 2 / blocks, 0.3), size=(count, blocks)) + 1e-9
    return weights / weights.mean(axis=1, keepdims=True)


class TimeBlocks(NamedTuple):
    of_rows: np.ndarray  # numbered from 0, in order of time
    are_years: bool

    @property
    def size(self) -> int:
        return int(self.of_rows.max()) + 1

    def folds(self, count: int) -> np.ndarray:
        """Each row's fold. Years take turns, so a trend does no harm. Other blocks might keep step with seasons."""
        order = np.arange(self.size) if self.are_years else np.random.default_rng(0).permutation(self.size)
        return order[self.of_rows] % count

    def within(self, rows: np.ndarray) -> "TimeBlocks":
        return TimeBlocks(np.unique(self.of_rows[rows], return_inverse=True)[1], self.are_years)

    def resampled(self, count: int, seed: int) -> np.ndarray:
        return resampled_weights(self.size, count, seed)


def time_blocks(times: pd.Index | None, exceeds: np.ndarray) -> TimeBlocks:
    """A year ends with the month that has the fewest extremes, so that no season is cut in two."""
    if isinstance(times, pd.DatetimeIndex):
        quietest = 1 + np.bincount(times.month - 1, exceeds.sum(axis=1) + 1e-9, 12).argmin()
        years, labels = np.unique(times.year + (times.month > quietest), return_inverse=True)
        # The first and last may be parts of years.
        if len(years) >= _FEWEST_YEARS and (times.max() - times.min()).days > 365.25 * (_FEWEST_YEARS - 1):
            return TimeBlocks(labels, True)
    return TimeBlocks(np.arange(len(exceeds)) * min(_BLOCKS, len(exceeds)) // len(exceeds), False)


def blocks_of_margins(data: Dataset, of_maxima: bool) -> TimeBlocks:
    """For the errors of margins. Maxima go by their years, or else each is a block of its own."""
    if not of_maxima:
        return time_blocks(data.times, data.values > pd.DataFrame(data.values).quantile(0.95).to_numpy())
    years = years_of(data.times)
    if years is None or len(set(years)) < _FEWEST_YEARS or data.rows_per_year == 1:
        return TimeBlocks(np.arange(len(data.values)), years is not None and data.rows_per_year == 1)
    return TimeBlocks(np.unique(years, return_inverse=True)[1], True)


def days_of_year(times: pd.Index | None) -> np.ndarray:
    """(2, days): those that the record has, from 1, and how often. Other data have one, in the middle of the year."""
    if not isinstance(times, pd.DatetimeIndex):
        return np.array([[183.0], [1.0]])
    return np.array(np.unique(np.minimum(times.day_of_year, 365), return_counts=True), float)
