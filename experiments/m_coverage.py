"""Coverage of the M-estimators' 95% intervals, around the truth and around the estimates' own mean.

The second leaves out the bias of a finite threshold, which no standard error can allow for.
"""

import argparse

import numpy as np
import pandas as pd

import jaxtail as jt

SITES = np.random.default_rng(0).random((12, 2)) * 2.5
FIELD = {"range": 6.0, "smooth": 1.0}
# The parameters simulated, the true values of those fitted, and the method.
CASES = [
    ("inverted-husler-reiss", {"lam": 0.67449}, {"theta": 0.75}, "m-estimator"),
    ("random-scale", {"lam": 0.4}, {"lam": 0.4}, "m-estimator"),
    ("inverted-brown-resnick", FIELD, FIELD, "m-estimator"),
    ("inverted-brown-resnick", FIELD, FIELD, "m-estimator-joint"),
]


def coverage(model, simulated, truth, method, replicates):
    sites = SITES if "range" in truth else None
    samples = (jt.simulate(model, sites, rows=5000, fix=simulated, seed=seed) for seed in range(replicates))
    fits = [jt.fit(data, model=model, method=method, joint_exceedances=150, throw=False) for data in samples]
    for name, value in truth.items():
        rows = [(fit.params[name], fit.se[name], fit.m_estimate.limit_se[name]) for fit in fits]
        estimate, se, limit = np.array(rows, float).T
        # A range is skewed, so its interval is taken on the log scale.
        forward, slope = (np.log, 1 / estimate) if name == "range" else (np.asarray, 1)
        error, centred = (np.abs(forward(estimate) - to) / slope for to in (forward(value), forward(estimate).mean()))
        shares = error < 1.96 * se, centred < 1.96 * se, centred < 1.96 * limit, np.isnan(se)
        yield model, method, name, value, estimate.mean(), estimate.std(), *np.mean(shares, axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    table = [row for case in CASES for row in coverage(*case, parser.parse_args().replicates)]
    columns = ["model", "method", "", "truth", "mean", "sd", "se: truth", "se: mean", "limit_se: mean", "no interval"]
    print(pd.DataFrame(table, columns=columns).round(3).to_string(index=False))
