"""Parsing dates without ever guessing the order of day and month."""

import datetime
import re

import pandas as pd

from jaxtail.data.seasons import MONTHS

_MONTH = f"(?:{'|'.join(name[:3] for name in MONTHS)})[a-z]*"
_YEAR_LAST = re.compile(r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_SHORT_YEAR = re.compile(rf"^(\d{{1,2}})[-/. ](\d{{1,2}}|{_MONTH})[-/. ](\d\d)(?=$|\s)", re.IGNORECASE)
_MONTH_NAME = re.compile(rf"(\w+,? )?(\d{{1,2}}\w*[-/. ]+)?{_MONTH}[-/., ]+(\d{{1,2}}\w*,? )?\d{{4}}", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d$")


class UnclearDates(Exception):
    """The column cannot be turned into dates without a guess. The message says why."""


class AmbiguousDates(UnclearDates):
    """They are dates, and --date-order would settle them."""


def looks_like_date(text: str) -> bool:
    """Whether text is a date, and could not be a number."""
    return any(form.match(text) for form in (_YEAR_FIRST, _YEAR_LAST, _SHORT_YEAR, _MONTH_NAME, _YEAR_AND_MONTH))


def parse_dates(text: pd.Series, order: str = "") -> pd.DatetimeIndex:
    """Dates, with NaT for each cell that is not one. Times with an offset become UTC."""
    if has_short_year(text.iloc[0]):
        if not order:
            raise AmbiguousDates(f"'{text.iloc[0]}' does not give the century. Give --date-order dmy, mdy or ymd")
        text = text.str.replace(_SHORT_YEAR, lambda match: _with_century(match, order), regex=True)
    if not _YEAR_LAST.match(text.iloc[0]):
        return _parse(text)
    forms = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2"}
    if order in forms:
        return _parse(text.str.replace(_YEAR_LAST, forms[order], regex=True))
    day_first, month_first = (_parse(text.str.replace(_YEAR_LAST, form, regex=True)) for form in forms.values())
    if day_first.notna().all() and month_first.notna().all() and not day_first.equals(month_first):
        raise AmbiguousDates("day and month could be in either order. Give --date-order dmy or mdy")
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
