"""Telling a file's format, and opening it as a table."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxtail.errors import InputError, abridged, require_extra
from jaxtail.io.readers import delimited, excel, netcdf, r_objects
from jaxtail.io.readers.coordinates import coordinate_columns
from jaxtail.io.readers.limits import check_size
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table, frame_table, require_in
from jaxtail.io.readers.text import read_bytes
from jaxtail.io.readers.times import label_columns

# Contents decide before the suffix does, since a file called .xls is often text.
_SIGNATURES: dict[bytes | tuple[bytes, ...], str] = {
    b"PK\x03\x04": "Excel",
    excel.OLD_SIGNATURE: "Excel",
    b"PAR1": "Parquet",
    (netcdf.HDF_SIGNATURE, b"CDF\x01", b"CDF\x02", b"CDF\x05"): "NetCDF",
}


def data_file(path: Path, reading: Reading, expected: Collection[str]) -> Table:
    """The observations in a file of any format. `expected` holds likely names of sites."""
    if _format(path) != "NetCDF":
        return _table(path, reading, reading.sheet, of_sites=False)
    with _opening(path, "NetCDF"), netcdf.open_file(path) as contents:
        return netcdf.data_table(contents, str(path), reading, expected)


def site_file(path: Path, reading: Reading) -> Table:
    if _format(path) != "NetCDF":
        return _table(path, reading, reading.sites_sheet, of_sites=True)
    with _opening(path, "NetCDF"), netcdf.open_file(path) as contents:
        return netcdf.site_table(contents, str(path))


def _format(path: Path) -> str:
    if not path.is_file():  # A pipe can be read only once.
        return "text"
    start = read_bytes(path, 8)
    by_suffix = "R data" if path.suffix.casefold() in (".rds", ".rda", ".rdata") else "text"
    return next((name for signature, name in _SIGNATURES.items() if start.startswith(signature)), by_suffix)


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[None]:
    """The formats' libraries raise errors of every type for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: cannot be read as {kind}: {cause}") from error


def _table(path: Path, reading: Reading, sheet: str, of_sites: bool) -> Table:
    kind = _format(path)
    if kind == "text":
        return delimited.read_table(path, reading.encoding)
    with _opening(path, kind):
        if kind == "Parquet":
            return _parquet(path)
        if kind == "R data":
            objects = r_objects.read_objects(path)
            return _choose(path, "object", objects, objects.__getitem__, sheet, of_sites)
        with excel.Workbook(path, reading.decimal_mark) as book:
            return _choose(path, "sheet", book.previews(), book.table, sheet, of_sites)


def _choose(
    path: Path, kind: str, previews: Mapping[str, Table | None], load: Callable[[str], Table], name: str, of_sites: bool
) -> Table:
    """The named table, or else the only one that could be what is wanted."""
    if name:
        require_in(path, kind, name, previews)
        return load(name)
    if not previews:
        raise InputError(f"{path}: there is no table in it.")
    likely = [name for name, table in previews.items() if _is_of_sites(table) == of_sites] or list(previews)
    if len(likely) > 1:
        flag = "--sites-sheet" if of_sites else "--sheet"
        raise InputError(f"{path}: it has several {kind}s: {abridged(likely)}. Choose one with {flag}.")
    table = load(likely[0])
    notes = [f"Read the {kind} '{likely[0]}' of {path}."] * (len(previews) > 1)
    return replace(table, notes=(*table.notes, *notes))


def _is_of_sites(table: Table | None) -> bool:
    return table is not None and bool(coordinate_columns(table)) and {*label_columns(table, ()).values()} <= {"index"}


def _parquet(path: Path) -> Table:
    with require_extra("pyarrow.parquet", "parquet", "Reading Parquet").ParquetFile(path) as file:
        check_size(path, file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    return replace(frame_table(frame, str(path)), lines=np.arange(len(frame)) + 1)
