"""The times of a described table, and the water years of annual peaks."""

from functools import reduce
from itertools import takewhile

import numpy as np
import pandas as pd

from jaxtail.data.seasons import MONTHS
from jaxtail.data.timing import water_years
from jaxtail.io.readers.described.description import SINCE, LayoutDescription
from jaxtail.io.readers.described.preamble import fact, line_of
from jaxtail.io.readers.table import Table
from jaxtail.io.readers.times import COMPACT, are_whole_days, label_columns, looks_like_date, read_times

_PARTS = ("year", "month", "day", "hour", "minute")
_MOST_SECONDS = 3e11  # about 10,000 years
_LAST_YEAR = 3000
_ADVICE = "Say how they are written with time_format."


def _of_decimal_years(numbers: np.ndarray) -> pd.DatetimeIndex:
    """Few decimals would leave the steps uneven, so the starts or middles of months or days become those dates."""
    is_valid = (numbers >= 1) & (numbers < _LAST_YEAR)
    whole, part = np.divmod(np.where(is_valid, numbers, 1970), 1)
    start = (whole - 1970).astype("datetime64[Y]")
    for unit, slack in ("M", 0.02), ("D", 0.05), ("m", 0.5):
        first = start.astype(f"datetime64[{unit}]")
        steps = part * ((start + np.timedelta64(1, "Y")).astype(first.dtype) - first).astype(float)
        if any((np.abs(x - np.rint(x))[is_valid] <= slack).all() for x in (steps, steps - 0.5)):
            break
    times = (first + np.floor(steps + slack).astype(f"timedelta64[{unit}]")).astype("datetime64[s]")
    times[~is_valid] = np.datetime64("NaT", "s")
    return pd.DatetimeIndex(times)


def _in_format(text: pd.Series, form: str) -> pd.DatetimeIndex:
    """With NaT where the text does not fit."""
    if (since := SINCE.fullmatch(form)) or form == "years":
        steps = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
        if not since:
            return _of_decimal_years(steps)
        seconds = np.rint(steps * pd.Timedelta(f"1 {since[1]}").total_seconds())
        seconds = np.where(np.abs(seconds) < _MOST_SECONDS, seconds, np.nan)
        return pd.DatetimeIndex(np.datetime64(since[2], "s") + seconds.astype("timedelta64[s]"))

    def parsed(form: str, exact: bool = True) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(pd.to_datetime(text, format=form, exact=exact, errors="coerce", utc=True))

    times = parsed(form)
    if "%z" in form and not times.hasnans and are_whole_days(local := parsed(form.replace("%z", "").strip(), False)):
        times = local
    if "%H" in form and times.hasnans:  # The hour 24 is the next day's 0.
        times = times.where(times.notna(), parsed(form.replace("%H", "24")) + pd.Timedelta(days=1))
    times = times.tz_localize(None)
    # Observations lie in the past.
    return times.where(~(times > pd.Timestamp.now()), times - pd.DateOffset(years=100)) if "%y" in form else times


def formatted_times(table: Table, columns: list[int], form: str) -> tuple[pd.DatetimeIndex, pd.Series]:
    """The times, with NaT where a row does not fit the format, and the text that they came from."""
    parts = [table.text(column) for column in columns]
    if len(forms := form.split()) == len(parts):  # As a number, 0030 has lost its zeros.
        widths = [{"%H%M": 4, "%H%M%S": 6, "%m%d": 4}.get(each, 0) for each in forms]
        parts = [part.str.zfill(width) if width else part for part, width in zip(parts, widths, strict=True)]
    text = reduce(lambda left, right: left + " " + right, parts)
    codes, distinct = pd.factorize(text)
    return _in_format(pd.Series(distinct, dtype=object), form)[codes], text


