"""Recognising, by their headers, the columns that name and place sites."""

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
NAME_HEADERS = "site sitename siteid station stationname stationid stn name id code location".split()  # noqa: SIM905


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
