"""Turning cells into numbers, exactly and without guessing."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from jaxtail.io.table import MISSING, Table

_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{3})+([.,]\d+)?")


def parse_numbers(table: Table, columns: Sequence[int]) -> np.ndarray:
    """The columns as a float array with NaN for missing values. Text and infinities are refused."""
    plain = {column: _parse_plain(table, column) for column in columns}
    values = np.column_stack([_parse_cells(table, i) if x is None else x for i, x in plain.items()])
    if table.delimiter == ";" or any(numbers is None for numbers in plain.values()):
        _check_decimal_marks(table, columns)
    for row, position in np.argwhere(np.isinf(values))[:1]:
        cause = "the value is infinite. Leave the cell empty if it is missing."
        raise table.error(cause, row=row, column=columns[position])
    return values


def _parse_plain(table: Table, column: int) -> np.ndarray | None:
    """The usual case, in bulk: only numbers with decimal points, and empty cells. Otherwise None."""
    cells = table.columns[column]
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    if table.lines is not None and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return np.where(cells == "", "nan", cells).astype(float)
    return None


def _parse_cells(table: Table, column: int) -> np.ndarray:
    cells = table.columns[column]
    codes, distinct = pd.factorize(cells)
    numbers = np.full(len(distinct) + 1, np.nan)  # Nulls have code −1, and so take the spare last entry.
    for code, cell in enumerate(distinct):
        text = str(cell).strip().casefold().replace("−", "-")
        if _NUMBER.fullmatch(text):
            numbers[code] = float(text.replace(",", ".") if isinstance(cell, str) else cell)
        elif text not in MISSING:
            advice = (
                "Write numbers without thousands separators."
                if _GROUPED.fullmatch(text)
                else "Correct it, leave it empty if it is missing, or leave out the column."
            )
            cause = f"{str(cell).strip()[:40]!r} is not a number. {advice}"
            raise table.error(cause, row=int(np.argmax(codes == code)), column=column)
    return numbers[codes]


def _check_decimal_marks(table: Table, columns: Sequence[int]) -> None:
    """Refuse a comma or point, read as a decimal mark, that may separate thousands."""
    texts = {column: table.columns[column] for column in columns}
    if table.lines is None:
        texts = {column: table.text(column).to_numpy() for column in texts if texts[column].dtype.kind in "OU"}
    if table.delimiter != ";" and not any("," in "".join(cells) for cells in texts.values()):
        return
    distinct = {cell.strip() for cells in texts.values() for cell in cells} - MISSING
    commas, points = ({cell for cell in distinct if mark in cell and cell[-1].isdigit()} for mark in ",.")
    if commas and points:
        suspects, cause = min(commas, points, key=len), "has a different decimal mark from other cells"
    else:
        suspects, cause = commas or points, "may have a decimal mark or a thousands separator"
        # Semicolons go with decimal commas. Points there are suspect only among numbers in the hundreds.
        hundreds = any(len(cell) == 3 and cell.isdigit() for cell in distinct)
        if not all(map(_MAYBE_GROUPED.fullmatch, suspects)) or (table.delimiter == ";" and not hundreds):
            return
    for column, cells in texts.items():
        for row, cell in enumerate(cells):
            if cell.strip() in suspects:
                advice = "Save the table with commas between cells, decimal points and no thousands separators."
                raise table.error(f"'{cell.strip()}' {cause}. {advice}", row=row, column=column)
