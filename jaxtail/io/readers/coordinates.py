"""Recognising, by their headers, the columns that name and place sites."""

import re
from typing import Literal

from jaxtail.io.readers.table import Table
from jaxtail.io.readers.text import keyword

Distance = Literal["planar", "chord"]

AXES: dict[Distance, tuple[str, str]] = {
    "chord": ("lon long lng longitude", "lat latitude"),
    "planar": ("x easting east xcoord", "y northing north ycoord"),
}
_UNITS = ("", "deg", "dd", "km", "m")
_SPELLINGS = {
    distance: [{word + unit for word in words.split() for unit in _UNITS} for words in axes]
    for distance, axes in AXES.items()
}
AXIS_HEADERS = {word for axes in _SPELLINGS.values() for spellings in axes for word in spellings}
_PLACE = "(?:site|stations?|stn|sta|gau?ge|location|buoy)"
_NAME_HEADER = re.compile(rf"name|id|code|site|station|stn|location|gauge|buoy|.*{_PLACE}(?:id|no|nr|number|code|name)")
_SEXAGESIMAL = re.compile(
    r"([-+]?)(\d{1,3})[:°º ]\s*(\d\d?(?:\.\d+)?)(?:[:'′ ]\s*(\d\d?(?:\.\d+)?)[\"″']*|['′])?\s*([NSEW]?)"
)
_WITH_HEMISPHERE = re.compile(r"()(\d{1,3}(?:\.\d+)?)°?()()\s*([NSEW])")


def names_a_site(header: str) -> bool:
    return bool(_NAME_HEADER.fullmatch(keyword(header)))


def in_degrees(cell: object) -> object:
    """From degrees, minutes and seconds, or a hemisphere's letter. Any other cell stays as it is."""
    if not (found := _SEXAGESIMAL.fullmatch(text := str(cell).strip()) or _WITH_HEMISPHERE.fullmatch(text)):
        return cell
    sign, *parts, side = found.groups()
    degrees, minutes, seconds = (float(part or 0) for part in parts)
    size = degrees + minutes / 60 + seconds / 3600
    return cell if max(minutes, seconds) >= 60 else str(-size if sign == "-" or side in ("S", "W") else size)


def axis_columns(table: Table, distance: Distance) -> list[int] | None:
    """The two coordinate columns, if each has exactly one candidate."""
    columns = []
    for spellings in _SPELLINGS[distance]:
        matching = [i for i, header in enumerate(table.headers) if keyword(header) in spellings]
        if len(matching) > 1:  # R calls a column of row numbers X.
            matching = [i for i in matching if table.headers[i] != "X"]
        if len(matching) != 1:
            return None
        columns += matching
    return columns


def coordinate_columns(table: Table) -> list[int]:
    """Longitude and latitude, then x and y, as far as the table has them."""
    return [column for distance in AXES for column in axis_columns(table, distance) or ()]


def coordinate_names(table: Table) -> list[str]:
    """Names such as lon4.5_lat52, for sites that have only a position."""
    first, second = ("lon", "lat") if axis_columns(table, "chord") else ("x", "y")
    x, y = (table.text(column).str.replace(",", ".") for column in coordinate_columns(table)[:2])
    return (first + x + f"_{second}" + y).tolist()
