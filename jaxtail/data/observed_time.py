"""How much time each site's values stand for, which is what turns a count of storms into a rate.

A year of a seasonal record is one season. Absent rows and blank ones alike are time that was not observed, except in a
list of peaks.
"""

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset, are_years
from jaxtail.data.steps import STEADY_RUN, durations
from jaxtail.data.timing import DAYS_A_YEAR, RowKind, RowTiming, StormRecord, days_of, timing_of, years_spanned
from jaxtail.errors import option, time_scale


def _timing(dataset: Dataset) -> RowTiming:
    if dataset.storm_record is not None:
        return RowTiming("peaks", rows_per_year=dataset.rows_per_year)
    if isinstance(dataset.times, pd.DatetimeIndex):
        return timing_of(dataset.times, ~np.isnan(dataset.values))
    return RowTiming("maxima", rows_per_year=1.0) if are_years(dataset.times) else RowTiming("series")


def row_kind(dataset: Dataset) -> RowKind:
    """Rows with no times count as a series, and regular rows a month or more apart as maxima."""
    return _timing(dataset).kind


def step_days(dataset: Dataset) -> float | None:
    """The usual days from one row to the next. None for rows with no dates, for peaks and for annual maxima."""
    return _timing(dataset).step


def season_days(dataset: Dataset) -> np.ndarray:
    """The days of each month on which readings are taken. They are all 0 unless the rows keep to a step."""
    season = _timing(dataset).season
    return np.zeros(12) if season is None else season


def _days_of_values(times: pd.DatetimeIndex, seen: np.ndarray, row_days: np.ndarray) -> np.ndarray:
    """A value stands for its row's time, or for longer where its site is read less often than the table."""
    if seen.all():
        return np.broadcast_to(row_days[:, None], seen.shape)
    found = seen * row_days[:, None]
    days, live = np.unique(days_of(times)[row_days > 0], return_index=True)
    live = np.flatnonzero(row_days > 0)[live]
    for site, column in enumerate(np.ascontiguousarray(seen[live].T)):
        own = np.flatnonzero(column)
        adjacent = np.flatnonzero(np.diff(own) == 1)
        skips_rows = np.diff(adjacent, prepend=-1, append=len(own) - 1).max() > STEADY_RUN
        if skips_rows and (lengths := durations(days[own])) is not None:
            found[live[own], site] = lengths
    return found


def days_of_values(dataset: Dataset) -> np.ndarray | None:
    """(rows, sites): the days that each value stands for, or 0. None unless the rows keep to a step."""
    row_days = _timing(dataset).row_days
    if row_days is None or not isinstance(dataset.times, pd.DatetimeIndex):
        return None
    return _days_of_values(dataset.times, ~np.isnan(dataset.values), row_days)


def _years_of_peaks(dataset: Dataset, seen: np.ndarray) -> np.ndarray:
    if (record := dataset.storm_record) is not None:
        return record.years[list(dataset.names)].sum().to_numpy() * len(seen) / record.storms
    assert isinstance(dataset.times, pd.DatetimeIndex)
    return np.array([years_spanned(dataset.times[own]) if own.any() else 0 for own in seen.T])


def years_of_values(dataset: Dataset, rows_per_year: float | None = None) -> np.ndarray | None:
    """(rows, sites): the share of a year that each value stands for, and 0 where it is missing.

    Its column sums are the sites' observed years. It is None with no time scale, and may be a read-only view.
    `rows_per_year` is a user's, in place of what the dates give.
    """
    timing = _timing(dataset)
    seen = ~np.isnan(dataset.values)
    if (per_year := time_scale(timing.rows_per_year, rows_per_year)) is None:
        return None
    if timing.rows_per_year is None or timing.kind == "maxima":
        return seen / per_year
    stretch = timing.rows_per_year / per_year
    if timing.kind == "peaks":
        return seen * (stretch * _years_of_peaks(dataset, seen) / seen.sum(axis=0).clip(1))
    assert isinstance(dataset.times, pd.DatetimeIndex) and timing.row_days is not None and timing.year is not None
    if seen.all():
        return np.broadcast_to((timing.row_days * (stretch / timing.year))[:, None], seen.shape)
    return _days_of_values(dataset.times, seen, timing.row_days) * (stretch / timing.year)


def storm_record_of(source: Dataset, storms: int) -> StormRecord | None:
    """What the peaks of so many storms must remember of the record that they came from."""
    if (record := source.storm_record) is not None:
        return StormRecord(record.years * len(source.values) / record.storms, storms)
    if (years := years_of_values(source)) is None or source.times is None:
        return None
    labels = source.times.year if isinstance(source.times, pd.DatetimeIndex) else source.times
    return StormRecord(pd.DataFrame(years, columns=list(source.names)).groupby(np.asarray(labels, int)).sum(), storms)


def time_notes(dataset: Dataset) -> list[str]:
    """What was assumed in counting the time, where the dates leave room for doubt."""
    timing = _timing(dataset)
    times = dataset.times
    if dataset.storm_record is not None or not isinstance(times, pd.DatetimeIndex) or timing.rows_per_year is None:
        return []
    times = times[~np.isnan(dataset.values).all(axis=1)]
    spanned = years_spanned(times)
    if timing.kind == "peaks":
        return [
            f"The dates keep to no step, so the rows are taken as a list of peaks. Each site is assumed to have been "
            f"observed in every year from its first peak to its last: {spanned} years in all, with "
            f"{timing.rows_per_year:.3g} peaks a year. If it was not, give {option('rows_per_year')}."
        ]
    if timing.kind == "maxima" or timing.year is None:
        return []
    notes = []
    if timing.year < 0.95 * DAYS_A_YEAR:
        notes.append(f"The record covers {timing.year:.0f} days of the year, so a year means one such season.")
    if (years := len(times) / timing.rows_per_year) < 0.7 * (spanned - 1):
        notes.append(
            f"The rows cover {years:.3g} of the {spanned} years that they span, and the rest count as not observed. "
            f"If the rows left out were dry or low, give {option('rows_per_year')}."
        )
    return notes
