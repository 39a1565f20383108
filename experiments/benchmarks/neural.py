"""A network for `hw` at 10 sites and 1,000 rows: its times, and its errors beside the likelihood's.

python neural.py [RECORDS]
"""

import sys
import time

import numpy as np
import pandas as pd

import jaxtail as jt
from jaxtail.runtime.threads import map_on_cores

RECORDS = int(sys.argv[1]) if sys.argv[1:] else 500
THRESHOLD = 0.95
SITES = np.random.default_rng(7).random((10, 2))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def by_likelihood(values):
    fit = jt.fit(values, SITES, threshold=THRESHOLD, throw=False)
    return fit.params if fit.ok else {}


fit, seconds = timed(jt.fit, jt.simulate("hw", SITES, fix={"range": 0.5}), method="neural", threshold=THRESHOLD)
print(f"Training, with the first estimate: {seconds:.0f} s")
for delta in 0.1, 0.3, 0.5, 0.7, 0.9:
    truth = pd.Series({"delta": delta, "range": 0.5, "smooth": 1.0})
    uniform = [jt.simulate("hw", SITES, fix=dict(truth), seed=seed).values for seed in range(1, 1001)]
    records = -np.log1p(-np.array(uniform))
    jt.apply_network(fit, records[:1])
    table, seconds = timed(jt.apply_network, fit, records)
    found, of_likelihood = timed(lambda: pd.DataFrame(map_on_cores(by_likelihood, records[:RECORDS])))  # noqa: B023
    errors = [np.sqrt(np.square(each[truth.index] - truth).mean()) for each in (table[:RECORDS], found)]
    covered = {
        name: np.mean((table[f"{name}_lower"] <= x) & (x <= table[f"{name}_upper"])) for name, x in truth.items()
    }
    print(f"\ndelta = {delta}: {seconds:.2f} ms by the network, {1000 * of_likelihood / RECORDS:.0f} ms by likelihood")
    print(table.status.value_counts().to_dict())
    print(
        pd.DataFrame({"rmse": errors[0], "over the likelihood's": errors[0] / errors[1], "covered": covered}).round(3)
    )
