"""Cells under headers, from a file or from memory, that can say where each one came from."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.names import clean_name, unguard
from jaxtail.errors import InputError, require_known
from jaxtail.io.readers.limits import check_size

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "missing"}
    | {"-", "--", "–", "—", ".", "?", "\\n"}
)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of unparsed cells.

    `lines` numbers the rows in `unit`s as the source does, or each cell if they came from a long table; None counts
    from 0. `delimiter` is None unless the cells are a file's text. `sites` holds the source's own coordinates.
    """

    source: str
    headers: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray | None = None
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    unit: str = "row"
    sites: "Table | None" = None
    is_unnamed: bool = False  # whether the headers were made up
    may_be_long: bool = True

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else len(() if self.lines is None else self.lines)

    @property
    def is_text(self) -> bool:
        return self.delimiter is not None

    @property
    def numbers(self) -> np.ndarray:
        return np.arange(len(self)) if self.lines is None else self.lines

    def place(self, row: int, column: int | None = None) -> str:
        """The line of a file, or the position in an array or DataFrame as Python counts it."""
        return f"{self.unit} {self.numbers[row] if self.numbers.ndim == 1 else self.numbers[row, column or 0]}"

    def find(self, header: str, kind: str = "column") -> int:
        require_in(self.source, kind, header, self.headers)
        return self.headers.index(header)

    def error(self, cause: str, *, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the source and the place."""
        where = [self.source]
        if row is not None:
            where.append(self.place(row, column))
        if column is not None:
            header = self.headers[column]
            kind = "column" if self.numbers.ndim == 1 else "site"
            where.append(f"{kind} '{header}'" if header else f"column {column + 1}")
        return InputError(f"{', '.join(where)}: {cause}")

    def text(self, column: int) -> pd.Series:
        """A column as trimmed text, empty where a cell holds nothing."""
        codes, distinct = pd.factorize(self.columns[column])
        texts = [unguard(clean_name(cell)) if self.is_text else _label(cell) for cell in distinct]
        return pd.Series(np.array([*texts, ""], object)[codes], dtype=object)  # Nulls have code −1.

    def rows(self, keep: np.ndarray) -> "Table":
        """Some of the rows, which keep their places in the source."""
        return replace(self, columns=[column[keep] for column in self.columns], lines=self.numbers[keep])


def _label(cell: object) -> str:
    """R and NetCDF keep years and stations' numbers as floats."""
    return str(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else clean_name(cell)


def require_in(source: object, kind: str, name: str, known: Collection[str]) -> None:
    """`require_known`, with the source named."""
    try:
        require_known(kind, name, known)
    except InputError as unknown:
        raise InputError(f"{source}: {unknown}") from None


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as `to_csv` would lay it out, with any index that carries labels in front."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{source}: the columns have several levels. Give each column one name.")
    check_size(source, frame.size)
    headers = [_label(label) for label in frame.columns]
    columns = [column.to_numpy() for _, column in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        is_default = name is None and index.equals(pd.RangeIndex(len(frame)))
        if not is_default and (name is None or clean_name(name) not in headers):
            headers.insert(0, "" if name is None else clean_name(name))
            columns.insert(0, (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy())
    return Table(source, headers, columns, is_unnamed=frame.columns.equals(pd.RangeIndex(frame.shape[1])))


def array_table(array: Any, source: str, layout: str) -> Table:
    """A NumPy, JAX or masked array, or nested lists, with columns named site1, site2 and so on."""
    try:
        cells = np.ma.asarray(array)
    except ValueError:
        raise InputError(f"{source}: the rows differ in length.") from None
    if cells.ndim != 2:
        found = f"shape {cells.shape}" if cells.ndim else type(array).__name__
        raise InputError(f"{source}: expected a path, a DataFrame or a {layout} array, but got {found}.")
    check_size(source, cells.size, cells.shape[1])
    filled = np.ma.filled(cells.astype(float if cells.dtype.kind in "fiu" else object), np.nan)
    return Table(source, default_names(cells.shape[1]), list(np.asarray(filled).T), is_unnamed=True)


def default_names(count: int) -> list[str]:
    """Names for columns that have none."""
    return [f"site{number}" for number in range(1, count + 1)]
