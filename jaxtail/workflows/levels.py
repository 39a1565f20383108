"""`return_levels`: each site's own extremes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.io.blocks import take_block_maxima
from jaxtail.io.read import read_data
from jaxtail.workflows.compiled import numerical_settings
from jaxtail.workflows.maxima import PERIODS, check_maxima, gev_scales


def return_levels(data: Any, years: Sequence[float] | float = PERIODS, *, block: str | None = None) -> pd.DataFrame:
    """Each site's GEV return levels with 95% profile-likelihood intervals; NaN where there is no fit.

    The rows of `data` are maxima, yearly unless dates say otherwise, or `block` takes them as in `block_maxima`.
    """
    dataset = read_data(data)
    dataset = dataset if block is None else take_block_maxima(dataset, block)
    if check_maxima(dataset, "gev", estimating=False):
        raise InputError(f"{dataset.source} has many rows a year, so they are not maxima. Give a block.")
    per_year, periods = dataset.rows_per_year or 1, np.atleast_1d(years).astype(float)
    for period in periods[~((periods * per_year > 1) & (periods < 1e10))]:
        raise InputError(f"The return period must be finite and longer than one block, not {period:g}.")
    with numerical_settings():
        scales = gev_scales(dataset.values, (periods * per_year).tolist())
    rows = [
        (name, period, *((x.level, x.lower, x.upper) if x else [np.nan] * 3))
        for name, site in zip(dataset.names, scales, strict=True)
        for period, x in zip(periods, site.return_levels or [None] * len(periods), strict=True)
    ]
    return pd.DataFrame(rows, columns=["site", "years", "level", "lower", "upper"])
