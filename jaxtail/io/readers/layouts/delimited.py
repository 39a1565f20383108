"""Splitting a CSV or TSV file into a header and cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from jaxtail.data.names import clean_name, unguard
from jaxtail.errors import InputError
from jaxtail.io.readers.base import Reader, Request
from jaxtail.io.readers.layouts.bulk_text import split_in_bulk
from jaxtail.io.readers.layouts.preambles import NUMBER_OR_DATE, TableBody, body_of, with_marked_traces
from jaxtail.io.readers.table import MISSING, Table, check_size
from jaxtail.io.readers.text import read_text

_SAMPLE_LINES = 200
# In a file with more characters, only so many lines are split here, if the others are regular.
_BULKY, _TOP_LINES = 1_000_000, 400


class DelimitedText(Reader):
    name = "delimited text"

    def recognises(self, source: Any) -> bool:
        return isinstance(source, Path)

    def _table(self, source: Any, request: Request) -> Table:
        text, notes = read_text(source, request.reading.encoding)
        if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
            text = text[declared.end() - 1 :]
        delimiter = declared[1] if declared else _find_delimiter(text)
        check_size(source, text.count("\n") + (0 if delimiter == " " else text.count(delimiter)))
        top = takewhile(lambda line: line.startswith("#") or not line.strip(), _lines(text))
        comments = [line.lstrip("#").strip() for line in top]
        found = _in_bulk(text, delimiter, comments, request.label) if len(text) > _BULKY else None
        body, table = found or _line_by_line(text, delimiter, comments, request.label)
        table = replace(table, delimiter=delimiter, notes=(*notes, *body.notes, *table.notes), sites=body.sites)
        return with_marked_traces(table, comments)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _line_by_line(text: str, delimiter: str, comments: list[str], path: str) -> tuple[TableBody, Table]:
    body = body_of(*_split(text, delimiter, path), comments, delimiter, path)
    return body, table_of_rows(path, "line", body.lines, body.rows)


def _in_bulk(text: str, delimiter: str, comments: list[str], path: str) -> tuple[TableBody, Table] | None:
    """The same table, or None if the lines below the top ones are not simply more rows."""
    start = sum(map(len, islice(_lines(text), _TOP_LINES)))
    try:
        body, top = _line_by_line(text[:start], delimiter, comments, path)
    except InputError:  # The top may end within a cell, or within the prose above the table.
        return None
    rest = split_in_bulk(text, start, delimiter, top.headers[0] or "#")
    if rest is None or len(rest) != len(top.headers) or len(top) < _TOP_LINES / 2:
        return None
    lines = np.concatenate([top.numbers, np.arange(len(rest[0])) + _TOP_LINES + 1], dtype=np.int32)
    return body, replace(top, columns=[np.concatenate([cells, rest.pop(0)]) for cells in top.columns], lines=lines)


def table_of_rows(path: str, unit: str, lines: list[int], rows: list[list[str]]) -> Table:
    """Find the header, skip titles, and refuse ragged rows."""
    notes = []
    filled = list(islice((i for i, row in enumerate(rows) if _extent(row)), _SAMPLE_LINES))
    if not filled:
        raise InputError(f"{path}: the file is empty.")
    start = next((i for i, below in pairwise(filled) if not _is_title(rows[i], rows[below])), filled[0])
    if start + 1 == len(rows):
        raise InputError(f"{path}: there are no rows below the header.")
    if start > filled[0]:
        notes.append(f"Skipped the text above the header on {unit} {lines[start]} of {path}.")
    headers = [unguard(clean_name(cell)) for cell in rows[start]]
    notes += _check_header(headers, f"{path}, {unit} {lines[start]}")
    lines, rows = lines[start + 1 :], rows[start + 1 :]

    # R's write.table gives row names no header cell.
    if all(len(row) == len(headers) + 1 for row in rows) and any(row[-1].strip() for row in rows):
        headers.insert(0, "")
    width = _extent(headers)
    for line, row in zip(lines, rows, strict=True):
        if len(row) < width and not _extent(row):
            row += [""] * width
        if len(row) < width or (len(row) > width and _extent(row) > width):
            found = len(row) if len(row) < width else _extent(row)
            raise InputError(f"{path}, {unit} {line}: {found} cells, but the header names {width} columns.")
        del row[width:]
    columns = list(np.array(rows, dtype=object).T)
    kept = [i for i in range(width) if headers[i] or any(cell.strip() for cell in columns[i])]
    headers, columns = [headers[i] for i in kept], [columns[i] for i in kept]
    return Table(path, headers, columns, np.array(lines), notes=tuple(notes), unit=unit)


def _find_delimiter(text: str) -> str:
    """The delimiter that splits most lines into the same number of cells."""
    content = (line for line in _lines(text) if line.strip() and not line.startswith("#"))
    sample = [re.sub(r'"[^"]*"', "text", line) for line in islice(content, _SAMPLE_LINES)]

    def agreement(delimiter: str) -> int:
        return max(Counter(line.count(delimiter) for line in sample if delimiter in line).values(), default=0)

    # Commas come last, because beside another delimiter they are decimal marks.
    best = max("\t;|,", key=agreement)
    mostly_spaced = sum(" " in line.strip() for line in sample) > len(sample) / 2
    return " " if agreement(best) < len(sample) / 4 and mostly_spaced else best


def _split(text: str, delimiter: str, path: str) -> tuple[list[int], list[list[str]]]:
    """The rows that are not blank lines or comments, with their line numbers."""
    if '" ' in text and delimiter != " ":
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    uncommented = ("\n" if _is_comment(line, delimiter) else line for line in _lines(text))
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True, strict=True)
    lines, rows, line = [], [], 1
    try:
        for row in reader:
            if (len(row) > 1 and delimiter != " ") or _extent(row):
                lines.append(line)
                rows.append(row)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quotation mark is unmatched ({error}).") from None
    return lines, rows


def _is_comment(line: str, delimiter: str) -> bool:
    """Whether a line begins with #, unless that is a first cell such as #N/A or #12."""
    return line.startswith("#") and (line.startswith(("# ", "##")) or delimiter not in line)


def _extent(row: list[str]) -> int:
    """The number of cells up to the last filled one."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _is_title(row: list[str], below: list[str]) -> bool:
    """Whether a row is too short to be the header. Above numbers it may lack one cell, for row names."""
    if _extent(row) <= 1:
        return True
    if any(NUMBER_OR_DATE.fullmatch(cell.strip()) for cell in below[:2]):
        return False
    return _extent(row) < _extent(below) - any(map(NUMBER_OR_DATE.fullmatch, below))


def _check_header(headers: list[str], where: str) -> list[str]:
    """Refuse a first row of data. Distinct whole numbers may be station IDs, so they pass with a note."""
    names = [header for header in headers if header.casefold() not in MISSING]
    if not names or not all(map(NUMBER_OR_DATE.fullmatch, names)):
        return []
    if all(map(str.isdigit, names)) and len(set(names)) == len(names):
        return [f"{where} holds only numbers, which were taken as the names of the columns."]
    raise InputError(f"{where}: expected the names of the columns, but found values. Add a header row.")
