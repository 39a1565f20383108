"""A prediction at new sites."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.presentation.text import number, paragraph, text_table
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites

_MOST_LINES = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Displayed):
    """The law of new `sites` given one row. `print` shows its quantiles, and `table()` gives them all.

    `quantiles` is (probabilities, sites), and `draws` is (draws, sites), or None for too many sites to draw
    jointly. Both are on `scale`, "data" or "uniform", as is `observed`. A grid runs along x first.
    """

    model: str
    row: int  # counted from 1
    time: str | None
    scale: str
    sites: Sites
    grid: tuple[int, int] | None  # points along x and along y
    probabilities: tuple[float, ...]
    quantiles: np.ndarray
    draws: np.ndarray | None
    effective_draws: float
    observed_sites: Sites
    observed: np.ndarray
    censored: np.ndarray
    notes: tuple[str, ...]

    @property
    def when(self) -> str:
        return f"row {self.row}" if self.time is None else f"{self.time} (row {self.row})"

    def table(self) -> pd.DataFrame:
        """A line for each new site: its name, position and quantiles."""
        axes = ("lon", "lat") if self.sites.distance == "chord" else ("x", "y")
        positions = dict(zip(axes, self.sites.positions.T, strict=True))
        quantiles = {f"q{p}": values for p, values in zip(self.probabilities, self.quantiles, strict=True)}
        return pd.DataFrame({"site": np.array(self.sites.names, object), **positions, **quantiles})

    def __repr__(self) -> str:
        missing, censored, count = np.isnan(self.observed).sum(), self.censored.sum(), len(self.sites.names)
        heading = [
            f"Model: {self.model}",
            f"Given: {self.when}: {len(self.observed) - missing - censored} values, {censored} censored, "
            f"{missing} missing",
            f"At:    {count:,} new site{'s' * (count > 1)}, "
            + ("in the data's units" if self.scale == "data" else "on the uniform scale"),
        ]
        labels, values = self.sites.names, self.quantiles.T
        if count > _MOST_LINES:
            labels, values = ("lowest", "median site", "highest"), np.quantile(values, [0, 0.5, 1], axis=0)
        digits = 4 if self.scale == "data" else 6
        rows = [[label, *(number(x, digits) for x in line)] for label, line in zip(labels, values, strict=True)]
        table = text_table([["site", *(f"{100 * p:g}%" for p in self.probabilities)], *rows])
        return "\n\n".join(["\n".join(heading), table, "\n".join(paragraph(f"Note: {note}") for note in self.notes)])
