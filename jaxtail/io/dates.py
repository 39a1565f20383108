"""Parsing dates without ever guessing the order of day and month."""

import re

import pandas as pd

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR_LAST = re.compile(r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_SHORT_YEAR = re.compile(rf"(\d{{1,2}}[-/. ])(\d{{1,2}}|{_MONTH})[-/. ]\d\d($|\s)", re.IGNORECASE)
_MONTH_NAME = re.compile(rf"(\w+,? )?(\d{{1,2}}\w*[-/. ]+)?{_MONTH}[-/., ]+(\d{{1,2}}\w*,? )?\d{{4}}", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d$")


class UnclearDates(Exception):
    """The column cannot be turned into dates without a guess. The message says why."""


def looks_like_date(text: str) -> bool:
    """Whether text is a date, and could not be a number."""
    return any(form.match(text) for form in (_YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR, _MONTH_NAME, _YEAR_AND_MONTH))


def parse_dates(text: pd.Series) -> pd.DatetimeIndex:
    """Dates, with NaT for each cell that is not one. Times with an offset become UTC."""
    first = text.iloc[0]
    if _SHORT_YEAR.match(first):
        raise UnclearDates(f"'{first}' does not give the century")
    if not _YEAR_LAST.match(first):
        return _parse(text)
    day_first, month_first = (
        _parse(text.str.replace(_YEAR_LAST, order, regex=True)) for order in (r"\3-\2-\1", r"\3-\1-\2")
    )
    if day_first.notna().all() and month_first.notna().all() and not day_first.equals(month_first):
        raise UnclearDates("day and month could be in either order")
    return max(day_first, month_first, key=lambda dates: len(dates.dropna()))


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
