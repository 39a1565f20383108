"""`return_levels`: each site's own extremes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.errors import InputError, option, probability, time_scale
from jaxtail.io.readers.read import read_series
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.gpd_errors import gpd_return_levels
from jaxtail.margins.registry import Gev
from jaxtail.margins.site_fits import PERIODS, fit_site_tails, gev_scales
from jaxtail.margins.transform import check_maxima
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings


def _by_gev(values: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels with their intervals, (sites, periods, 3), and the shapes."""
    sites, blank = gev_scales(values, periods.tolist()), [[np.nan] * 3] * len(periods)
    found = np.array([[[x.level, x.lower, x.upper] for x in site.return_levels] or blank for site in sites])
    return found, np.array([site.shape for site in sites], float)


def _by_gpd(values: np.ndarray, periods: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    levels, excesses, summary = fit_site_tails(values, threshold)
    rows = np.sum(~np.isnan(values), axis=0)
    found = np.asarray(run_compiled(gpd_return_levels, excesses, summary, rows, periods))
    return levels[:, None, None] + found, np.asarray(summary.params)[:, 1]


def return_levels(
    data: Any,
    years: Sequence[float] | float = PERIODS,
    *,
    threshold: float | None = None,
    block: str | None = None,
    rows_per_year: float | None = None,
    columns: Sequence[str] | str | None = None,
) -> pd.DataFrame:
    """Estimate each site's own return levels, with 95% profile-likelihood intervals.

    Given a `threshold` they come from a GPD above it, and the rows should be independent (see `storm_peaks`). Otherwise
    they come from a GEV for maxima: the rows themselves, or those that `block` takes.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site. One will do.
        years: One or more return periods, in years.
        threshold: The quantile above which to fit a GPD.
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        rows_per_year: The number of rows in a year, in place of what the dates give. Maxima with no dates count as one
            a year.
        columns: The columns to use.

    Returns:
        A row for each site and return period, with the columns `site`, `years`, `level`, `lower`, `upper` and
        `irregular`. The level and its interval are in the data's units, and NaN where there is no fit. `irregular` is
        true where the site's shape is under −0.5, which makes the interval unreliable.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> rain = 20 * (1 - data.values) ** -0.1
        >>> table = jaxtail.return_levels(rain, [10, 100], threshold=0.95, rows_per_year=90)
        >>> len(table), list(table)
        (12, ['site', 'years', 'level', 'lower', 'upper', 'irregular'])
    """
    dataset = read_series(data, columns=columns)
    either = f"{option('block')} or {option('threshold')}"
    if block is not None:
        if threshold is not None:
            raise InputError(f"Give {either}, not both.")
        dataset = take_block_maxima(dataset, block)
    per_year = time_scale(dataset.rows_per_year, rows_per_year) or (1 if threshold is None else None)
    if threshold is None and check_maxima(dataset, Gev(), estimating=False):
        raise InputError(f"{dataset.source} has many rows a year, so they are not maxima. Give {either}.")
    if per_year is None:
        raise InputError(
            f"A return period needs a time scale, and {dataset.source} has none. Give {option('rows_per_year')}."
        )
    shortest = 1 if threshold is None else 1 / (1 - probability(threshold))
    periods = np.atleast_1d(years).astype(float) * per_year
    for period in periods[~((periods > shortest) & (periods < 1e13))] / per_year:
        raise InputError(f"The return period must be finite and over {shortest / per_year:.3g} years, not {period:g}.")
    with numerical_settings():
        values = dataset.values
        found, shapes = _by_gev(values, periods) if threshold is None else _by_gpd(values, periods, threshold)
    index = pd.MultiIndex.from_product([dataset.names, np.atleast_1d(years).astype(float)], names=["site", "years"])
    table = pd.DataFrame(found.reshape(-1, 3), index, ["level", "lower", "upper"]).reset_index()
    return table.assign(irregular=np.repeat(shapes < LEAST_REGULAR_SHAPE, len(periods)))
