"""The backtest of `backtest.py` on five real data sets and both its splits, as one table."""

import argparse
import time
from pathlib import Path

import backtest
import pandas as pd

DATA_SETS = ("victoria_rain", "danube_summer", "colorado30", "dutch_daily_gust", "atlantic_highs")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="The folder that holds NAME.csv and NAME_sites.csv.")
parser.add_argument("--model", default="auto")
parser.add_argument("--only", nargs="+", default=DATA_SETS, metavar="NAME")
options, rows = parser.parse_args(), []
for name in options.only:
    data, sites = backtest.load(options.data / f"{name}.csv", options.data / f"{name}_sites.csv")
    for split in backtest.SPLITS:
        started, counts = time.perf_counter(), backtest.backtest(data, sites, options.model, split)
        scores = {column: backtest.score(counts.seen, counts[column])[0] for column in ("model", "record")}
        rows.append({"data": name, "split": split, **scores, "seconds": time.perf_counter() - started})
        print(f"{name}, {split}: {scores['model']:.2f}", flush=True)
table = pd.DataFrame(rows)
print(table.round(2).to_string(index=False), f"\nMean deviance {table.model.mean():.2f}, worst {table.model.max():.2f}")
