"""Block maxima of dated series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.seasons import month_span
from jaxtail.errors import InputError, option

# The maximum of a block with fewer of its values than this is biased low, and counts as missing.
_LEAST_SHARE = 0.8


def _season(block: str) -> tuple[int, int, int]:
    """The first month (from 0), the months in a block, and the months from one block to the next."""
    text = str(block).strip().upper()
    if text in ("YEAR", "SEASON"):
        return (0, 12, 12) if text == "YEAR" else (11, 3, 3)
    # A lone number is more likely a count of rows than a month.
    if not text.isdigit() and (span := month_span(text)) is not None:
        return *span, 12
    raise InputError(f"Unknown block '{block}'. Give year, season, initials such as JJA, or months such as 10-3.")


def take_block_maxima(dataset: Dataset, block: str) -> Dataset:
    first, length, cycle = _season(block)
    times = dataset.times
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            f"{dataset.source} has no dates to take block maxima by. If its rows are maxima, omit {option('block')}."
        )
    number, place = np.divmod(12 * times.year.to_numpy() + times.month.to_numpy() - 1 - first, cycle)
    groups = pd.DataFrame(dataset.values[place < length]).groupby(number[place < length])
    full = groups.count() >= _LEAST_SHARE * groups.size().quantile(0.75)
    table = groups.max().where(full).dropna(how="all")
    if len(table) < 2:
        raise InputError(f"{dataset.source} has {len(table)} whole blocks of '{block}'. Maxima need many more.")
    starts = table.index.to_numpy() * cycle + first
    labels = pd.Index((starts + length - 1) // 12)
    if cycle < 12:
        labels = pd.DatetimeIndex((starts - 12 * 1970).astype("datetime64[M]"))
    short = int((~full & (groups.count() > 0)).sum(axis=None))
    note = f"The rows are the maxima of {len(table)} blocks ({block})."
    note += f" {short} maxima of blocks under {_LEAST_SHARE:.0%} complete are left out." * bool(short)
    return replace(dataset, values=table.to_numpy(), times=labels, notes=(*dataset.notes, note))
