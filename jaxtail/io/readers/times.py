"""Telling the columns that label rows from those that hold data, and reading the times from them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxtail.data.names import first_repeat
from jaxtail.io.readers.dates import AmbiguousDates, UnclearDates, has_short_year, looks_like_date, parse_dates
from jaxtail.io.readers.table import MISSING, Table
from jaxtail.io.readers.text import keyword

_SPELLINGS = {
    "date": "date dates datetime timestamp datum fecha yyyymmdd",
    "time": "time times timeutc",
    "year": "year years yr yyyy wateryear jahr jaar année annee año",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "minute": "minute",
    "other": "doy dayofyear week season",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_ROW_NAME_HEADER = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|#|index|level_0|row|row\.?names?", re.IGNORECASE)
# Fewer consecutive whole numbers than this could be observations.
_SHORTEST_COUNTER = 8


def label_columns(table: Table, sites: Collection[str]) -> dict[int, str]:
    """The role of each column that is not data: a part of the time, or 'index'. Named sites are data."""
    roles = {column: _role(table, column) for column, name in enumerate(table.headers) if name not in sites}
    return {column: role for column, role in roles.items() if role}


def names_a_time(header: str) -> bool:
    return keyword(header) in _ROLES


def _role(table: Table, column: int) -> str | None:
    header, cells = table.headers[column], table.columns[column]
    if names_a_time(header):
        return _ROLES[keyword(header)]
    if any(looks_like_date(str(cell).strip()) for cell in cells[:1]):
        return "date"
    is_row_name = bool(_ROW_NAME_HEADER.fullmatch(header)) and (header != "" or column == 0)
    start = pd.to_numeric(pd.Series(cells[:_SHORTEST_COUNTER], dtype=object), errors="coerce")
    if not is_row_name and not (len(start) == _SHORTEST_COUNTER and (start.diff()[1:] == 1).all()):
        return None
    text = table.text(column)
    numbers = pd.to_numeric(text[text != ""].str.replace(",", "."), errors="coerce")
    if (numbers % 1 > 0).any() or not (is_row_name or (numbers.diff()[1:] > 0).all()):
        return None
    return "year" if numbers.between(1700, 2300).all() and numbers.is_unique else "index"


def read_times(
    table: Table, roles: dict[int, str], order: str, will_sort: bool = False
) -> tuple[pd.Index | None, list[str]]:
    """The time of each row, if the table gives it beyond doubt, and notes on what was set aside.

    Rows that the caller `will_sort` may be in any order, but their dates must not be in doubt.
    """
    notes = [
        f"Column {repr(table.headers[column]) if table.headers[column] else column + 1} of {table.source} "
        "labels the rows, and is not a site."
        for column, role in roles.items()
        if role == "index" or (role == "year" and not names_a_time(table.headers[column]))
    ]
    columns = {role: column for column, role in reversed(roles.items()) if role != "index"}
    if not columns:
        return None, notes
    if "date" in columns:
        columns = {role: columns[role] for role in ("date", "time", "hour", "minute") if role in columns}
    parts = {role: table.text(column) for role, column in sorted(columns.items(), key=lambda item: item[1])}
    for role, text in parts.items():
        for row in np.flatnonzero(text.str.casefold().isin(MISSING))[:1]:
            raise table.error("the time is missing. Fill it in, or remove the row.", row=int(row), column=columns[role])
    labels = pd.Series([" ".join(cells) for cells in zip(*parts.values(), strict=True)])
    try:
        times = _assemble(parts, order)
    except UnclearDates as doubt:
        if will_sort and isinstance(doubt, AmbiguousDates):
            raise table.error(f"the rows cannot be put in time order: {doubt}.") from None
        times = None
        notes.append(f"The times in {table.source} are not used: {doubt}.")
    if times is not None and any(has_short_year(text.iloc[0]) for text in parts.values()):
        notes.append(f"The two-digit years in {table.source} were taken to be within the last hundred years.")
    if times is not None and times.hasnans:
        bad = int(times.isna().argmax())
        form = f"order {order} (--date-order)" if order else "format of the others"
        cause = f"'{labels[bad]}' is not a valid date in the {form}."
        raise table.error(cause, row=bad, column=min(columns.values()))
    if repeat := first_repeat(labels if times is None else times):
        cause = f"the time {labels[repeat[1]]} repeats that of {table.place(repeat[0])}. Give one row a time"
        cause += ", or name a long table's columns with --layout TIME,SITE,VALUE."
        raise table.error(cause, row=repeat[1])
    if times is not None and not will_sort and not times.is_monotonic_increasing:
        notes.append(f"The rows of {table.source} are not in time order, and were left as they are.")
    return times, notes


def _assemble(parts: dict[str, pd.Series], order: str) -> pd.Index:
    """One time for each row, from whichever parts there are, with NaT where they are invalid."""
    if set(parts) == {"date", "time"} and parts["time"].str.contains(":").all():
        parts = {"date": parts["date"] + " " + parts["time"]}
    if len(parts) == 1:
        return _single_column(*next(iter(parts.items())), order)
    numbers = pd.DataFrame({role: pd.to_numeric(text, errors="coerce") for role, text in parts.items()})
    if "date" in parts:
        dates = _single_column("date", parts["date"], order)
        if not isinstance(dates, pd.DatetimeIndex):
            raise UnclearDates("they are numbers, not dates")
        numbers = numbers.drop(columns="date").assign(year=dates.year, month=dates.month, day=dates.day)
    if {"year", "month"} <= set(numbers) and not {"time", "other"} & set(numbers):
        times = pd.DatetimeIndex(pd.to_datetime(numbers.assign(day=numbers.get("day", 1)), errors="coerce"))
        if times.notna().any():
            return times
    raise UnclearDates("their columns do not make up a date")


def _single_column(role: str, text: pd.Series, order: str) -> pd.Index:
    first = text.iloc[0]
    if looks_like_date(first) or re.fullmatch(r"[12]\d{7}(T.*)?", first):
        dates = parse_dates(text, order)
        # Seasons such as 2001-02 begin by looking like months.
        if role in ("date", "time") or not dates.hasnans:
            return dates
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.isna().iloc[0] or role in ("month", "day", "hour", "minute", "other"):
        raise UnclearDates(f"'{first}' is not a date or a year")
    return pd.Index(numbers.astype(int) if (numbers % 1 == 0).all() else numbers)
