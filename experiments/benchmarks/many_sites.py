"""The Vecchia likelihood's efficiency and its growth with the sites, and the r-Pareto likelihood beside mvPot's."""

import json
import resource
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats._qmvnt import _qmvn

import jaxtail as jt
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Rule, Sample
from jaxtail.likelihoods.censored_pareto import CensoredPareto
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings

TRUTH = {"delta": 0.6, "range": 0.5, "smooth": 1.0}
REFERENCE = Path(__file__).parents[2] / "tests" / "reference" / "pareto"


def efficiency(sites, records=4):
    """Departures from the full likelihood's estimates in its standard errors, and its variances over each method's."""
    rows = []
    for seed in range(int(records)):
        data = jt.simulate("hw", int(sites), fix=TRUTH, seed=seed)
        full = jt.fit(data)
        for method in "vecchia", "pairwise":
            fit = jt.fit(data, method=method)
            for name, value in full.params.items():
                gap, ratio = abs(fit.params[name] - value) / full.se[name], (full.se[name] / fit.se[name]) ** 2
                rows.append({"method": method, "parameter": name, "departure": gap, "efficiency": ratio})
        print(pd.DataFrame(rows).groupby(["method", "parameter"]).agg(["mean", "max"]).round(2), flush=True)


def size(sites, seed=0, margins=None):
    data, start = jt.simulate("hw", int(sites), fix=TRUTH, seed=int(seed)), (time.perf_counter(), time.process_time())
    print(jt.fit(data, method="vecchia", margins=margins, throw=False))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.perf_counter() - start[0]:.0f} s, {time.process_time() - start[1]:.0f} CPU s, {memory:.1f} GB")


def _placed(model, sample):
    likelihood = CensoredPareto.prepare(sample, "partial", False)
    return likelihood, likelihood._plan(model, likelihood.rows.counts > 0, likelihood._plan(None))


def _evaluated(model, likelihood, plan, salt, blocks, replicates):
    return likelihood.evaluate(model, jnp.ones(2), Rule(salt, plan, make_schedule(blocks), replicates))


def _lattice_error(x, variogram):
    """That of Genz's rule on 10 shifts of 499 lattice points, which is mvPot's default. SciPy has the same rule."""
    rng = np.random.default_rng(0)

    def term(row, first):
        rest = np.delete(np.arange(len(row)), first)
        apart, high = variogram[rest, first], row[rest] > 1
        covariance = apart[:, None] + apart - variogram[np.ix_(rest, rest)]
        levels = np.log(np.maximum(row[rest], 1) / row[first]) + apart
        if np.sum(~high) < 2:
            return 1, 0
        slopes = np.linalg.solve(covariance[np.ix_(high, high)], covariance[np.ix_(high, ~high)]).T
        left = covariance[np.ix_(~high, ~high)] - slopes @ covariance[np.ix_(high, ~high)]
        value, error, _ = _qmvn(4990, left, np.full(len(left), -np.inf), levels[~high] - slopes @ levels[high], rng)
        return value, error / 3

    events = np.array([term(row, row.argmax()) for row in x])
    measure = np.array([term(np.ones(len(variogram)), site) for site in range(len(variogram))])
    of_measure = len(x) * np.linalg.norm(measure[:, 1]) / measure[:, 0].sum()
    return np.hypot(np.linalg.norm(events[:, 1] / events[:, 0]), of_measure)


def pareto():
    """As in a fit, the points are placed once, and go to the rows whose errors are largest."""
    x, sites = (pd.read_csv(REFERENCE / f"mvpot_100_{name}.csv") for name in ("max", "sites"))
    u, coords = np.vstack([1 - 0.01 / np.maximum(x, 0.02), np.full(100, 0.5)]), sites[["x", "y"]].to_numpy()
    for case in json.loads((REFERENCE / "cases.json").read_text())["cases"][-2:]:
        model = jax.tree.map(np.float64, jt.RPareto().replace(range=case["range"], smooth=case["smooth"]))
        with numerical_settings():
            wanted = _lattice_error(x.to_numpy(), np.array(model.correlation.semivariogram(coords)))
            given = _evaluated, model, *run_compiled(_placed, model, Sample(u, coords, np.float64(0.99)))
            pilot = run_compiled(*given, np.uint32(99), np.full(len(u), 4.0), np.int64(8))
            shares = np.array(pilot.extra.noise[:, 0, 0]) / ([1] * len(x) + [len(x) * 2])
            for effort in 12, 24:
                blocks, start = effort * np.clip((shares / shares.mean()) ** 0.4, 0.1, 8), time.process_time()
                found = [run_compiled(*given, np.uint32(salt), blocks, np.int64(1)).value for salt in range(24)]
                taken = (time.process_time() - start) / len(found)
                ratio = f"{case['mvpot_censored_cpu_s'] / taken:.0f} times mvPot's recorded speed"
                print(f"{taken:.2f} CPU s, {ratio}, error {np.std(found, ddof=1):.3f} where its rule has {wanted:.3f}")


if __name__ == "__main__":
    {"efficiency": efficiency, "size": size, "pareto": pareto}[sys.argv[1]](*sys.argv[2:])
