"""A dated series, laid out as years that all have the same rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.observed_time import days_of_values, row_kind, step_days
from jaxtail.data.timing import days_in_season, days_of
from jaxtail.errors import InputError, option

DAYS = 365
_ROUNDING = 1e-6
# A year with under this share of its rows is left out.
_LEAST_COVER = 0.5
_JITTER = 0.03
_SHORTEST_SEASON = 10


class YearGrid(NamedTuple):
    """The rows of a year with no leap day. A seasonal record has only its season's, from the season's first day."""

    days: np.ndarray  # when each row begins: 1.0 is the start of 1 January
    step: float  # the days from one row to the next

    @property
    def rows(self) -> int:
        return len(self.days)

    @property
    def is_unbroken(self) -> bool:
        """Whether one year's last row is followed at once by the next year's first."""
        return (self.rows + 1) * self.step > DAYS + _ROUNDING

    @property
    def rows_a_day(self) -> int:
        return max(round(1 / self.step), 1)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.Timestamp("2001-01-01") + pd.to_timedelta(np.round((self.days - 1) * 86_400), unit="s")

    def rows_in(self, days: float) -> int:
        """The nearest whole number of rows, and at least 1."""
        return max(round(days / self.step), 1)

    def whole_rows(self, days: float, name: str) -> int:
        """The rows in a length of time that a user gave, which must be whole and fit in a year."""
        rows = self.rows_in(days)
        if abs(rows * self.step - days) > 0.02 * self.step or rows > self.rows:
            raise InputError(
                f"{name} must be a whole number of the data's rows, from {self.step:.4g} to "
                f"{self.rows * self.step:.4g} days, not {days:g}."
            )
        return rows

    def ticks(self, rows: np.ndarray) -> np.ndarray:
        """The times, in steps, of some rows of many years that are put end to end."""
        if self.is_unbroken:
            return rows
        return rows + rows // self.rows * (round(DAYS / self.step) - self.rows)

    def as_series(self, values: np.ndarray) -> np.ndarray:
        """(years, rows, ...) values as stretches that each run without a break: all the years, or else each season."""
        return values.reshape(1, -1, *values.shape[2:]) if self.is_unbroken else values


DAILY = YearGrid(1.0 + np.arange(DAYS), 1.0)


def _grid(is_in_season: np.ndarray, usual_step: float) -> YearGrid:
    step = float(round(usual_step)) if usual_step > 1 else 1 / round(1 / usual_step)
    if abs(step / usual_step - 1) > _JITTER:
        raise InputError(
            f"Its rows are {24 * usual_step:.3g} hours apart, which is neither whole days nor a part of one."
        )
    firsts = np.flatnonzero(is_in_season & ~np.roll(is_in_season, 1))
    if len(firsts) > 1:
        raise InputError(f"Its years have {len(firsts)} separate seasons. Pick one ({option('months')}).")
    rows = int(is_in_season.sum() / step + _ROUNDING)
    if min(rows, is_in_season.sum()) < _SHORTEST_SEASON:
        raise InputError(f"A season needs at least {_SHORTEST_SEASON} days and as many rows.")
    return YearGrid(1 + (firsts.sum() + step * np.arange(rows)) % DAYS, step)


def in_years(dataset: Dataset) -> tuple[YearGrid, np.ndarray] | None:
    """The grid, and (years, rows, sites) values with NaN in the gaps. None unless the rows are a dated series.

    A series whose calendar has no such grid is refused.
    """
    step = step_days(dataset)
    lengths = days_of_values(dataset)
    times = dataset.times
    if step is None or lengths is None or row_kind(dataset) != "series" or not isinstance(times, pd.DatetimeIndex):
        return None
    is_read = lengths.any(axis=1)
    days, firsts = np.unique(days_of(times)[is_read], return_index=True)
    grid = _grid(days_in_season(days, lengths[is_read].max(axis=1)[firsts]), step)

    day_of_year = times.day_of_year - (times.is_leap_year & (times.month > 2)) + days_of(times) % 1
    later, since_first = np.divmod(np.asarray(day_of_year) - grid.days[0] + _ROUNDING, DAYS)
    years = (np.asarray(times.year) + later).astype(int)
    rows = (since_first / grid.step).astype(int)
    is_kept = is_read & (rows < grid.rows) & ((times.month != 2) | (times.day != 29))
    values = np.full((np.ptp(years) + 1, grid.rows, len(dataset.names)), np.nan)
    values[(years - years.min())[is_kept], rows[is_kept]] = dataset.values[is_kept]
    cover = np.bincount((years - years.min())[is_kept], lengths[is_kept].max(axis=1), len(values))
    return grid, values[cover >= _LEAST_COVER * grid.rows * grid.step]
