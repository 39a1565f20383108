"""Return levels under fitted margins, with intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from jaxtail.margins.regression.climate import Year
from jaxtail.margins.regression.design import Places
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.site_scales import LEAST_REGULAR_SHAPE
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


def levels_at(margins: MarginFit, when: Year, places: Places, per_year: float, period: float) -> pd.DataFrame:
    """By the delta method, on the log of a level's height over the location, where its errors are nearly symmetric."""
    design, weights = margins._design(when.moments, places), when.shares * per_year
    maps, errors, scatter = (
        design.maps(margins._coefficients),
        design.maps(margins._arrays["root"]),
        margins._arrays["scatter"],
    )
    laws = margins._laws(when.moments, places, maps)
    level = laws.yearly_level(weights, 1 / period)

    def log_rate(moved: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.log(weights @ margins._laws(when.moments, places, moved).survival(value) + 1e-300)

    at, unit = log_rate(maps, level), when.shares @ laws.scale
    steps = (
        _STEP
        * np.sqrt(np.sum(errors**2, axis=0) + np.sum(scatter**2, axis=0))
        / np.abs(design.in_time).max(axis=0).clip(1)
    )
    by_layer = [log_rate(maps + steps * axis, level) - at for axis in np.eye(maps.shape[1])]
    by_level = (log_rate(maps, level - _STEP * unit) - at) / (_STEP * unit)
    slopes = np.transpose(by_layer) / np.where(steps > 0, steps, 1) / np.maximum(by_level, 1e-300)[:, None]
    variance = np.sum(np.sum(errors * slopes, axis=2) ** 2, axis=0) + np.sum((slopes @ scatter.T) ** 2, axis=1)
    freedom, height = margins._arrays["freedom"], np.maximum(level - when.shares @ laws.location, 2 * unit)
    reach = np.minimum(scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variance * (1 + 1 / freedom)) / height, 30)
    ends = {"lower": level + height * np.expm1(-reach), "upper": level + height * np.expm1(reach)}
    return pd.DataFrame(
        {"years": period, "level": level, **ends, "irregular": laws.shape.min(axis=0) < LEAST_REGULAR_SHAPE}
    )
