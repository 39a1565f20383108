"""Observations at several sites, as read and checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.space.sites import Sites


@dataclass(frozen=True, eq=False)
class Dataset:
    """A `(times, sites)` array with NaN for missing values, and what is known about its rows and columns.

    `times` holds dates or years, `sites` is ordered as the columns, and `notes` lists what the reader
    skipped or assumed.
    """

    values: np.ndarray
    names: tuple[str, ...]
    times: pd.Index | None = None
    sites: Sites | None = None
    source: str = "data"
    notes: tuple[str, ...] = ()

    def describe(self) -> str:
        """One line: rows, sites, period and share missing."""
        rows, sites = self.values.shape
        parts = [f"{rows:,} rows", f"{sites:,} sites"]
        if self.times is not None:
            first, last = pd.Index([self.times.min(), self.times.max()]).astype(str)
            parts.append(f"{first} to {last}")
        missing = np.isnan(self.values).mean()
        share = "none" if missing == 0 else "under 0.1%" if missing < 0.001 else f"{missing:.1%}"
        return ", ".join([*parts, f"{share} missing"])
