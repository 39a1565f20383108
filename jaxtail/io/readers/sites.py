"""Reading a table of sites, and matching it to the columns of the data."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxtail.data.names import first_repeat
from jaxtail.errors import InputError, abridged, option, require_known
from jaxtail.io.readers.cells import holds_numbers, parse_numbers
from jaxtail.io.readers.coordinates import (
    AXES,
    AXIS_HEADERS,
    Distance,
    axis_columns,
    coordinate_columns,
    in_degrees,
    names_a_site,
)
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.registry import open_table
from jaxtail.io.readers.table import Table, default_names
from jaxtail.io.readers.text import keyword
from jaxtail.space.sites import Sites


def read_sites(sites: Any, distance: str | None = None) -> Sites:
    """Every site of a table, for when there are no data to match. Unnamed ones are site1, site2 and so on."""
    kind = checked_distance(distance)
    table = open_table(sites, Reading(), of_sites=True)
    names = site_names(table, []) or default_names(len(table))
    return locate(table, match_names(table, names, names), names, kind, Reading())


def checked_distance(distance: str | None) -> Distance | None:
    if distance is not None:
        require_known("distance", distance, AXES)
    return cast(Distance | None, distance)


def site_names(table: Table, headers: Sequence[str]) -> list[str] | None:
    """The sites' names, from the column that best matches the data's headers. None if it has no names."""
    axes = coordinate_columns(table)
    candidates = []
    for column, header in enumerate(table.headers):
        names, is_headed = table.text(column), names_a_site(header)
        is_text = bool(pd.to_numeric(names.str.replace(",", "."), errors="coerce").isna().all())
        matches = int(names.map(_code).isin({*map(_code, headers)} - {""}).sum())
        if column not in axes and (is_headed or matches > 1 or (is_text and len(set(names)) > 1)):
            candidates.append(((matches, is_headed, -column), names.tolist()))
    return max(candidates)[1] if candidates else None


def _code(name: str) -> str:
    """Spreadsheets strip a station's number of its leading zeros."""
    return name.lstrip("0") or "0" if name.isdigit() else name


def match_names(table: Table, names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The row of each wanted site."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    if set(rows) == {""}:
        raise table.error("the column of site names is empty.")
    for name in (name for name in wanted if name not in rows and name.isdigit()):
        if len(alike := [other for other in {*names} - {*wanted} if _code(other) == _code(name)]) == 1:
            rows[name] = rows[alike[0]]
    for name in wanted:
        try:
            require_known("site", name, rows)
        except InputError as unknown:
            raise table.error(f"no site for the data's column '{name}'. {unknown}") from None
        if len(rows[name]) > 1:
            first, second = rows[name][:2]
            raise table.error(f"duplicate site name '{name}', also on {table.place(first)}.", row=second)
    return [rows[name][0] for name in wanted]


def locate(
    table: Table, rows: Sequence[int], names: Sequence[str], distance: Distance | None, reading: Reading
) -> Sites:
    """The sites on the given rows. Only these are checked, so other rows may be incomplete."""
    found = {kind: columns for kind in AXES if (columns := axis_columns(table, kind))}
    if not found:
        headers = abridged([repr(header) for header in table.headers])
        raise table.error(f"expected one column each for lon and lat, or x and y, but found {headers}.")
    distance = distance or next(iter(found))
    axes = found.get(distance) or next(iter(found.values()))
    used = np.isin(np.arange(len(table.columns[0])), rows)
    blanked = [np.where(used, cells.astype(object), "") for cells in table.columns]
    for axis in (axis for axis in axes if distance == "chord" and table.columns[axis].dtype.kind in "OU"):
        blanked[axis] = np.array([in_degrees(cell) for cell in blanked[axis]], object)
    positions = _positions(replace(table, columns=blanked), axes, reading)[list(rows)]

    for site, axis in np.argwhere(np.isnan(positions))[:1]:
        raise table.error(f"site '{names[site]}' has a missing coordinate.", row=rows[site], column=axes[axis])
    if distance == "chord":
        for site, axis in np.argwhere(np.abs(positions) > [360, 90])[:1]:
            cause = f"{('longitude', 'latitude')[axis]} {positions[site, axis]:g} is beyond {(360, 90)[axis]}°. Check "
            cause += f"that the columns are not swapped, or give {option('distance', 'planar')} for projected ones."
            raise table.error(cause, row=rows[site], column=axes[axis])
    covariates = _covariates(replace(table, columns=blanked), reading)
    sites = Sites(tuple(names), positions, distance, {name: values[list(rows)] for name, values in covariates.items()})
    if repeat := first_repeat(_canonical(sites)):
        first, second = repeat
        cause = f"duplicate coordinates: '{names[first]}' and '{names[second]}' are at the same place."
        raise table.error(f"{cause} Keep one of them.", row=rows[second])
    return sites


def _positions(table: Table, axes: list[int], reading: Reading) -> np.ndarray:
    """The data's decimal mark need not be the sites', so it only settles what their table leaves open."""
    try:
        return parse_numbers(table, axes, Reading())
    except InputError:
        return parse_numbers(table, axes, reading)


def _covariates(table: Table, reading: Reading) -> dict[str, np.ndarray]:
    """The columns of numbers that neither name nor place the sites. One that cannot be read is just not offered."""
    found = {}
    for column, header in enumerate(table.headers):
        is_other = header and keyword(header) not in AXIS_HEADERS and not names_a_site(header)
        if is_other and holds_numbers(table, column, reading):
            with suppress(InputError):
                found[header] = _positions(table, [column], reading)[:, 0]
    return found


def _canonical(sites: Sites) -> np.ndarray:
    """Positions such that one place has one spelling: longitudes wrap, and mean nothing at a pole."""
    if sites.distance == "planar":
        return sites.positions
    lon, lat = sites.positions.T
    return np.column_stack([np.where(np.abs(lat) == 90, 0, (lon % 360).round(9) % 360), lat.round(9)])
