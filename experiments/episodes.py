"""Episodes of joint floods on the Danube: those expected from half of the years, against those seen in the others."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtail as jt

data = jt.read_data(Path(sys.argv[1], "danube_summer.csv"), Path(sys.argv[1], "danube_summer_sites.csv"))
rows = []
for half in 0, 1:
    is_fitted = data.times.year % 2 == half
    fit = jt.fit(replace(data, values=data.values[is_fitted], times=data.times[is_fitted]), model="auto")
    unseen = pd.DataFrame(data.values[~is_fitted], data.times[~is_fitted]).rank() / (np.sum(~is_fitted) + 1)
    for window in 0, 3:
        asked = [{"event": k, "quantile": quantile} for quantile in (0.98, 0.995, 0.998) for k in (5, 15, 25)]
        for question, found in zip(asked, jt.risks(fit, asked, window=window, rows_per_year=92).answers, strict=True):
            exceeds = (unseen > question["quantile"]).rolling(f"{window + 1}D").max()
            days = unseen.index[exceeds.sum(axis=1) >= question["event"]]
            seen, years = (
                len(days) and 1 + np.sum(np.diff(days) > pd.Timedelta(days=found.episodes.gap + window)),
                len(unseen) / 92,
            )
            counts = {"episodes seen": seen, "expected": years * found.episodes.rate.value}
            counts |= {"by rows": len(unseen) * found.probability.value if not window else np.nan}
            counts |= {
                "years seen": days.year.nunique(),
                "years expected": years * found.episodes.annual_probability.value,
            }
            rows.append({"window": window, **question, **counts})
table = pd.DataFrame(rows).groupby(["window", "quantile", "event"]).sum(min_count=1)
print(table.round(1), table.groupby(["window", "quantile"]).sum(min_count=1).round(0), sep="\n\n")
