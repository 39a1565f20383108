"""Cells under headers, from a file or from memory, that can say where each one came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.io.text import clean_name, unguard

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "missing"}
    | {"-", "--", "–", "—", ".", "?", "\\n"}
)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of unparsed cells. `lines` and `delimiter` are those of a file, and None otherwise."""

    source: str
    headers: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray | None = None
    delimiter: str | None = None
    notes: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """The line of a file, or the position in an array or DataFrame as Python counts it."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, cause: str, *, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the source and the place."""
        where = [self.source]
        if row is not None:
            where.append(self.place(row))
        if column is not None:
            header = self.headers[column]
            where.append(f"column '{header}'" if header else f"column {column + 1}")
        return InputError(f"{', '.join(where)}: {cause}")

    def text(self, column: int) -> pd.Series:
        """A column as trimmed text, empty where a cell holds nothing."""
        cells = self.columns[column]
        text = pd.Series([clean_name(cell) for cell in cells], dtype=object).mask(pd.isna(cells), "")
        return text if self.lines is None else text.map(unguard)

    def rows(self, keep: np.ndarray) -> "Table":
        """Some of the rows, which keep their places in a file."""
        lines = None if self.lines is None else self.lines[keep]
        columns = [column[keep] for column in self.columns]
        return Table(self.source, self.headers, columns, lines, self.delimiter, self.notes)


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """A DataFrame as `to_csv` would lay it out, with any index that carries labels in front."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{source}: the columns have several levels. Give each column one name.")
    headers = [clean_name(label) for label in frame.columns]
    columns = [column.to_numpy() for _, column in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        is_default = name is None and index.equals(pd.RangeIndex(len(frame)))
        if not is_default and (name is None or clean_name(name) not in headers):
            headers.insert(0, "" if name is None else clean_name(name))
            columns.insert(0, (index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index).to_numpy())
    return Table(source, headers, columns)


def array_table(array: Any, source: str, layout: str) -> Table:
    """A NumPy, JAX or masked array, or nested lists, with columns named site1, site2 and so on."""
    try:
        cells = np.ma.asarray(array)
    except ValueError:
        raise InputError(f"{source}: the rows differ in length.") from None
    if cells.ndim != 2:
        found = f"shape {cells.shape}" if cells.ndim else type(array).__name__
        raise InputError(f"{source}: expected a path, a DataFrame or a {layout} array, but got {found}.")
    filled = np.ma.filled(cells.astype(float if cells.dtype.kind in "fiu" else object), np.nan)
    return Table(source, default_names(cells.shape[1]), list(np.asarray(filled).T))


def default_names(count: int) -> list[str]:
    """Names for columns that have none."""
    return [f"site{number}" for number in range(1, count + 1)]


def first_repeat(labels: Any) -> tuple[int, int] | None:
    """The positions of the first label, or row of labels, that occurs twice."""
    frame = pd.DataFrame(labels)
    repeats = frame.duplicated().to_numpy()
    if not repeats.any():
        return None
    second = int(repeats.argmax())
    return int(frame.iloc[: second + 1].duplicated(keep=False).to_numpy().argmax()), second
