"""What a table's dates say of it: whether it is a series, a list of peaks or annual maxima, and how long it ran."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.steps import commonest_step, durations

DAYS_A_YEAR = 365.25
RowKind = Literal["series", "peaks", "maxima"]
# The first months of water years, with the commonest first.
_YEAR_STARTS = (1, 10, 7, 9, 4, 11, 2, 3, 5, 6, 8, 12)
_SHORTEST_MONTH = 27
# Days of a leap year, from 0
_LEAP_DAY, _THIRTY_FIRSTS = 59, [30, 90, 151, 212, 243, 304, 365]
# A day of the year that was observed less often than this, beside the best observed, is out of season.
_IN_SEASON = 0.1
# So few days on end with no reading in any year are chance, and no break between seasons.
_LONGEST_HOLE = 14
# Rows in runs shorter than this, which fill less than this share of their years, were picked for being high.
_SHORT_RUN, _SPARSE = 20, 0.2


class RowTiming(NamedTuple):
    kind: RowKind
    step: float | None = None  # the usual days from one row to the next, if they keep to a step
    year: float | None = None  # the days in a year or its season, if the dates span a year
    row_days: np.ndarray | None = None  # the days that each row stands for, if they keep to a step
    rows_per_year: float | None = None
    season: np.ndarray | None = None  # the days of each month on which there are readings, if they keep to a step


class StormRecord(NamedTuple):
    """How long the sites were watched to find some storms."""

    years: pd.DataFrame  # the time observed in each calendar year, in years, with a column for each site's name
    storms: int  # the number found in that time. Some of them stand for their share of it.

    @property
    def storms_per_year(self) -> float:
        return self.storms / float(self.years.max(axis=1).sum())


def days_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Since 1970, by the local clock."""
    return (times.tz_localize(None).to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def water_years(times: pd.DatetimeIndex, start: int) -> np.ndarray:
    """Years that begin with this month, named by the year in which they end."""
    return np.asarray(times.year + (start > 1) * (times.month >= start), int)


def years_spanned(times: pd.DatetimeIndex) -> int:
    """The fewest whole years, from any month, that hold all the times."""
    first, last = times.min(), times.max()
    return (12 * (last.year - first.year) + last.month - first.month) // 12 + 1


def start_of_annual_peaks(times: pd.DatetimeIndex, seen: np.ndarray) -> int | None:
    """The first month of years in which each site has one value, if there are such years."""
    if seen.sum(axis=0).max() > 1.1 * years_spanned(times) + 1:
        return None
    order = times.argsort()
    sites, rows = np.nonzero(seen[order].T)
    steps = [np.diff(water_years(times, start)[order][rows])[np.diff(sites) == 0] for start in _YEAR_STARTS]
    best = int(np.argmin([np.sum(each == 0) for each in steps]))
    # A rare slip is forgiven. Peaks over a threshold would often come twice in a year, and often skip one.
    is_annual = len(steps[best]) and np.mean(steps[best] == 0) <= 0.03 and np.mean(steps[best] == 1) >= 0.7
    return _YEAR_STARTS[best] if is_annual else None


def _years_with_readings(days: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each day of a leap year, the number of years in which a reading covers it."""
    origin = int(np.floor(days[0]))
    firsts = np.floor(days).astype(int) - origin
    ends = np.maximum(np.round(days + lengths - days % 1).astype(int) - origin, firsts + 1)
    size = ends.max() + 1
    covered = np.flatnonzero(np.cumsum(np.bincount(firsts, minlength=size) - np.bincount(ends, minlength=size)))
    dates = pd.DatetimeIndex((covered + origin).astype("datetime64[D]"))
    in_leap_year = dates.day_of_year - 1 + (~dates.is_leap_year & (dates.month > 2))
    return np.bincount(in_leap_year, minlength=366)


def _in_season(counts: np.ndarray) -> np.ndarray:
    is_observed = counts > _IN_SEASON * counts.max()
    observed = np.flatnonzero(is_observed)
    holes = np.diff(observed, append=observed[0] + 366) - 1
    return is_observed | (holes[np.searchsorted(observed, np.arange(366)) - 1] <= _LONGEST_HOLE)


def days_in_season(days: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Marks those of a year's 365 days on which readings are taken, given their rising times and their lengths."""
    return np.delete(_in_season(_years_with_readings(days, lengths)), _LEAP_DAY)


def _season_days(days: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The days of each month on which readings are taken."""
    counts = _years_with_readings(days, lengths)
    is_in_season = _in_season(counts)
    # The calendars of climate models lack some days altogether.
    for lacking in _LEAP_DAY, _THIRTY_FIRSTS:
        is_in_season[lacking] &= counts[lacking].any()
    weights = is_in_season * np.where(np.arange(366) == _LEAP_DAY, 0.25, 1)
    return np.bincount(pd.date_range("2000", periods=366).month - 1, weights)


def _are_picked(days: np.ndarray, lengths: np.ndarray, year: float) -> bool:
    runs = 1 + np.sum(np.diff(days) > 1.01 * lengths[:-1])
    years = len(np.unique(days // DAYS_A_YEAR))
    return len(days) < _SHORT_RUN * runs and lengths.sum() < _SPARSE * year * years


def timing_of(times: pd.DatetimeIndex, seen: np.ndarray) -> RowTiming:
    """`seen` marks the values that are not missing. A row with none is as good as absent."""
    is_live = np.asarray(seen.any(axis=1))
    days, places = np.unique(days_of(times)[is_live], return_inverse=True)
    if len(days) < 2:
        return RowTiming("series")
    is_long = days[-1] - days[0] >= 365
    if is_long and start_of_annual_peaks(times, seen):
        return RowTiming("maxima", rows_per_year=1.0)
    lengths = durations(days)
    season = np.zeros(12) if lengths is None else _season_days(days, lengths)
    year = float(season.sum())
    if lengths is None or _are_picked(days, lengths, year):
        return RowTiming("peaks", rows_per_year=len(days) / years_spanned(times[is_live]) if is_long else None)
    step = commonest_step(np.diff(days))
    row_days = np.zeros(len(times))
    row_days[is_live] = lengths[places]
    kind: RowKind = "series" if step < _SHORTEST_MONTH else "maxima"
    if not is_long:
        return RowTiming(kind, step, row_days=row_days, season=season)
    if kind == "series":
        return RowTiming(kind, step, year, row_days, year / lengths.mean(), season)
    # Months differ in length, but each is one block, and a year has a whole number of them.
    per_year = year / lengths.mean()
    per_year = round(per_year) if abs(per_year / max(round(per_year), 1) - 1) < 0.03 else per_year
    return RowTiming(kind, step, per_year * lengths.mean(), row_days, float(per_year), season)
