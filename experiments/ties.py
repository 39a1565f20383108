"""What rounding does to a fit with rank margins, under each rule for ties.

Each shift is the mean difference from the fit to the same data before rounding, in standard errors.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd

import jaxtail as jt
from jaxtail.margins.ties import tie_share
from jaxtail.runtime.threads import map_on_cores

# Of exponential margins. Gusts in whole metres a second are near 0.4.
STEPS = (0.1, 0.4)
DESIGNS = {
    "like gusts": {"delta": 0.45, "range": 25.0, "smooth": 0.5},
    "dependent": {"delta": 0.6, "range": 1.0, "smooth": 1.0},
}


def replicate(cell):
    design, seed = cell
    data = jt.simulate("hw", 10, rows=3000, fix=DESIGNS[design], seed=seed)
    exact, rows = jt.fit(data, margins="rank", precision=0.4), []
    for step, ties in product(STEPS, ("average", "random", "conditional")):
        rounded = np.round(-np.log1p(-data.values) / step + np.random.default_rng(seed).random(10))
        fit = jt.fit(rounded, data.sites.positions, margins="rank", ties=ties, seed=seed, precision=0.4)
        shifts = {name: (fit.params[name] - value) / exact.se[name] for name, value in exact.params.items()}
        share = tie_share(rounded, np.array(0.95))
        rows.append({"design": design, "step": step, "ties": ties, "tie share": share} | shifts)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=12)
    cells = list(product(DESIGNS, range(100, 100 + parser.parse_args().replicates)))
    table = pd.DataFrame([row for rows in map_on_cores(replicate, cells) for row in rows])
    print(table.groupby(["design", "step", "ties"]).agg(["mean", "sem"]).round(2).to_string())
