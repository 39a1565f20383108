"""Telling the columns that label rows from those that hold data, and reading their times without a guess."""

import datetime
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxtail.data.names import first_repeat
from jaxtail.data.seasons import MONTHS
from jaxtail.errors import option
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
_MONTH = f"(?:{'|'.join(name[:3] for name in MONTHS)})[a-z]*"
_YEAR_LAST = re.compile(r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_SHORT_YEAR = re.compile(rf"^(\d{{1,2}})[-/. ](\d{{1,2}}|{_MONTH})[-/. ](\d\d)(?=$|\s)", re.IGNORECASE)
_MONTH_NAME = re.compile(rf"(\w+,? )?(\d{{1,2}}\w*[-/. ]+)?{_MONTH}[-/., ]+(\d{{1,2}}\w*,? )?\d{{4}}", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d$")


def label_columns(table: Table, sites: Collection[str]) -> dict[int, str]:
    """The role of each column that is not data: a part of the time, or 'index'. Named sites are data."""
    roles = {column: _role(table, column) for column, name in enumerate(table.headers) if name not in sites}
    return {column: role for column, role in roles.items() if role}


def without_repeating_seasons(table: Table, roles: dict[int, str]) -> dict[int, str]:
    """With no year or date beside it, a season or a week that comes again only labels the rows."""
    if {*roles.values()} - {"index"} != {"other"}:
        return roles
    return {column: role if table.text(column).is_unique else "index" for column, role in roles.items()}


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
        form = f"order {order} ({option('date_order')})" if order else "format of the others"
        cause = f"'{labels[bad]}' is not a valid date in the {form}."
        raise table.error(cause, row=bad, column=min(columns.values()))
    if repeat := first_repeat(labels if times is None else times):
        cause = f"the time {labels[repeat[1]]} repeats that of {table.place(repeat[0])}. Give one row a time"
        cause += f", or name a long table's columns with {option('layout', 'TIME,SITE,VALUE')}."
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


class UnclearDates(Exception):
    """The column cannot be turned into dates without a guess. The message says why."""


class AmbiguousDates(UnclearDates):
    """They are dates, and `date_order` would settle them."""


def looks_like_date(text: str) -> bool:
    """Whether text is a date, and could not be a number."""
    return any(form.match(text) for form in (_YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR, _MONTH_NAME, _YEAR_AND_MONTH))


def parse_dates(text: pd.Series, order: str = "") -> pd.DatetimeIndex:
    """Dates, with NaT for each cell that is not one. Times with an offset become UTC."""
    if has_short_year(text.iloc[0]):
        if not order:
            raise AmbiguousDates(f"'{text.iloc[0]}' has no century. Give {option('date_order', 'dmy')}, mdy or ymd")
        text = text.str.replace(_SHORT_YEAR, lambda match: _with_century(match, order), regex=True)
    if not _YEAR_LAST.match(text.iloc[0]):
        return _parse(text)
    forms = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2"}
    if order in forms:
        return _parse(text.str.replace(_YEAR_LAST, forms[order], regex=True))
    day_first, month_first = (_parse(text.str.replace(_YEAR_LAST, form, regex=True)) for form in forms.values())
    if day_first.notna().all() and month_first.notna().all() and not day_first.equals(month_first):
        raise AmbiguousDates(f"day and month could be in either order. Give {option('date_order', 'dmy')} or mdy")
    return max(day_first, month_first, key=lambda dates: len(dates.dropna()))


def has_short_year(text: str) -> bool:
    return bool(_SHORT_YEAR.match(text))


def _with_century(match: re.Match[str], order: str) -> str:
    """Observations lie in the past, so a year is the latest that ends in its two digits."""
    parts = dict(zip("dmy" if order == "mdy" and match[2].isalpha() else order, match.groups(), strict=True))
    now, names = datetime.date.today().year, [name[:3] for name in MONTHS]
    month = names.index(parts["m"][:3].casefold()) + 1 if parts["m"].isalpha() else int(parts["m"])
    return f"{now - (now - int(parts['y'])) % 100}-{month:02}-{parts['d']:0>2}"


def _parse(text: pd.Series) -> pd.DatetimeIndex:
    """One format serves the whole column, so no row is read in another order than the rest."""
    first = text.iloc[0]
    if _MONTH_NAME.match(first):
        formats = ["mixed"]
    else:
        text = text.str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True) if first[4:5] in "/." else text
        formats = ["ISO8601", "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p", "%Y-%m-%d %H:%M:%S %Z"]
    attempts = []
    for form in formats:
        dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce", utc=True))
        attempts.append(dates.tz_localize(None).rename(None))
        if dates.notna().all():
            break
    return max(attempts, key=lambda dates: len(dates.dropna()))
