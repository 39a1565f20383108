"""Whether pooled margins beat each site's own fit and the nearest gauge's, at stations and in years that they left out.

Alternate years are fitted, and the others' maxima are scored by the quantile score of their 10- and 50-year levels.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import jaxtail as jt

PERIODS, FOLDS = np.array([10.0, 50.0]), 8
POOLED = {
    "swiss_rain": ["location ~ s(x, y) + alt", "log_scale ~ s(x, y) + alt"],
    "colorado_rain": ["location ~ s(lon, lat) + elev", "log_scale ~ s(lon, lat) + elev"],
}


def levels(margins, sites=None):
    """(3, places, periods): the levels and their intervals."""
    table = jt.margin_levels(margins, PERIODS, sites=sites).table
    return table[["level", "lower", "upper"]].to_numpy().T.reshape(3, -1, len(PERIODS))


def predictions(data, formulas):
    """Each method's (stations, periods) levels."""
    own = jt.return_levels(data, PERIODS, block="year").level.to_numpy().reshape(-1, len(PERIODS))
    distances = cdist(data.sites.coords, data.sites.coords) + np.where(np.isnan(own[:, 0]), np.inf, 0)
    np.fill_diagonal(distances, np.inf)
    ungauged, names = np.zeros_like(own), np.array(data.names)
    for fold in range(FOLDS):
        is_out = np.arange(len(names)) % FOLDS == fold
        margins = jt.fit_margins(data, formulas=formulas, columns=names[~is_out].tolist(), rows_per_year=1)
        ungauged[is_out] = levels(margins, jt.read_data(data, columns=names[is_out].tolist()).sites)[0]
    pooled = levels(jt.fit_margins(data, formulas=formulas, rows_per_year=1))[0]
    nearest = own[distances.argmin(axis=1)]
    return {"its own fit": own, "nearest gauge": nearest, "pooled, without it": ungauged, "pooled, with it": pooled}


for name, formulas in POOLED.items():
    data = jt.read_data(Path(sys.argv[1], f"{name}.csv"), Path(sys.argv[1], f"{name}_sites.csv"))
    data = data if data.rows_per_year == 1 else jt.block_maxima(data, block="year")
    scores = []
    for half in 0, 1:
        fitted = replace(data, values=data.values[half::2], times=data.times[half::2])
        found, unseen = predictions(fitted, formulas), data.values[1 - half :: 2]
        has_all = ~np.isnan(sum(found.values())).any(axis=1)
        gaps = {method: (unseen[..., None] - level)[:, has_all] for method, level in found.items()}
        losses = {method: np.nanmean(gap * (1 - 1 / PERIODS - (gap < 0)), axis=1) for method, gap in gaps.items()}
        scores += [
            pd.DataFrame({(x, period): loss[:, i] for x, loss in losses.items() for i, period in enumerate(PERIODS)})
        ]
    by_year = pd.concat(scores)
    alone = by_year["its own fit"]
    changes = by_year.sub(alone, axis=1, level=1).div(alone.mean(), axis=1, level=1)
    print(name, "score against its own fit, with the error over years", sep=": ")
    print((100 * changes.agg(["mean", "sem"]).T).round(1).unstack())
