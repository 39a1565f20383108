"""The one reader behind every command and function: data and sites in, a checked `Dataset` out."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, require_known
from jaxtail.io.cells import parse_numbers
from jaxtail.io.checks import check_columns
from jaxtail.io.dataset import Dataset
from jaxtail.io.delimited import read_table
from jaxtail.io.sites import checked_distance, locate, match_names, site_names, site_table
from jaxtail.io.table import Table, array_table, default_names, first_repeat, frame_table
from jaxtail.io.text import clean_name
from jaxtail.io.times import label_columns, read_times


def read_data(
    data: Any, sites: Any = None, *, columns: Sequence[str] | None = None, distance: str | None = None
) -> Dataset:
    """Read and check observations, with one row a time and one column a site.

    Args:
        data: The path of a CSV or TSV file, a DataFrame, a 2-D array or a `Dataset`.
        sites: A path, DataFrame or `Sites`, matched to the columns by name, or a `(sites, 2)` array.
            If either side has no names, they are matched by position.
        columns: The columns to use, in order. The others are not checked.
        distance: "planar" or "chord". By default lon/lat headers give chord distance, and the rest planar.

    Raises:
        InputError: Naming the file, the place and the cause.
    """
    distance = checked_distance(distance)
    if sites is None and isinstance(data, Dataset):
        sites = data.sites
    if isinstance(columns, str):
        columns = columns.split(",")
    wanted = None if columns is None else [clean_name(name) for name in columns]

    table = _data_table(data)
    places = None if sites is None else site_table(sites, distance)
    known = None if places is None else site_names(places, table.headers)
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        roles = label_columns(table, {*(known or ()), *(wanted or ())} - {""})
        table = _without_spacer_rows(table) if roles else table
        times, notes = read_times(table, roles)
    else:
        roles, times, notes = {}, (data.times if isinstance(data, Dataset) else None), []
    available = [column for column in range(len(table.headers)) if column not in roles]
    if places is not None and known and _is_unnamed(data, known):
        table = _named_by_position(table, available, places, known)

    picked = _pick(table, available, wanted)
    names = [table.headers[column] for column in picked]
    values = parse_numbers(table, picked)
    check_columns(table, picked, values)

    located = None
    if places is not None:
        rows = match_names(places, known, names) if known else _rows_by_position(places, available, picked)
        located = locate(places, rows, names, distance)
        notes += places.notes
        if not known and isinstance(sites, str | os.PathLike | pd.DataFrame):
            notes.append(f"The rows of {places.source} have no names, and were matched to the columns in order.")
    return Dataset(values, tuple(names), times, located, table.source, (*table.notes, *notes))


def _data_table(data: Any) -> Table:
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data))
    if isinstance(data, pd.DataFrame):
        table = frame_table(data, "data")
    elif isinstance(data, Dataset):
        table = array_table(data.values, data.source, "(times, sites)")
        table = replace(table, headers=list(data.names), notes=data.notes)
    else:
        table = array_table(data, "data", "(times, sites)")
    if not table.columns or not len(table.columns[0]):
        raise table.error("there are no values.")
    return table


def _without_spacer_rows(table: Table) -> Table:
    """Where a file labels its rows, one with neither a label nor a value is only layout."""
    if table.lines is None:
        return table
    keep = np.ones(len(table.lines), bool)
    for row in np.flatnonzero([not cell.strip() for cell in table.columns[0]]):
        keep[row] = any(cells[row].strip() for cells in table.columns)
    if not keep.any():
        raise table.error("there are no rows below the header.")
    return table if keep.all() else table.rows(keep)


def _is_unnamed(data: Any, site_names: Sequence[str]) -> bool:
    """Whether the columns have only default names, which the sites do not use."""
    if isinstance(data, pd.DataFrame):
        is_default = data.columns.equals(pd.RangeIndex(data.shape[1]))
        return is_default and not set(map(str, data.columns)) <= set(site_names)
    if isinstance(data, Dataset):
        return list(data.names) == default_names(len(data.names)) and set(data.names).isdisjoint(site_names)
    return not isinstance(data, str | os.PathLike)


def _named_by_position(table: Table, available: list[int], places: Table, names: list[str]) -> Table:
    rows = _rows_by_position(places, available, available)
    match_names(places, names, names)
    renamed = {column: names[row] for column, row in zip(available, rows, strict=True)}
    return replace(table, headers=[renamed.get(i, header) for i, header in enumerate(table.headers)])


def _rows_by_position(places: Table, available: list[int], picked: list[int]) -> list[int]:
    """Sites are given for every column of the data or, failing that, for the picked columns."""
    count = len(places.columns[0])
    if count == len(available):
        return [available.index(column) for column in picked]
    if count == len(picked):
        return list(range(count))
    raise places.error(f"{count} sites for {len(available)} columns. Without names they must match in order.")


def _pick(table: Table, available: list[int], wanted: list[str] | None) -> list[int]:
    """The positions of the columns to use, which must be at least two and have distinct names."""
    headers = {table.headers[column]: column for column in available}
    for name in wanted or ():
        try:
            require_known("column", name, headers)
        except InputError as unknown:
            raise table.error(str(unknown)) from None
    if wanted and (repeat := first_repeat(wanted)):
        raise InputError(f"Column '{wanted[repeat[0]]}' is picked twice.")
    names = set(headers if wanted is None else wanted)
    used = [column for column in available if table.headers[column] in names]
    if "" in names:
        raise table.error("it has no name in the header.", column=headers[""])
    if repeat := first_repeat([table.headers[column] for column in used]):
        first, second = (used[position] for position in repeat)
        raise table.error(f"duplicate column name '{table.headers[first]}' (columns {first + 1} and {second + 1}).")
    if len(used) < 2:
        raise table.error(f"at least two columns of data are needed, but found {len(used)}.")
    return used if wanted is None else [headers[name] for name in wanted]
