"""Numbers that sum up runs of rows: running totals, spells, and each year's worst storm."""

from typing import Literal

import numpy as np
import scipy

from jaxtail.data.year_grid import YearGrid
from jaxtail.numerics.special import normal_to_exponential

_WEEK = 7
_LONG_STORM = 5


def running(kind: Literal["mean", "least", "most"], values: np.ndarray, rows: int, grid: YearGrid) -> np.ndarray:
    """Over each of the (years, rows, ...) values and those just before it. It is −inf where too few came before."""
    if rows == 1:
        return values
    ndimage = scipy.ndimage
    along = {"mean": ndimage.uniform_filter1d, "least": ndimage.minimum_filter1d, "most": ndimage.maximum_filter1d}[
        kind
    ]
    found = along(grid.as_series(values), rows, axis=1, origin=(rows - 1) // 2)
    found[:, : rows - 1] = -np.inf
    return found.reshape(values.shape)


def storm_peaks_of(values: np.ndarray, gap: int, grid: YearGrid) -> np.ndarray:
    """Those of the (years, rows) values that are the highest within a gap on either side, from the largest down."""
    series = grid.as_series(values)
    is_peak = np.isfinite(series) & (series == scipy.ndimage.maximum_filter1d(series, 2 * gap + 1, axis=1))
    is_peak[:, 1:] &= (series[:, 1:] != series[:, :-1]) | (gap == 0)
    return np.sort(series[is_peak])[::-1]


def kth_of_sites(values: np.ndarray, k: int) -> np.ndarray:
    """The value that k of the sites reach, which are along the last axis."""
    return np.sort(values, axis=-1)[..., -k]


def by_rank(scores: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Give each site's (years, rows, sites) scores these rising values, rank by rank. They may differ by site."""
    by_site = scores.reshape(-1, scores.shape[2]).T.copy()
    np.put_along_axis(by_site, by_site.argsort(axis=1), ordered, axis=1)
    return by_site.T.reshape(scores.shape)


def rescored(scores: np.ndarray) -> np.ndarray:
    """The normal scores of each site's own ranks among these (years, rows, sites) values."""
    count = scores[..., 0].size
    return by_rank(scores, scipy.special.ndtri(np.arange(1, count + 1) / (count + 1)))


def annual_measures(scores: np.ndarray, grid: YearGrid) -> np.ndarray:
    """(measures, years), of normal scores on the exponential scale.

    They are the year's highest level that half of the sites reach in a row and in a week, its highest mean over the
    sites in a row and in five days, and the mean of the sites' own highest.
    """
    hazards = normal_to_exponential(scores.astype("f4"))
    half = -(-scores.shape[2] // 2)
    mean = hazards.mean(axis=2)
    series = (
        kth_of_sites(hazards, half),
        kth_of_sites(running("most", hazards, grid.rows_in(_WEEK), grid), half),
        mean,
        running("mean", mean, grid.rows_in(_LONG_STORM), grid),
    )
    return np.array([*(each.max(axis=1) for each in series), hazards.max(axis=1).mean(axis=1)])
