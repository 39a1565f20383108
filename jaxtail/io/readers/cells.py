"""Turning cells into numbers, exactly and without guessing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import MISSING, Table

_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'’\s]\d{3})+([.,]\d+)?")
_GROUPED_BY_MARK = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'’\s]\d{{3}})+([{mark}]\d+)?") for mark, other in (".,", ",.")
}
_NAME_THE_MARK = "Name the decimal mark with --decimal point or --decimal comma."


def holds_numbers(table: Table, column: int, reading: Reading) -> bool:
    """Whether a column has numbers rather than labels, going by most of its first filled cells."""
    cells = table.columns[column]
    if cells.dtype.kind in "fiu":
        return True
    missing = MISSING | reading.codes
    filled = list(islice((text for text in map(_tidy, cells) if text not in missing), 20))
    return sum(bool(_NUMBER.fullmatch(text) or _GROUPED.fullmatch(text)) for text in filled) > len(filled) / 2


def _tidy(cell: object) -> str:
    return str(cell).strip().casefold().replace("−", "-")


def parse_numbers(table: Table, columns: Sequence[int], reading: Reading) -> np.ndarray:
    """The columns as a float array with NaN for missing values. Text and infinities are refused."""
    plain = {column: _parse_plain(table, column, reading) for column in columns}
    values = np.column_stack([_parse_cells(table, i, reading) if x is None else x for i, x in plain.items()])
    if not reading.decimal and (table.delimiter == ";" or any(numbers is None for numbers in plain.values())):
        _check_decimal_marks(table, columns, reading)
    for code in (float(code) for code in reading.codes if _NUMBER.fullmatch(code)):
        with np.errstate(over="ignore"):  # A code may have passed through float32.
            values[(values == code) | (values == float(np.float32(code)))] = np.nan
    for row, position in np.argwhere(np.isinf(values))[:1]:
        cause = "the value is infinite. If it stands for a missing value, give --missing inf,-inf."
        raise table.error(cause, row=row, column=columns[position])
    return values


def _parse_plain(table: Table, column: int, reading: Reading) -> np.ndarray | None:
    """The usual case, in bulk: only numbers with decimal points, and empty cells. Otherwise None."""
    cells = table.columns[column]
    if cells.dtype.kind in "fiu":
        return np.where(np.isnan(cells), np.nan, cells).astype(float)  # R's NA is a NaN that raises warnings.
    if table.is_text and reading.decimal_mark != "," and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return np.where(cells == "", "nan", cells).astype(float)
    return None


def _parse_cells(table: Table, column: int, reading: Reading) -> np.ndarray:
    cells = table.columns[column]
    codes, distinct = pd.factorize(cells)
    numbers = np.full(len(distinct) + 1, np.nan)  # Nulls have code −1, and so take the spare last entry.
    missing, mark = MISSING | reading.codes, reading.decimal_mark
    for code, cell in enumerate(distinct):
        text = _tidy(cell)
        if text in missing:
            continue
        is_marked = bool(mark) and isinstance(cell, str)
        if is_marked and _GROUPED_BY_MARK[mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{mark}]", "", text)
        if is_marked and _NUMBER.fullmatch(text) and ".,".replace(mark, "") in text:
            advice = f"It does not fit --decimal {reading.decimal}."
        elif _NUMBER.fullmatch(text):
            numbers[code] = float(text.replace(",", ".") if isinstance(cell, str) else cell)
            continue
        elif _GROUPED.fullmatch(text):
            advice = f"It seems to have thousands separators. {_NAME_THE_MARK}"
        else:
            advice = "Correct it, name it with --missing if it marks a missing value, or pick other --columns."
        cause = f"{str(cell).strip()[:40]!r} is not a number. {advice}"
        raise table.error(cause, row=int(np.argmax(codes == code)), column=column)
    return numbers[codes]


def _check_decimal_marks(table: Table, columns: Sequence[int], reading: Reading) -> None:
    """Refuse a comma or point, read as a decimal mark, that may separate thousands."""
    texts = {column: table.columns[column] for column in columns}
    if not table.is_text:
        texts = {column: table.text(column).to_numpy() for column in texts if texts[column].dtype.kind in "OU"}
    if table.delimiter != ";" and not any("," in "".join(cells) for cells in texts.values()):
        return
    distinct = {cell.strip() for cells in texts.values() for cell in cells} - MISSING - reading.codes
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
                raise table.error(f"'{cell.strip()}' {cause}. {_NAME_THE_MARK}", row=row, column=column)