def _roles(table: Table, columns: list[int]) -> dict[int, str]:
    """By their headers if those tell, and otherwise from the year down to the minute."""
    first = table.text(columns[0])[0]
    if looks_like_date(first) or COMPACT.fullmatch(first):
        has_clock = bool(columns[1:]) and ":" in table.text(columns[1])[0]
        roles = ("date", "time", "zone") if has_clock else ("date", "hour", "minute")
    else:
        known = label_columns(table, ())
        found = [known.get(column, "index") for column in columns]
        is_told = len({*found}) == len(found) and {*found} <= {*_PARTS, "doy"}
        roles = tuple(found) if is_told else _PARTS if columns[1:] else ("time",)  # type: ignore[assignment]
    if len(columns) > len(roles):
        raise table.error(f"the times have {len(columns)} parts. {_ADVICE}")
    for column, role in zip(columns, roles, strict=False):
        if role == "hour" and (pd.to_numeric(table.text(column), errors="coerce") > 24).any():
            raise table.error(f"the hours go beyond 24. {_ADVICE}", column=column)
    return dict(zip(columns, roles, strict=False))


def times_of(table: Table, columns: list[int], form: str, order: str) -> tuple[pd.Index, list[str], dict[int, str]]:
    """The time of each row, notes on what was assumed, and the columns' roles if no format gave them."""
    if not columns:
        return pd.RangeIndex(len(table)), [], {}
    if form in ("", "%Y"):
        roles = _roles(table, columns)
        times, notes = read_times(table, roles, order, will_sort=True)
        if times is None:
            raise table.error(f"times such as '{table.text(columns[0])[0]}' are not understood. {_ADVICE}", row=0)
        notes = [note for note in notes if "labels the rows" not in note]
        if times.dtype.kind != "M" and times.max() > _LAST_YEAR:
            notes.append(f"The times in {table.source} are read as plain numbers. If they are dates, give time_format.")
        return times, notes, roles
    times, text = formatted_times(table, columns, form)
    for row in np.flatnonzero(times.isna())[:1]:
        raise table.error(f"'{text[row]}' is not a time in the format {form}.", row=int(row))
    return times, [], {}


def by_water_year(times: pd.Index, sites: np.ndarray, start: int, hour: int) -> pd.Index:
    """The years of annual peaks, each named by its end."""
    if not isinstance(times, pd.DatetimeIndex):
        return times
    # Midnight stands for a date with no time.
    times = times.where(times == times.normalize(), times - pd.Timedelta(hours=hour))
    years = water_years(times, start).copy()
    # A water year may begin in the morning, so a peak on its first date may close the year before.
    for row in np.flatnonzero((times.month == start) & (times.day == 1)):
        own = years[sites == sites[row]]
        if np.sum(own == years[row]) > 1 and years[row] - 1 not in own:
            years[row] -= 1
    return pd.Index(years)


def first_month(table: Table, description: LayoutDescription) -> int:
    """Of the water year. Where the preamble names none, the years are the calendar's."""
    if isinstance(description.water_year, int):
        return description.water_year
    name = fact(table, description.water_year).casefold()
    return next((i for i, month in enumerate(MONTHS, 1) if name[:3] == month[:3] or name == str(i)), 1)


def are_rejected(table: Table, years: pd.Index, start: int, marker: str) -> np.ndarray:
    """The lines under the marker give the first and last years of periods, each named by its beginning."""
    rejected = np.zeros(len(years), bool)
    if (at := line_of(table.preamble, marker)) is None:
        return rejected
    lines = filter(str.strip, table.preamble[at + 1 :])
    for line in takewhile(lambda line: line.strip()[0].isdigit(), lines):
        if not all(map(str.isdecimal, ends := line.replace(",", " ").split())):
            raise table.error(f"'{line}' under {marker} is not a first and a last year.")
        for i in range(0, len(ends), 2):
            period = ends[i : i + 2]
            rejected |= (years - (start > 1) >= int(period[0])) & (years - (start > 1) <= int(period[-1]))
    return rejected
