"""Does a river's record lie among simulated records of its length?

    python flood_years.py DATA SITES

A flood day has some gauge over its 1-year level. A flood's loss is the sum over the gauges of a damage that rises in a
straight line from 0 at the 2-year level to 1 at the 100-year level.
"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import label, maximum_filter1d

import jaxtail as jt

RECORDS = 200
WINDOW = 7

data = jt.read_data(sys.argv[1], sys.argv[2])
fit = jt.fit(data, model="auto")
table = pd.DataFrame(data.values, data.times)
table = table[(table.index.month != 2) | (table.index.day != 29)]
record = np.stack([year.fillna(0).to_numpy() for _, year in table.groupby(table.index.year)])
answers = {years: jt.risk(fit, 1, return_period=years) for years in (1, 2, 5, 100)}
levels = {years: np.array([site.level for site in answer.sites]) for years, answer in answers.items()}
gap = answers[1].episodes.gap


def losses(peaks):
    return ((peaks - levels[2]) / (levels[100] - levels[2])).clip(0, 1).sum(axis=-1)


def annual_loss(year):
    is_flood = (year > levels[1]).any(axis=1)
    floods, count = label(maximum_filter1d(is_flood, gap))
    return sum(losses(year[floods == flood].max(axis=0)) for flood in range(1, count + 1))


def of_losses(annual):
    return {"share of years with a loss": np.mean(annual > 0), "average annual loss": np.mean(annual)}


def statistics(values):
    days = (values > levels[1]).any(axis=2).sum(axis=1)
    found = {"flood days a year: mean": days.mean(), "flood days a year: variance": days.var(ddof=1)}
    found |= of_losses(np.array([annual_loss(year) for year in values]))
    for years in 1, 2, 5:
        gauges = maximum_filter1d(values > levels[years], WINDOW, axis=1).sum(axis=2)
        for least in range(16, len(data.names) + 1, 4):
            runs = label(gauges >= least, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[1]
            found[f"{least}+ gauges over {years}-year levels in {WINDOW} days"] = runs
    return found


total = RECORDS * len(record)
simulated = pd.DataFrame(map(statistics, np.split(jt.simulate_years(fit, total).values, RECORDS)))
events = jt.simulate_events(fit, total)
by_year = np.bincount(events.events.year - 1, losses(events.intensity), total).reshape(RECORDS, -1)
simulated = simulated.join(pd.DataFrame(map(of_losses, by_year)).add_prefix("catalogue: "))
seen = pd.Series(statistics(record))
result = simulated.quantile([0.025, 0.975]).T.assign(mean=simulated.mean())
result["record"] = seen[result.index.str.removeprefix("catalogue: ")].to_numpy()
result["inside"] = result.record.between(result[0.025], result[0.975])
print(result.round(2).to_string())
