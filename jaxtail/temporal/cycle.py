"""The seasons and the hours of the day: the step between normal scores of the whole year and anomalies."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxtail.data.year_grid import YearGrid
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import Pytree

# The anomalies at which a season's quantiles are read. The map is a straight line between them, and bends at 0, 1, 2.
_KNOTS = np.array([-1.5, 0, 1, 2])
_PERIOD_DAYS = 10
# The widths, in periods, over which the medians and the slopes are smoothed.
_MEDIAN_SMOOTHING = 0.8
_SLOPE_SMOOTHING = 2.0
_LEAST_SLOPE = 0.02
_MEAN_EXCESS_OVER_2 = 0.3732
_EXTREME = 2.33


class SeasonalCycle(Pytree):
    """A rising map from a standard normal anomaly to the score, for each row of the year and each site.

    Attributes:
        median: (rows, sites): the score at an anomaly of 0.
        slopes: (3, rows, sites): the map's slopes under 0, from 0 to 1, and from 1 to 2.
        top_slope: (sites,): its slope over 2, which a single season has too few values to tell.
    """

    median: Any
    slopes: Any
    top_slope: Any

    def scores(self, anomalies: Any) -> Any:
        xp = namespace(self, anomalies)
        slopes = [*self.slopes, self.top_slope]
        scores = self.median + slopes[0] * anomalies
        for bend in range(3):
            scores += (slopes[bend + 1] - slopes[bend]) * xp.maximum(anomalies - bend, 0)
        return scores

    def anomalies(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `scores`."""
        low, middle, high = self.slopes
        over = scores - self.median
        between = (over / middle).clip(0, 1) + ((over - middle) / high).clip(0, 1)
        return over.clip(max=0) / low + between + (over - middle - high).clip(min=0) / self.top_slope

    def extreme_shares(self) -> np.ndarray:
        """(rows,): the share of the year's extremes that each row has."""
        chances = scipy.special.ndtr(-self.anomalies(np.array(_EXTREME))).mean(axis=1)
        return chances / chances.sum()


def _by_hour(scores: np.ndarray, grid: YearGrid) -> np.ndarray:
    """(rows, sites): the mean score at each row's time of day."""
    hours = np.arange(grid.rows) % grid.rows_a_day
    table = pd.DataFrame(scores.reshape(-1, scores.shape[2]))
    return np.nan_to_num(table.groupby(np.tile(hours, len(scores))).mean().to_numpy()[hours])


def fitted_cycle(scores: np.ndarray, grid: YearGrid) -> SeasonalCycle:
    """From (years, rows, sites) normal scores, which may have gaps."""
    by_hour = _by_hour(scores, grid)
    periods = np.array_split(np.arange(grid.rows), max(grid.rows // grid.rows_in(_PERIOD_DAYS), 1))
    tables = (pd.DataFrame((scores[:, rows] - by_hour[rows]).reshape(-1, scores.shape[2])) for rows in periods)
    quantiles = np.array([table.quantile(scipy.special.ndtr(_KNOTS)) for table in tables])
    quantiles = np.where(np.isnan(quantiles), _KNOTS[:, None], quantiles)

    def by_row(by_period: np.ndarray, smoothing: float) -> np.ndarray:
        mode = "wrap" if grid.is_unbroken else "nearest"
        smooth = scipy.ndimage.gaussian_filter1d(by_period, smoothing, axis=0, mode=mode)
        middles = [rows.mean() for rows in periods]
        period = grid.rows if grid.is_unbroken else None
        shares = [np.interp(np.arange(grid.rows), middles, unit, period=period) for unit in np.eye(len(periods))]
        return np.tensordot(np.transpose(shares), smooth, 1)

    median = by_hour + by_row(quantiles[:, 1], _MEDIAN_SMOOTHING)
    slopes = by_row(np.diff(quantiles, axis=1) / np.diff(_KNOTS)[:, None], _SLOPE_SMOOTHING).clip(_LEAST_SLOPE)
    top = median + slopes[:, 1] + slopes[:, 2]
    excesses = np.nan_to_num(scores - top).clip(0)
    # The seasons whose high values are the year's decide the slope, which is drawn half way to the other sites'.
    weights = np.exp(3 * top) * (excesses > 0)
    top_slope = np.sum(weights * excesses, axis=(0, 1)) / weights.sum(axis=(0, 1)).clip(1) / _MEAN_EXCESS_OVER_2
    top_slope = ((top_slope + top_slope.mean()) / 2).clip(_LEAST_SLOPE)
    return SeasonalCycle(*(part.astype("f4") for part in (median, slopes.swapaxes(0, 1), top_slope)))
