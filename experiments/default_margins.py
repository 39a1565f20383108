"""The default margins' 100-year levels in the eight climates on which they were chosen, beside a GEV for each site.

An error is the typical factor between 100 years and the true return period of the estimated level.
"""

import argparse

import design_climates
import numpy as np
import pandas as pd
from design_values import CURVE, RECORD_YEARS, gev_levels, log_error

import jaxtail

TRUTH_YEARS = 10_000
DAYS = pd.date_range("1981", f"{1980 + RECORD_YEARS}-12-31", name="date")
DAYS = DAYS[(DAYS.month != 2) | (DAYS.day != 29)]


def scores(values, curves):
    """A row for each way of using one record, and each site."""
    daily = pd.DataFrame(values.reshape(len(DAYS), -1), DAYS).add_prefix("s")
    maxima = daily.groupby(DAYS.year.rename("year")).max()
    ways = {"days": daily, "maxima": maxima, "days at one site": daily.iloc[:, :1]}
    for way, data in ways.items():
        for found, curve in zip(jaxtail.return_levels(data, 100).itertuples(), curves.T, strict=False):
            yield way, log_error(found.level, curve), found.lower < np.interp(100, CURVE, curve) < found.upper
    for name, curve in zip(maxima, curves.T, strict=True):
        yield "a GEV for each site", log_error(gev_levels(maxima[name], np.array([100]))[0], curve), np.nan


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--records", type=int, default=20)
parser.add_argument("--seed", type=int, default=500)
options = parser.parse_args()
rows = []
for climate in design_climates.CLIMATES:
    rng = np.random.default_rng(options.seed)
    maxima = np.concatenate([climate(rng, 250).max(axis=1) for _ in range(TRUTH_YEARS // 250)])
    curves = np.quantile(maxima, 1 - 1 / CURVE, axis=0)
    for _ in range(options.records):
        rows += [(climate.__name__, *row) for row in scores(climate(rng, RECORD_YEARS), curves)]
table = pd.DataFrame(rows, columns=["climate", "from", "error", "covered"]).astype({"covered": float})
for figure, shown in ("error", np.exp), ("covered", np.asarray):
    means = table.pivot_table(figure, "climate", "from", margins=True, sort=False)
    print(means.apply(shown).round(2).rename_axis(columns=figure), end="\n\n")
