"""Tables whose stations are rows, whose coordinates stand above the values, or whose sites keep different times."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.data.seasons import MONTHS
from jaxtail.data.timing import water_years
from jaxtail.errors import InputError
from jaxtail.io.readers.coordinates import AXIS_HEADERS, coordinate_columns, coordinate_names, names_a_site
from jaxtail.io.readers.sites import site_names
from jaxtail.io.readers.table import Table
from jaxtail.io.readers.text import keyword
from jaxtail.io.readers.times import COMPACT, label_columns, looks_like_date

_MOST_ROWS_OF_PLACES, _FEWEST_TIMES, _DAYS_APART = 6, 3, 250
_OF_A_PLACE = re.compile(r".*(elev|alt|height).*|(station)?name|z")
_YEAR = re.compile(r"[Xx]?(1[7-9]\d\d|2[0-2]\d\d)")


def with_a_row_a_value(table: Table) -> Table:
    """From a row for each station and year with a column a month, or for each month with a column a day."""
    words = [keyword(header) for header in table.headers]
    months = [i for i, word in enumerate(words) if len(word) > 2 and any(name.startswith(word) for name in MONTHS)]
    days = [i for i, word in enumerate(words) if re.fullmatch(r"(d|day|x)?(0?[1-9]|[12]\d|3[01])", word)]
    if len(months) != 12 and len(days) != 31:
        return table
    part, spread = ("day", days) if len(days) == 31 else ("month", months)
    rest = [i for i in range(len(words)) if i not in spread]
    roles = {role: i for i, role in label_columns(table, ()).items() if i in rest and role != "index"}
    is_by_station = any(names_a_site(table.headers[i]) for i in rest)
    if roles.keys() != ({"year", "month"} if part == "day" else {"year"}) or not (is_by_station or part == "day"):
        return table
    numbers = np.tile(np.arange(len(spread)) + 1, len(table))
    turned = table.rows(np.repeat(np.arange(len(table)), len(spread)))
    columns = [*(turned.columns[i] for i in rest), numbers.astype(str).astype(object)]
    columns.append(np.column_stack([table.columns[i] for i in spread]).ravel())
    headers = [*(table.headers[i] for i in rest), part, "value"]
    is_real = np.ones(len(numbers), bool)
    if part == "day":
        year, month = (pd.to_numeric(turned.text(roles[role]), errors="coerce") for role in ("year", "month"))
        first = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": 1}), errors="coerce")
        is_real = ~(numbers > first.dt.days_in_month.to_numpy())
    turned = replace(turned, headers=headers, columns=columns).rows(is_real)
    return turned.with_notes([f"{table.source} has a column for each {part}."])


def without_coordinate_rows(table: Table) -> Table:
    words = [keyword(str(cell)) for cell in table.columns[0][:_MOST_ROWS_OF_PLACES]]
    count = next((i for i, x in enumerate(words) if not (x in AXIS_HEADERS or _OF_A_PLACE.fullmatch(x))), 0)
    rows = [np.array([cells[row] for cells in table.columns[1:]], object) for row in range(count)]
    headers = ["site", *(str(cell).strip() for cell in table.columns[0][:count])]
    if not coordinate_columns(sites := Table(table.source, headers, [np.array(table.headers[1:], object), *rows])):
        return table
    table = replace(table.rows(np.arange(len(table)) >= count), sites=sites)
    return table.with_notes([f"The first {count} rows of {table.source} describe the sites."])


def with_times_as_rows(table: Table) -> Table:
    def is_time(header: str) -> bool:
        return bool(_YEAR.fullmatch(header) or COMPACT.fullmatch(header) or looks_like_date(header))

    times = [column for column, header in enumerate(table.headers) if is_time(header)]
    rest = sorted({*range(len(table.headers))} - {*times})
    if len(times) < _FEWEST_TIMES or not 0 < len(rest) <= len(times) or times != [*range(times[0], times[-1] + 1)]:
        return table
    sites = replace(table, headers=[table.headers[i] for i in rest], columns=[table.columns[i] for i in rest], notes=())
    # Stations may have numbers that look like years, but then some other column holds the times.
    if {*label_columns(sites, ()).values()} - {"index"}:
        return table
    if (names := site_names(sites, ()) or (coordinate_columns(sites) and coordinate_names(sites))) in (None, []):
        return table
    labels = np.array([table.headers[column].lstrip("Xx") for column in times], object)
    cells = np.array([table.columns[column] for column in times])
    sites = replace(sites, headers=["site", *sites.headers], columns=[np.array(names, object), *sites.columns])
    turned = replace(table, headers=["time", *names], columns=[labels, *cells.T], lines=np.array(times) + 1)  # type: ignore[misc]
    turned = replace(turned, unit="column", may_be_long=False, sites=sites if coordinate_columns(sites) else None)
    return turned.with_notes([f"{table.source} has a row for each site, and a column for each time."])


def aligned(values: np.ndarray, times: pd.Index | None, source: str) -> tuple[np.ndarray, pd.Index | None, list[str]]:
    """Annual peaks go by their year, whatever their days. Other sites must share some times."""
    seen = ~np.isnan(values)
    if isinstance(times, pd.DatetimeIndex) and seen.mean() < 0.7 and len(times) > 1.5 * (np.ptp(times.year) + 2):
        gaps = (times[own].sort_values().diff().dropna().median() for own in seen.T)  # type: ignore[attr-defined]
        if all(gap > pd.Timedelta(days=_DAYS_APART) for gap in gaps):
            return _by_year(values, times, source)
    if values.shape[1] > 1 and seen.sum(axis=1).max() < 2:
        raise InputError(f"{source}: the sites share no time. Round their times to a common step, such as the hour.")
    return values, times, []


def _by_year(values: np.ndarray, times: pd.DatetimeIndex, source: str) -> tuple[np.ndarray, pd.Index, list[str]]:
    for start in 1, 10, 7, 9, 4, 11:
        groups = pd.DataFrame(values).groupby(water_years(times, start))
        if groups.count().to_numpy().max() == 1:
            kind = "calendar year" if start == 1 else f"water year, from month {start} and named by its end"
            found = groups.max()
            return found.to_numpy(), found.index, [f"{source} has one value a year, so the rows are by {kind}."]
    raise InputError(
        f"{source}: the sites have about one value a year, on different days, but some have two in a water year. "
        "Label the rows by their year."
    )
