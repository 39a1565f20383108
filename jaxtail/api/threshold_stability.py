"""`threshold_stability`: each site's GPD above rising thresholds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import probability
from jaxtail.io.readers.read import read_data
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.site_fits import fit_site_tails
from jaxtail.runtime.settings import numerical_settings


def threshold_stability(
    data: Any, quantiles: Sequence[float] | None = None, *, columns: Sequence[str] | str | None = None
) -> pd.DataFrame:
    """Fit a GPD above rising thresholds at each site, to help choose a threshold.

    Above a threshold that is high enough, `shape` and `modified_scale` = scale − shape × level stay constant.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        quantiles: The thresholds, on the uniform scale. By default they run from 0.7 until 25 rows are left.
        columns: The columns to use.

    Returns:
        A row for each quantile and site. The columns are `site`, `quantile`, `level` (the threshold in the data's
        units), `exceedances`, `scale`, `shape`, `modified_scale`, their standard errors as in `shape_se`, `loglik` and
        `irregular`, which is true where a shape under −0.5 makes those errors unreliable. The estimates are NaN where
        there is no fit.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> rain = 20 * (1 - data.values) ** -0.1
        >>> table = jaxtail.threshold_stability(rain, [0.9, 0.95])
        >>> table.groupby("quantile").exceedances.max().tolist()
        [100, 50]
    """
    dataset = read_data(data, columns=columns)
    rows = len(dataset.values)
    if quantiles is None:
        quantiles = (1 - np.geomspace(0.3, min(25 / rows, 0.2), 16)).tolist()
    chosen = [probability(quantile) for quantile in np.atleast_1d(quantiles).tolist()]

    def at(quantile: float) -> pd.DataFrame:
        levels, excesses, found = fit_site_tails(dataset.values, quantile, int(rows * (1 - min(chosen))) + 2)
        (scale, shape), slope = np.transpose(found.params), np.column_stack([levels**0, -levels])
        errors = np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
        return pd.DataFrame(
            {
                "site": dataset.names,
                "quantile": quantile,
                "level": levels,
                "exceedances": np.sum(excesses > 0, axis=0),
                "scale": scale,
                "scale_se": errors[:, 0],
                "shape": shape,
                "shape_se": errors[:, 1],
                "modified_scale": scale - shape * levels,
                "modified_scale_se": np.sqrt(np.einsum("si,sij,sj->s", slope, found.covariance, slope)),
                "loglik": found.loglik,
                "irregular": shape < LEAST_REGULAR_SHAPE,
            }
        )

    with numerical_settings():
        return pd.concat(map(at, chosen), ignore_index=True)
