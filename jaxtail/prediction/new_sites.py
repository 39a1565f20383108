"""A prediction at new sites."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites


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
