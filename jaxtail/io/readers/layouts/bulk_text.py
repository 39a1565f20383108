"""The bulk of a large text table, split by Arrow's parser. Anything irregular is left to the careful one."""

import re

import numpy as np


def split_in_bulk(text: str, start: int, delimiter: str, header: str) -> list[np.ndarray] | None:
    """The cells from `start` on, a row a line. None unless every line is a plain row of the same width.

    `header` is a first cell that would show another table beginning. Equal cells share one string.
    """
    import pyarrow as pa
    from pyarrow import csv

    end, edge = len(text), rf'[^{re.escape(delimiter)}\n"]'
    while text[end - 1] == "\n":
        end -= 1
    # Arrow passes over a quotation mark inside a cell.
    if delimiter == " " or end <= start or ('"' in text and re.compile(f'"(?<={edge}"){edge}').search(text, start)):
        return None
    content = pa.py_buffer(text.encode())[len(text[:start].encode()) : end - len(text) or None]
    width = len(text[start : text.find("\n", start)].split(delimiter))
    try:
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(autogenerate_column_names=True, use_threads=False, block_size=2**22),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types={f"f{i}": pa.string() for i in range(width)}, check_utf8=False),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count("\n", start, end) + 1 or table.num_columns > width:
        return None
    del content
    columns: list[np.ndarray] = []
    while table.num_columns:
        coded, table = table.column(0).dictionary_encode(), table.remove_column(0)
        cells = [cell.lstrip(" ") for cell in coded.chunks[-1].dictionary.to_pylist()]
        if not columns and any(cell.startswith("#") or cell.strip() == header for cell in cells):
            return None
        columns.append(np.array(cells, object)[np.concatenate([chunk.indices for chunk in coded.chunks])])
    return columns
