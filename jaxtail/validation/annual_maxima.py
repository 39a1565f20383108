"""Each site's largest value in each year, and the plain GEV that design levels have to beat."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxtail.data.dataset import Dataset, years_of
from jaxtail.data.observed_time import row_kind, years_of_values
from jaxtail.data.time_blocks import blocks_of_margins
from jaxtail.errors import InputError
from jaxtail.margins.extreme_values import gev_quantile
from jaxtail.margins.pooled.season import season_of
from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.site_fits import FEWEST_FOR_GEV

_FEWEST_YEARS = 8
# The values above this quantile show the season.
_HIGH = 0.95


class AnnualMaxima(NamedTuple):
    of_rows: np.ndarray  # the year of each of the data's rows, numbered from 0 in order of time
    values: np.ndarray  # (years, sites)
    observed: np.ndarray  # (years, sites): the share of a year's risk that was observed
    calendar_years: np.ndarray | None  # the one that most of each year lies in
    rows_per_year: float


def _years_of_rows(dataset: Dataset, per_year: float) -> np.ndarray:
    times = dataset.times
    if isinstance(times, pd.DatetimeIndex) and per_year > 1:
        blocks = blocks_of_margins(dataset, of_maxima=False)
        return blocks.of_rows * blocks.are_years
    places = np.arange(len(dataset.values)) if times is None else times.argsort().argsort()
    return (places // per_year).astype(int)


def annual_maxima(dataset: Dataset, per_year: float | None) -> AnnualMaxima:
    """A year ends with the quietest month. A gap in it counts by how many high values its season has."""
    shares = years_of_values(dataset, per_year)
    if shares is None or per_year is None:
        raise InputError("The data have no time scale.")
    if row_kind(dataset) == "peaks" or per_year < 1:
        raise InputError("The rows do not hold each year's largest value.")
    of_rows = _years_of_rows(dataset, per_year)
    if of_rows.max() + 1 < _FEWEST_YEARS:
        raise InputError(f"The record has under {_FEWEST_YEARS} years.")
    if isinstance(dataset.times, pd.DatetimeIndex) and per_year > 1:
        worth = season_of(dataset.times, shares, ranks_of(dataset.values) > _HIGH).worth
        shares = shares * worth[dataset.times.month - 1]
    years = years_of(dataset.times)
    return AnnualMaxima(
        of_rows=of_rows,
        values=pd.DataFrame(dataset.values).groupby(of_rows).max().to_numpy(),
        observed=pd.DataFrame(shares).groupby(of_rows).sum().to_numpy(),
        calendar_years=None if years is None else pd.Series(years).groupby(of_rows).median().to_numpy(int),
        rows_per_year=per_year,
    )


@np.errstate(divide="ignore", invalid="ignore")
def l_moment_levels(maxima: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(chances, sites): the levels of each site's GEV by L-moments (Hosking, Wallis and Wood 1985).

    `maxima` is (years, sites), with NaN where missing. A site with too few has no levels.
    """
    ordered = np.sort(maxima, axis=0)
    count = np.sum(~np.isnan(maxima), axis=0)
    below = np.arange(len(maxima))[:, None]
    weights = 1, below / (count - 1), below * (below - 1) / ((count - 1) * (count - 2))
    b0, b1, b2 = (np.nansum(weight * ordered, axis=0) / count for weight in weights)
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    gamma = scipy.special.gamma(1 + k)
    scale = (2 * b1 - b0) * k / ((1 - 2**-k) * gamma)
    levels = gev_quantile(1 - chances[:, None], b0 - scale * (1 - gamma) / k, scale, -k)
    return np.where((count >= FEWEST_FOR_GEV) & (scale > 0), levels, np.nan)
