"""Excel sheets as tables of text, so that titles and blank rows are treated as in a CSV file."""

import datetime
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Self

import pandas as pd

from jaxtail.errors import InputError, require_extra
from jaxtail.io.readers.delimited import table_of_rows
from jaxtail.io.readers.limits import check_bytes
from jaxtail.io.readers.table import Table
from jaxtail.io.readers.text import read_bytes

OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"
_PREVIEW_ROWS = 50


class Workbook:
    def __init__(self, path: Path, decimal_mark: str) -> None:
        self.path, self.decimal_mark = path, decimal_mark or "."
        is_old = read_bytes(path, len(OLD_SIGNATURE)) == OLD_SIGNATURE
        require_extra("xlrd" if is_old else "openpyxl", "excel", "Reading Excel")
        check_bytes(path, path.stat().st_size if is_old else _unpacked_size(path))
        with warnings.catch_warnings(action="ignore"):  # They concern styles and other features that hold no data.
            self.book = pd.ExcelFile(path, engine="xlrd" if is_old else "openpyxl")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.book.close()

    def previews(self) -> dict[str, Table | None]:
        """The top of each sheet that has two columns or more, or None where that is not yet a table."""
        previews: dict[str, Table | None] = {}
        for name in map(str, self.book.sheet_names):
            rows = self._rows(name, _PREVIEW_ROWS)
            if any(sum(map(bool, row)) > 1 for row in rows):
                try:
                    previews[name] = self._table(rows)
                except InputError:
                    previews[name] = None
        return previews

    def table(self, name: str) -> Table:
        return self._table(self._rows(name, None))

    def _table(self, rows: list[list[str]]) -> Table:
        # A sheet cannot tell a blank line from a row of missing values, so those are kept as in its CSV file.
        return replace(table_of_rows(str(self.path), "row", list(range(1, len(rows) + 1)), rows), delimiter="")

    def _rows(self, name: str, count: int | None) -> list[list[str]]:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_excel(self.book, name, header=None, dtype=object, na_filter=False, nrows=count)
        return [[self._text(cell) for cell in row] for row in frame.to_numpy()]

    def _text(self, cell: object) -> str:
        if isinstance(cell, float):
            return str(cell).replace(".", self.decimal_mark)
        return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime.datetime) else str(cell)


def _unpacked_size(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: it is an archive, but not an Excel workbook. Unpack it, or save it as .xlsx.")
        return sum(member.file_size for member in archive.infolist())
