"""What rounding does to a fit, with average ranks and with ties broken at random.

Each shift is the mean difference from the fit to the same data before rounding, in standard errors.
"""

import argparse

import numpy as np
import pandas as pd

import jaxtail as jt
from jaxtail.workflows.parallel import map_on_cores
from jaxtail.workflows.ties import tie_share

# Of exponential margins. Gusts in whole metres a second are near 0.4.
STEPS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--sites", type=int, default=5)
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--delta", type=float, default=0.45)
    parser.add_argument("--range", type=float, default=1.0)
    arguments = parser.parse_args()
    truth = {"delta": arguments.delta, "range": arguments.range, "smooth": 1.0}

    def replicate(seed):
        data = jt.simulate("hw", arguments.sites, rows=arguments.rows, fix=truth, seed=seed)
        exact, rows = jt.fit(data, precision=0.5), []
        for step in STEPS:
            rounded = np.round(-np.log1p(-data.values) / step + np.random.default_rng(seed).random(arguments.sites))
            share = tie_share(rounded, np.array(0.95))
            for ties in ("average", "random"):
                fit = jt.fit(rounded, data.sites.positions, ties=ties, seed=seed, precision=0.5, throw=False)
                shifts = {name: (fit.params[name] - exact.params[name]) / (exact.se[name] or np.nan) for name in truth}
                rows.append({"step": step, "ties": ties, "tie share": share, "failed": not fit.ok} | shifts)
        return rows

    table = pd.DataFrame([row for rows in map_on_cores(replicate, range(arguments.replicates)) for row in rows])
    groups = table.groupby(["step", "ties"])
    print(groups.mean().join(groups.sem()[list(truth)], rsuffix=" ±").round(3).to_string())


if __name__ == "__main__":
    main()
