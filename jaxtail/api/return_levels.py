"""`return_levels`: each site's own extremes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.errors import InputError, option
from jaxtail.io.readers.read import read_series
from jaxtail.margins.site_fits import PERIODS
from jaxtail.margins.site_levels import levels_of_maxima, levels_of_storms
from jaxtail.margins.transform import MOST_BLOCKS_A_YEAR
from jaxtail.runtime.settings import numerical_settings


def return_levels(
    data: Any,
    years: Sequence[float] | float = PERIODS,
    *,
    threshold: float | None = None,
    block: str | None = None,
    rows_per_year: float | None = None,
    columns: Sequence[str] | str | None = None,
    gap: int | None = None,
    per_row: bool = False,
) -> pd.DataFrame:
    """Estimate each site's own return levels, with 95% profile-likelihood intervals.

    Given a `threshold`, a GPD is fitted to the peaks of the storms above it, and the T-year level is passed by one
    storm in T years on average. Otherwise a GEV is fitted to maxima: the rows themselves, or those that `block` takes.
    It allows for dry years, and for any historical floods that `read_data` found or was given.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site. One will do.
        years: One or more return periods, in years.
        threshold: The quantile above which to fit a GPD.
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        rows_per_year: The number of rows in a year, in place of what the dates give. Maxima with no dates count as one
            a year.
        columns: The columns to use.
        gap: The number of quiet rows that end a storm, or 0 to make each row a storm. By default it is chosen from
            the data for a dated series, and is 0 otherwise.
        per_row: Give the level that one row in T years passes, however many of those rows belong to one storm.

    Returns:
        A row for each site and return period, with the columns `site`, `years`, `level`, `lower`, `upper`,
        `irregular` and `extremal_index`. The level and its interval are in the data's units, and NaN where there is no
        fit. `irregular` is true where the site's shape is under −0.5, which makes the interval unreliable. The extremal
        index is the number of storms over the number of rows above the threshold, and 1 for maxima. The table's
        `attrs` hold a `heading` that says what was fitted, the `gap`, and `notes` on what was assumed or left out.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> rain = 20 * (1 - data.values) ** -0.1
        >>> table = jaxtail.return_levels(rain, [10, 100], threshold=0.95, rows_per_year=90)
        >>> len(table), list(table)
        (12, ['site', 'years', 'level', 'lower', 'upper', 'irregular', 'extremal_index'])
    """
    dataset = read_series(data, columns=columns)
    periods = np.atleast_1d(years).astype(float)
    either = f"{option('block')} or {option('threshold')}"
    if block is not None and threshold is not None:
        raise InputError(f"Give {either}, not both.")
    if gap is not None and threshold is None:
        raise InputError(f"{option('gap')} separates the storms above a threshold. Give {option('threshold')} too.")
    with numerical_settings():
        if threshold is not None:
            return levels_of_storms(dataset, periods, rows_per_year, threshold, gap, per_row).table(dataset, periods)
        if block is not None:
            dataset = take_block_maxima(dataset, block)
            return levels_of_maxima(dataset, periods, rows_per_year).table(dataset, periods)
        # With neither, the rows themselves are the maxima.
        if (dataset.rows_per_year or 0) > MOST_BLOCKS_A_YEAR:
            raise InputError(f"{dataset.source} has many rows a year, so they are not maxima. Give {either}.")
        return levels_of_maxima(dataset, periods, rows_per_year).table(dataset, periods)
