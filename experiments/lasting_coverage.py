"""Do the intervals for totals and spells hold the truth, in the made-up climates?

    python lasting_coverage.py [RECORDS] [CLIMATES.py]

Each climate's 100-year values come from 10,000 years of it. A fit to 40 years is then asked for them, or for their
chances. An error is the typical factor between the estimated and the true chance.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d, uniform_filter1d

import jaxtail as jt

records = int(sys.argv[1]) if len(sys.argv) > 1 else 4
climates = runpy.run_path(sys.argv[2] if len(sys.argv) > 2 else str(Path(__file__).with_name("climates.py")))
names = [f"s{number:02d}" for number in range(len(climates["POINTS"]))]
dates = pd.date_range("1981", "2020-12-31", name="date")
dates = dates[(dates.month != 2) | (dates.day != 29)]
half = len(names) // 2
asked = [1, half, len(names) - 1]


def annual(values):
    totals = 5 * uniform_filter1d(values.astype("f4"), 5, axis=1)
    spells = minimum_filter1d(values[..., asked], 3, axis=1)
    return np.column_stack([totals.max(axis=1), totals.mean(axis=2).max(axis=1), spells.max(axis=1)])


def of_levels(kind, table, truths, prefix=""):
    for row, truth in zip(table.to_dict("records"), truths, strict=True):
        yield kind, row[f"{prefix}lower"] <= truth <= row[f"{prefix}upper"], np.nan, np.nan


def of_chance(kind, answer):
    chance = answer.episodes.annual_probability
    return kind, chance.lower <= 0.01 <= chance.upper, abs(np.log(chance.value / 0.01)), chance.upper / chance.lower


rows = []
for climate in climates["CLIMATES"]:
    rng = np.random.default_rng(0)
    truth = np.quantile(np.vstack([annual(climate(rng, 250)) for _ in range(40)]), 0.99, axis=0)
    totals, (area,), spells = np.split(truth, [len(names), len(names) + 1])
    for seed in range(700, 700 + records):
        table = pd.DataFrame(climate(np.random.default_rng(seed), 40).reshape(len(dates), -1).round(3), dates, names)
        fit = jt.fit(table, climates["POINTS"], model="auto")
        found = jt.depths(fit, 5, 100)
        results = [
            *of_levels("depths: a site's 5-day total", found.table, totals),
            *of_levels("depths: the area's", found.area, [area]),
            *of_levels("depths: the reduction factor", found.area, [area / totals.mean()], prefix="reduction_"),
        ]
        for site, spell in zip(asked, spells, strict=True):
            results += [
                of_chance("risk: a 5-day total", jt.risk(fit, level={names[site]: totals[site]}, duration=5)),
                of_chance("risk: a 3-day spell", jt.risk(fit, level={names[site]: spell}, spell=3)),
            ]
        rows += [(climate.__name__, *result) for result in results]
table = pd.DataFrame(rows, columns=["climate", "question", "covered", "error", "width"])
print(table.pivot_table("covered", "question", "climate", margins=True).round(2))
print(table.groupby("question").agg({"error": lambda x: np.exp(x.mean()), "width": "median"}).dropna().round(2))
