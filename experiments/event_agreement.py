"""Whether an event set from `auto` agrees with the fit's own levels and risks, and with the record's area means."""

import sys
from pathlib import Path

import numpy as np

import jaxtail as jt

YEARS = 20_000

for name in "victoria_rain", "danube_summer":
    data = jt.read_data(Path(sys.argv[1], f"{name}.csv"), Path(sys.argv[1], f"{name}_sites.csv"))
    fit = jt.fit(data, model="auto")
    events = jt.simulate_events(fit, YEARS)
    print(name)
    for period in 2, 10, 100:
        shares = ["10%", "25%", "50%"]
        answers = jt.risks(fit, [{"event": share, "return_period": period} for share in shares]).answers
        levels = np.array([site.level for site in answers[0].sites])
        passes = events.intensity > levels
        widest = np.array([np.sum(storm > levels, axis=1).max() for storm in events.series])
        joint = [np.sum(widest >= x.at_least) / YEARS / x.episodes.rate.value for x in answers]
        print(f"{period} years: sites {passes.sum(axis=0).mean() * period / YEARS:.2f}, joint {np.round(joint, 2)}")
    means = jt.storm_peaks(jt.Dataset(np.nanmean(data.values, axis=1)[:, None], ("mean",), data.times), gap=3)
    years = data.times.year.nunique()
    totals = jt.depths(fit, 1, [2, 5, 10]).area.set_index("years").level
    for period in 2, 5, 10:
        seen = np.sort(means.values[:, 0])[-round(years / period)]
        print(f"Mean over the sites, {period} years: simulated {totals[period]:.4g}, seen {seen:.4g}")
