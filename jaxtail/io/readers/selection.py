"""Choosing rows by month and year, and thinning them."""

import re

import numpy as np
import pandas as pd

from jaxtail.data.dataset import are_years
from jaxtail.data.seasons import month_span
from jaxtail.data.timing import StormRecord
from jaxtail.errors import InputError, option, spelled
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table


def select_rows(table: Table, times: pd.Index | None, reading: Reading) -> tuple[np.ndarray, list[str]]:
    """Which rows to keep, and a note on it if that is not all of them. Months and years go by local time."""
    source, count, local = table.source, len(table), times
    if table.offsets is not None and times is not None:
        local = times + pd.TimedeltaIndex(table.offsets.reindex(times)).fillna(pd.Timedelta(0))
    keep, asked = np.ones(count, bool), []
    next_year = np.zeros(count, bool)
    if reading.months not in ("", "all"):
        months = _chosen_months(reading.months)
        if not isinstance(local, pd.DatetimeIndex):
            raise _undated(source, "months")
        month = local.month.to_numpy() - 1
        keep &= months[month]
        if months[0] and not months.all():  # A season that crosses New Year belongs to the year in which it ends.
            next_year = month > np.flatnonzero(~months)[-1]
        asked.append(option("months", reading.months))
    if reading.years not in ("", "all"):
        spans = _year_spans(reading.years)
        if times is None or not (isinstance(times, pd.DatetimeIndex) or are_years(times)):
            raise _undated(source, "years")
        year = np.asarray(local.year if isinstance(local, pd.DatetimeIndex) else times) + next_year
        keep &= np.any([(first <= year) & (year <= last) for first, last in spans], axis=0)
        asked.append(option("years", reading.years))
    if (step := int(reading.thin or 1)) > 1:
        in_order = np.arange(count) if times is None else times.argsort()
        keep = np.isin(np.arange(count), in_order[keep[in_order]][::step])
        asked.append(option("thin", step))
    if not asked:
        return keep, []
    choice = spelled(", ", " ").join(asked)
    if keep.sum() < 2:
        period = "" if times is None else ", which run from {} to {}".format(*times.sort_values()[[0, -1]].astype(str))
        raise InputError(f"{source}: {choice} leaves {keep.sum()} of its {count:,} rows{period}.")
    note = f"Kept {keep.sum():,} of {count:,} rows ({choice})."
    if next_year.any() and reading.years not in ("", "all"):
        note += " A season counts under the year in which it ends."
    return keep, [note]


def chosen_years(reading: Reading) -> set[int] | None:
    """None stands for all."""
    if reading.years in ("", "all"):
        return None
    return {year for first, last in _year_spans(reading.years) for year in range(first, last + 1)}


def selected_record(record: StormRecord | None, names: list[str], storms: int, reading: Reading) -> StormRecord | None:
    """For the storms that were kept. Leaving out years shortens the record, but leaving out months does not."""
    if record is None:
        return None
    chosen = chosen_years(reading)
    years = record.years if chosen is None else record.years[record.years.index.isin(chosen)]
    is_selected = reading.months or reading.years or reading.thin
    return StormRecord(years[names], storms if is_selected else record.storms)


def _undated(source: str, unit: str) -> InputError:
    advice = f"If it has some whose day, month or century is in doubt, give {option('date_order')}."
    return InputError(f"{source} has no dates to choose {option(unit)} by. {advice}")


def _chosen_months(text: str) -> np.ndarray:
    chosen = np.zeros(12, bool)
    for part in text.split(","):
        if (span := month_span(part)) is None:
            raise InputError(f"{option('months')}: '{part}' is no month or season. Write 6,7,8, 11-3, nov-mar or DJF.")
        chosen[(span[0] + np.arange(span[1])) % 12] = True
    return chosen


def _year_spans(text: str) -> list[tuple[int, int]]:
    spans = []
    for part in text.replace(" ", "").split(","):
        first, dash, last = part.partition("-")
        last = last if dash else first
        if not (first + last and re.fullmatch(r"(\d{4})?-(\d{4})?", f"{first}-{last}")) or first > (last or first):
            raise InputError(f"{option('years')}: '{part}' is no year or span. Write 1990-2009, 1990- or 1990,1995.")
        spans.append((int(first or 0), int(last or 9999)))
    return spans
