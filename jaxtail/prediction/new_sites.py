"""A prediction at new sites."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Displayed):
    """The result of `predict`: the distribution at new sites, given one row. `print` shows its quantiles.

    Attributes:
        model: The model, in words.
        row: The row that was given, counted from 1.
        time: Its date or time, if the data have them.
        scale: "data" or "uniform", which is the scale of `quantiles`, `draws` and `observed`.
        sites: The new sites. A grid runs along x first.
        grid: The numbers of points along x and along y, or None if the sites are not a grid.
        probabilities: The probabilities of the quantiles.
        quantiles: The quantiles, (probabilities, sites).
        draws: The simulated values, (draws, sites), or None for too many sites to draw jointly.
        effective_draws: The number of independent draws that those are worth.
        observed_sites: The sites of the fit.
        observed: Their values in the row, with NaN where missing.
        censored: Whether each of those values counted only as being under its threshold.
        notes: What was assumed, and any cautions.
    """

    model: str
    row: int
    time: str | None
    scale: str
    sites: Sites
    grid: tuple[int, int] | None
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
        """Put the quantiles in a table.

        Returns:
            A row for each new site. The columns are `site`, then `x` and `y` (or `lon` and `lat`), then one for each
            quantile, such as `q0.95`.
        """
        axes = ("lon", "lat") if self.sites.distance == "chord" else ("x", "y")
        positions = dict(zip(axes, self.sites.positions.T, strict=True))
        quantiles = {f"q{p}": values for p, values in zip(self.probabilities, self.quantiles, strict=True)}
        return pd.DataFrame({"site": np.array(self.sites.names, object), **positions, **quantiles})
