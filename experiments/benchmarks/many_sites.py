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
        full = jt.fit(data, precision=0.5)
        for method in "vecchia", "pairwise":
            fit = jt.fit(data, method=method)
            for name, value in full.params.items():
                gap, ratio = abs(fit.params[name] - value) / full.se[name], (full.se[name] / fit.se[name]) ** 2
                rows.append({"method": method, "parameter": name, "departure": gap, "efficiency": ratio})
        print(pd.DataFrame(rows).groupby(["method", "parameter"]).agg(["mean", "max"]).round(2), flush=True)


def size(sites):
    data, start = jt.simulate("hw", int(sites), fix=TRUTH), (time.perf_counter(), time.process_time())
    print(jt.fit(data, method="vecchia", throw=False))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.perf_counter() - start[0]:.0f} s, {time.process_time() - start[1]:.0f} CPU s, {memory:.1f} GB")


def _value_and_gradient(model, sample, salt, blocks):
    likelihood = CensoredPareto.prepare(sample, "partial", False)
    counts = likelihood.rows.counts
    plan = likelihood._plan(model, counts > 0, likelihood._plan(None))
    return likelihood.evaluate(model, jnp.ones(2), Rule(salt, plan, make_schedule(blocks * counts), 1))[:2]


def pareto():
    x, sites = (pd.read_csv(REFERENCE / f"mvpot_100_{name}.csv") for name in ("max", "sites"))
    u = np.vstack([1 - 0.01 / np.maximum(x, 0.02), np.full(100, 0.5)])
    for case in json.loads((REFERENCE / "cases.json").read_text())["cases"][-2:]:
        model = jax.tree.map(np.float64, jt.RPareto().replace(range=case["range"], smooth=case["smooth"]))
        given = _value_and_gradient, model, Sample(u, sites[["x", "y"]].to_numpy(), np.float64(0.99))
        with numerical_settings():
            jax.block_until_ready(run_compiled(*given, np.uint32(0), np.float64(1)))
            for blocks in 2.0, 8.0:
                start = time.process_time()
                values = [float(run_compiled(*given, np.uint32(salt), np.float64(blocks))[0]) for salt in range(8)]
                taken = (time.process_time() - start) / len(values)
                ratio = f"{case['mvpot_censored_cpu_s'] / taken:.0f} times mvPot's recorded speed"
                print(f"{32 * blocks:.0f} points: {taken:.2f} CPU s, {ratio}, error {np.std(values, ddof=1):.2f}")


if __name__ == "__main__":
    {"efficiency": efficiency, "size": size, "pareto": pareto}[sys.argv[1]](*sys.argv[2:])
