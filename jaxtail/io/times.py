"""Telling the columns that label rows from those that hold data, and reading the times from them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxtail.io.dates import UnclearDates, looks_like_date, parse_dates
from jaxtail.io.table import MISSING, Table, first_repeat
from jaxtail.io.text import keyword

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


def _role(table: Table, column: int) -> str | None:
    header, cells = table.headers[column], table.columns[column]
    if keyword(header) in _ROLES:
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


def read_times(table: Table, roles: dict[int, str]) -> tuple[pd.Index | None, list[str]]:
    """The time of each row, if the table gives it beyond doubt, and notes on what was set aside."""
    notes = [
        f"Column {repr(table.headers[column]) if table.headers[column] else column + 1} of {table.source} "
        "labels the rows, and is not a site."
        for column, role in roles.items()
        if role == "index" or (role == "year" and keyword(table.headers[column]) not in _ROLES)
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
        times = _assemble(parts)
    except UnclearDates as doubt:
        times = None
        notes.append(f"The times in {table.source} are not used: {doubt}. Write dates as YYYY-MM-DD.")
    if times is not None and times.hasnans:
        bad = int(times.isna().argmax())
        cause = f"'{labels[bad]}' is not a valid date in the format of the others."
        raise table.error(cause, row=bad, column=min(columns.values()))
    if repeat := first_repeat(labels if times is None else times):
        cause = f"the time {labels[repeat[1]]} repeats that of {table.place(repeat[0])}. Give one row a time."
        raise table.error(cause, row=repeat[1])
    if times is not None and not times.is_monotonic_increasing:
        notes.append(f"The rows of {table.source} are not in time order, and were left as they are.")
    return times, notes


def _assemble(parts: dict[str, pd.Series]) -> pd.Index:
    """One time for each row, from whichever parts there are, with NaT where they are invalid."""
    if set(parts) == {"date", "time"} and parts["time"].str.contains(":").all():
        parts = {"date": parts["date"] + " " + parts["time"]}
    if len(parts) == 1:
        return _single_column(*next(iter(parts.items())))
    numbers = pd.DataFrame({role: pd.to_numeric(text, errors="coerce") for role, text in parts.items()})
    if "date" in parts:
        dates = _single_column("date", parts["date"])
        if not isinstance(dates, pd.DatetimeIndex):
            raise UnclearDates("they are numbers, not dates")
        numbers = numbers.drop(columns="date").assign(year=dates.year, month=dates.month, day=dates.day)
    if {"year", "month"} <= set(numbers) and not {"time", "other"} & set(numbers):
        times = pd.DatetimeIndex(pd.to_datetime(numbers.assign(day=numbers.get("day", 1)), errors="coerce"))
        if times.notna().any():
            return times
    raise UnclearDates("their columns do not make up a date")


def _single_column(role: str, text: pd.Series) -> pd.Index:
    first = text.iloc[0]
    if looks_like_date(first) or re.fullmatch(r"[12]\d{7}(T.*)?", first):
        dates = parse_dates(text)
        # Seasons such as 2001-02 begin by looking like months.
        if role in ("date", "time") or not dates.hasnans:
            return dates
    numbers = pd.to_numeric(text, errors="coerce")
    if numbers.isna().iloc[0] or role in ("month", "day", "hour", "minute", "other"):
        raise UnclearDates(f"'{first}' is not a date or a year")
    return pd.Index(numbers.astype(int) if (numbers % 1 == 0).all() else numbers)
