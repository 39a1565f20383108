"""Return levels under fitted margins, with intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from jaxtail.data.frame import Frame
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.regression.margin import FormulaMargin
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites

_STEP = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Levels(Displayed):
    """The result of `margin_levels`. `print` shows the table, and `draw_levels` maps it.

    Attributes:
        table: A row for each place and return period, with `site`, its coordinates if it has any, `years`, `level`,
            `lower`, `upper` and `irregular`, as from `return_levels`.
        year: The year that the levels are for, or None if they hold in every year.
        climate: The values that covariates were given.
        sites: The places, if they have coordinates.
        grid: The numbers of a grid's columns and rows, or None.
        gauges: The fitted sites, if they have coordinates.
        notes: What was assumed, and any cautions.
    """

    table: pd.DataFrame
    year: int | None
    climate: dict[str, float]
    sites: Sites | None
    grid: tuple[int, int] | None
    gauges: Sites | None
    notes: tuple[str, ...]


def levels_at(margin: FormulaMargin, frame: Frame, rows: np.ndarray, period: float) -> pd.DataFrame:
    """The level of each of the frame's places for a return period, in a year that has so many `rows` at its times.

    The interval is by the delta method, on the log of the level's height over the location, where its errors are
    nearly symmetric. The level solves R(level, maps) = 1 / period for the yearly rate R, so its slope in the maps is
    −(∂ log R / ∂ maps) / (∂ log R / ∂ level).
    """
    matrix = frame.design.matrix
    shares = rows / rows.sum()
    maps = margin.maps(frame)
    marginals = margin.marginals_with(maps, frame)
    level, _ = marginals.yearly_level(rows, np.full(len(maps), 1 / period))

    def log_rate(moved: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.log(rows @ margin.marginals_with(moved, frame).survival(value) + 1e-300)

    errors = matrix.maps(margin.fixed.arrays["root"])
    scatter = margin.fixed.arrays["scatter"]
    spreads = np.sqrt(np.sum(errors**2, axis=0) + np.sum(scatter**2, axis=0))
    # A share of each map's own error is the same step in whatever units its covariate has.
    steps = _STEP * spreads
    unit = shares @ marginals.scale
    at_estimate = log_rate(maps, level)
    moves = [steps * axis / 2 for axis in np.eye(maps.shape[1])]
    by_layer = [log_rate(maps + move, level) - log_rate(maps - move, level) for move in moves]
    by_level = (log_rate(maps, level - _STEP * unit) - at_estimate) / (_STEP * unit)
    slopes = np.transpose(by_layer) / np.where(steps > 0, steps, 1) / np.maximum(by_level, 1e-300)[:, None]
    variance = np.sum(np.sum(errors * slopes, axis=2) ** 2, axis=0) + np.sum((slopes @ scatter.T) ** 2, axis=1)

    freedom = margin.fixed.arrays["freedom"]
    height = np.maximum(level - shares @ marginals.location, 2 * unit)
    reach = np.minimum(scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variance * (1 + 1 / freedom)) / height, 30)
    columns = {
        "years": period,
        "level": level,
        "lower": level + height * np.expm1(-reach),
        "upper": level + height * np.expm1(reach),
        "irregular": marginals.shape.min(axis=0) < LEAST_REGULAR_SHAPE,
    }
    return pd.DataFrame(columns)
