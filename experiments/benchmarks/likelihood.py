"""CPU time of the Huser–Wadsworth likelihood and fit, as ratios to the paper's method in the same run.

Needs Rscript with mvtnorm (Debian: r-base-core, r-cran-mvtnorm). Run it on an idle machine.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxtail as jt
from jaxtail.integration.evaluate import log_integrals, make_schedule
from jaxtail.integration.plan import blank_plan, make_plan
from jaxtail.io.csv_output import write_data, write_sites
from jaxtail.likelihoods.censoring import censor, starting_blocks
from jaxtail.numerics.sobol import salt_of
from jaxtail.runtime.cache import executable_for
from jaxtail.runtime.settings import numerical_settings

MODEL = jt.HuserWadsworth(0.5, correlation=jt.PoweredExponential(0.5, 1.0))
# Sites: the largest Monte Carlo error allowed, and the speed-up aimed for.
TARGETS = {5: (0.1, 300), 10: (0.2, 1500), 20: (0.4, 10_000)}
tuned = partial(jax.jit, compiler_options=jt.compiler_options())


def cpu_seconds(function, repeats):
    """The median CPU time over all threads, and the results, of function(0), function(1), ..."""
    function(0)
    times, results = [], []
    for repeat in range(repeats):
        start = time.process_time()
        results.append(jax.block_until_ready(function(repeat)))
        times.append(time.process_time() - start)
    return np.median(times), results


def baseline_seconds(data, rows):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "u.csv"), Path(folder, "sites.csv")
        write_data(files[0], data)
        write_sites(files[1], data.sites)
        command = ["Rscript", Path(__file__).with_name("baseline.R"), *files, *MODEL.params.values(), rows]
        return float(subprocess.check_output(list(map(str, command))))


def fitting_path(model, data):
    """Value and gradient as a fit computes them: the points are placed once, then reused."""
    coords, rows = data.sites.coords, censor(data.values, 0.95, "partial", model.singular_at_ties)
    plan = tuned(make_plan)(model, coords, rows.events, rows.counts > 0, blank_plan(rows.events, np.float32))

    def loglik(model, seed, schedule, rows, plan):
        return rows.counts @ log_integrals(
            model, coords, rows.events, plan, schedule, salt_of(jax.random.key(seed)), False
        )

    def at(points):
        schedule = make_schedule(starting_blocks(rows.counts) * points / 32)
        compiled = executable_for(jax.value_and_grad(loglik), model, 0, schedule, rows, plan)
        return lambda seed: compiled(model, seed, schedule, rows, plan)

    return at


def one_call_path(model, data):
    """Value and gradient of the public function, which places its points afresh at every call."""

    def loglik(model, seed, u, points):
        return jt.censored_contributions(jax.random.key(seed), model, u, data.sites.coords, points=points).sum()

    compiled = tuned(jax.value_and_grad(loglik))
    return lambda points: lambda seed: compiled(model, seed, data.values, points)


def cheapest(path, allowed):
    for points in 32 * 2 ** np.arange(10):
        seconds, results = cpu_seconds(path(points), 100)
        error = np.std([value for value, _ in results], ddof=1)
        if error <= allowed:
            return points, error, seconds
    raise RuntimeError("The Monte Carlo error did not reach its target.")


def relative_costs():
    """Value and gradient at 64 points a row, each on its own model's data, against hw's at 1,000 rows."""
    hot = jt.HuserOpitzThibaud(0.5, 1.0, correlation=MODEL.correlation)
    for sites, others in {10: [(hot, 1000), (MODEL, 4000), (MODEL, 16_000)], 20: [(hot, 1000)]}.items():
        cases = [(MODEL, 1000), *others]
        paths = [fitting_path(model, jt.simulate(model, sites, rows=rows, seed=sites))(64) for model, rows in cases]
        # Taking turns evens out a machine whose speed drifts.
        seconds = np.median([[cpu_seconds(path, 5)[0] for path in paths] for _ in range(9)], axis=0)
        for (model, rows), ratio in zip(others, seconds[1:] / seconds[0], strict=True):
            print(f"{sites} sites, {model.name} with {rows:,} rows: {ratio:.2f} times hw with 1,000")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=list(TARGETS), choices=list(TARGETS))
    parser.add_argument("--baseline-rows", type=int, default=20, help="rows that R times, before scaling up")
    arguments = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("the baseline needs Rscript and mvtnorm (Debian: r-base-core, r-cran-mvtnorm)")
    table = []
    for sites in arguments.sites:
        allowed, target = TARGETS[sites]
        data = jt.simulate(MODEL, sites, rows=1000, seed=sites)
        baseline = baseline_seconds(data, arguments.baseline_rows)
        for name, path in {"value and gradient": fitting_path, "the same, placing points": one_call_path}.items():
            points, error, seconds = cheapest(path(MODEL, data), allowed)
            table.append([sites, name, points, error, baseline, 1e3 * seconds, baseline / seconds, target])
        if sites == 10:
            seconds, fits = cpu_seconds(lambda seed, data=data: jt.fit(data, seed=seed), 9)
            table.append(
                [sites, "whole fit", "auto", fits[0].loglik_mc_se, baseline, 1e3 * seconds, baseline / seconds, 50]
            )
    columns = ["sites", "what", "points", "MC error", "baseline s", "jaxtail ms", "ratio", "target"]
    print(pd.DataFrame(table, columns=columns).round(2).to_string(index=False))
    relative_costs()


if __name__ == "__main__":
    with numerical_settings():
        main()
