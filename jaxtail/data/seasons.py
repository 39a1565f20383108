"""Months and seasons."""

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.errors import whole_number

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_INITIALS = "".join(name[0] for name in MONTHS)
# A gap in the dates of more than this many usual steps ends a season.
_SEASON_GAP = 7


def month_span(text: str) -> tuple[int, int] | None:
    """The first month (from 0) and the number of months, from 7, 10-3, oct-mar or DJF. Otherwise None."""
    text = text.strip().casefold()
    ends = [_month(end.strip()) for end in text.split("-")]
    if len(ends) <= 2 and all(ends):
        return ends[0] - 1, (ends[-1] - ends[0]) % 12 + 1
    if 2 <= len(text) <= 12 and text in 2 * _INITIALS:
        return (2 * _INITIALS).index(text), len(text)
    return None


def _month(text: str) -> int:
    """From 1, or 0 for what is not a month."""
    spellings = ((str(number), f"{number:02}", name, name[:3]) for number, name in enumerate(MONTHS, 1))
    return next((number for number, known in enumerate(spellings, 1) if text in known), 0)


def season_starts(dataset: Dataset, season_length: int | None) -> np.ndarray:
    """Marks the first row of each season: from its length in rows, or else from gaps in the dates."""
    rows = len(dataset.values)
    if season_length is not None:
        return np.arange(rows) % whole_number("The season length", season_length, 2, rows) == 0
    if not isinstance(dataset.times, pd.DatetimeIndex):
        return np.arange(rows) == 0
    steps = np.abs(np.diff(dataset.times.astype("int64")))
    return np.r_[True, steps > _SEASON_GAP * np.median(steps)]
