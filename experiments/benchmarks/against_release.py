"""This checkout's speed against an earlier commit's, side by side. Run it on an idle machine.

Each version has a process and an empty cache of its own. They take turns, which evens out a machine whose speed drifts.
Only the public API and each version's own benchmark are used, so any release can be compared.
"""

import argparse
import compileall
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
FIGURE_4 = "configs/hw-figure-4.toml"
RISK_WORLDS = "configs/risk-worlds.toml"
PARTS = "jaxtail", "configs", "experiments/benchmarks"
FIELD = {"delta": 0.5, "range": 0.5}
SEASON_AND_TREND = "log_scale ~ site + harmonics(doy, 1) + year"
NINE_SHAPES = """
replicates = 16
model = { name = "hw", delta = 0.6, range = 0.5 }
estimator.method = "censored"
grid.design = { n_sites = [3, 5, 8], rows = [500, 1000, 2000] }
"""
OWN_GRADIENT = """
import jax, jaxtail as jt
data = jt.read_data("small.csv", "small_sites.csv")
loglik = lambda model: jt.censored_contributions(jax.random.key(0), model, data.values, data.sites.coords).sum()
print(jax.jit(jax.grad(loglik))(jt.HuserWadsworth(0.5, correlation=jt.PoweredExponential(0.5, 1.0))).delta)
"""
VECCHIA = """
import jaxtail as jt
data = jt.simulate("hw", 1000, fix={"delta": 0.6, "range": 0.5})
print(jt.fit(data, method="vecchia", margins="uniform").params["delta"])
"""


def workloads(folder):
    """Each gives a number, by which the two versions' answers are compared."""
    import jax

    import jaxtail as jt

    def python(*words, **environment):
        run = [sys.executable, *map(str, words)]
        return subprocess.run(run, env=os.environ | environment, check=True, capture_output=True).stdout

    command = partial(python, "-m", "jaxtail")

    def afresh(*words):
        """In a new process, with an empty cache."""
        return python(*words, JAXTAIL_CACHE=tempfile.mkdtemp(dir="."))

    def report(*inputs):
        """Its answer is the size of the page, in kB."""
        afresh("-m", "jaxtail", "analyse", *inputs, "--out", "report.html")
        return Path("report.html").stat().st_size / 1000

    def nine_shapes():
        Path("shapes.toml").write_text(NINE_SHAPES)
        out = tempfile.mkdtemp(dir=".")
        afresh("-m", "jaxtail", "sweep", "shapes.toml", "--out", out)
        return pd.read_csv(Path(out, "results.csv")).delta.mean()

    def risk_worlds():
        """One record from each of the eight worlds."""
        config = tomllib.loads(Path(RISK_WORLDS).read_text())
        return jt.run_sweep(config, tempfile.mkdtemp(dir="."), replicates=1, workers=1).results().log_error.mean()

    @cache
    def of_many_sites():
        data = jt.simulate("hw", 2000, rows=2000, fix={"delta": 0.5, "range": 0.3})
        return jt.fit(data, model="auto", margins="rank")

    def small_fit(**environment):
        words = "fit small.csv --sites small_sites.csv --margins rank --json"
        return json.loads(command(*words.split(), **environment))["loglik"]

    command("simulate", "--n-sites", "5", "--fix", "range=0.5", "--out", "small.csv")
    command("simulate", "--n-sites", "10", "--fix", "delta=0.5,range=0.5", "--out", "ten.csv")

    def real(name, **options):
        return jt.read_data(folder / f"{name}.csv", folder / f"{name}_sites.csv", **options)

    ten, swiss, victoria = (
        jt.simulate("hw", 10, fix=FIELD),
        real("swiss_rain51"),
        real("victoria_rain", distance="planar"),
    )
    fit, model = (
        cache(lambda: jt.fit(ten, margins="rank")),
        jt.HuserWadsworth(0.5, correlation=jt.PoweredExponential(0.5, 1.0)),
    )

    def loglik(model):
        return jt.censored_contributions(jax.random.key(0), model, ten.values, ten.sites.coords).sum()

    gradient = jax.jit(jax.value_and_grad(loglik), compiler_options=jt.compiler_options())

    def as_in_a_fit(sites):
        """A hundred times, with 64 points a row. Its answer is the Monte Carlo error."""

        @cache
        def path():
            sys.path.insert(0, "experiments/benchmarks")  # Each version's own, since this needs its inner functions.
            return import_module("likelihood").fitting_path(model, jt.simulate(model, sites, seed=sites))(64)

        return lambda: np.std([path()(seed)[0] for seed in range(100)], ddof=1)

    def posterior():
        """Its answer is the fewest effective draws of any parameter."""
        words = "sample ten.csv --sites ten_sites.csv --margins rank --json"
        return min(json.loads(command(*words.split(), JAXTAIL_CACHE=tempfile.mkdtemp(dir=".")))["ess"].values())

    def figure_4():
        """Four values of δ from the release's config, three replicates each. One lane runs them as a long study."""
        config = tomllib.loads(Path(FIGURE_4).read_text())
        config["grid"]["model"]["delta"], config["plots"], config["tables"] = [0.34, 0.48, 0.62, 0.76], [], []
        sweep = jt.run_sweep(config, tempfile.mkdtemp(dir="."), replicates=3, workers=1, lanes=1)
        return sweep.results().delta.mean()

    @cache
    def rain():
        """Ten years of days at the ten sites, in mm and with a season."""
        days = pd.date_range("2001-01-01", "2010-12-31", name="date")
        uniform = jt.simulate("hw", ten.sites, rows=len(days), fix=FIELD).values
        season = 1 + 0.3 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)
        depths = season[:, None] * 50 * ((1 - uniform) ** -0.1 - 1)
        return jt.read_data(pd.DataFrame(depths, days, ten.names), ten.sites)

    def fit_auto():
        return jt.fit(rain(), model="auto")

    def levels_by_formulas():
        margins = jt.fit_margins(rain(), formulas=SEASON_AND_TREND)
        return jt.margin_levels(margins, 100).table.level.mean()

    auto = cache(fit_auto)
    seasonal = cache(lambda: jt.fit(rain(), formulas=SEASON_AND_TREND))
    by_m = {"model": "inverted-brown-resnick", "method": "m-estimator", "joint_exceedances": 400}
    study = {"replicates": 300, "model": {"name": "logistic"}, "estimator": {"name": "tail", "thresholds": 0.9}}
    return {
        "--help": lambda: bool(command("--help")),
        "First small fit": lambda: small_fit(JAXTAIL_CACHE=tempfile.mkdtemp(dir=".")),
        "The same again": small_fit,
        "First report, Danube": lambda: report(
            folder / "danube_summer.csv", "--sites", folder / "danube_summer_sites.csv"
        ),
        "First report, wave and surge": lambda: report(folder / "wavesurge.csv"),
        "First sweep, nine shapes": nine_shapes,
        "First gradient of one's own": lambda: afresh("-c", OWN_GRADIENT),
        "First Vecchia fit, 1,000 sites": lambda: afresh("-c", VECCHIA),
        "Fit of auto, Victoria": lambda: jt.fit(real("victoria_rain"), model="auto").members[0].weight,
        "Eight worlds": risk_worlds,
        "Risk at 2,000 sites": lambda: jt.risk(of_many_sites(), 500, quantile=0.999).probability.value * 1e4,
        "A fit's likelihood and gradient, 10 sites": as_in_a_fit(10),
        "A fit's likelihood and gradient, 20 sites": as_in_a_fit(20),
        "Likelihood and gradient, 10 sites": lambda: gradient(model)[0],
        "Whole fit, 10 sites": lambda: jt.fit(ten, margins="rank").loglik,
        "Fits of Figure 4": figure_4,
        "First posterior, 10 sites": posterior,
        "Bootstrap of it": lambda: jt.bootstrap(fit(), ten, replicates=8).se["delta"],
        "Risk from it": lambda: jt.risk(fit(), 5, quantile=0.999).probability.upper * 1e4,
        "Fit of auto, 10 sites": lambda: fit_auto().members[0].weight,
        "Risk from auto": lambda: jt.risk(auto(), 5, return_period=100).probability.value * 1e6,
        "Event set from auto": lambda: jt.simulate_events(auto(), 10_000).n_events,
        "Margins by formulas, with levels": levels_by_formulas,
        "Risk in mm, with formulas": lambda: jt.risk(seasonal(), 5, level=50, year=2010).probability.value * 1e4,
        "Censored fit, 40 sites": lambda: jt.fit(real("victoria_rain"), margins="rank").params["delta"],
        "Pairwise fit, 10 sites": lambda: jt.fit(ten, margins="rank", method="pairwise").loglik,
        "Schlather, Swiss": lambda: jt.fit(swiss, model="schlather", fix={"smooth": 1}).loglik,
        "Smith, Swiss": lambda: jt.fit(swiss, model="smith", anisotropic=True).loglik,
        "Posterior, Swiss": lambda: jt.sample_posterior(
            swiss, model="schlather", fix={"smooth": 1}, chains=2, draws=40, warmup=20, throw=False
        ).params["range"],
        "Brown–Resnick fields": lambda: jt.simulate("brown-resnick", swiss.sites, fix={"range": 40}).values.mean(),
        "M-estimate, Victoria": lambda: jt.fit(victoria, **by_m).params["range"],
        "Reading Victoria": lambda: np.nanmean(real("victoria_rain").values),
        "Sweep of 300": lambda: jt.run_sweep(study, tempfile.mkdtemp(dir=".")).results().eta3.mean(),
    }


def cpu_time():
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def serve(folder):
    known = workloads(folder)
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        start, begun = cpu_time(), time.perf_counter()
        answer = float(known[json.loads(line)]())
        print(json.dumps([cpu_time() - start, time.perf_counter() - begun, answer]), flush=True)


def ask(processes, name):
    for process in processes:
        print(json.dumps(name), file=process.stdin, flush=True)
    return [json.loads(process.stdout.readline()) for process in processes]


def compare(processes, only):
    names, _ = (json.loads(process.stdout.readline()) for process in processes)
    for name in (name for name in names if not only or any(word in name for word in only)):
        if not name.startswith("First"):  # Those have a new cache each time.
            ask(processes, name)  # Both compile at once.
        runs = [[ask([each], name)[0] for each in processes]]
        seconds = runs[0][0][1]
        count = 1 if seconds > 10 else int(np.clip(10 / seconds, 3, 100))
        runs += [[ask([each], name)[0] for each in processes] for _ in range(count - 1)]
        old, new = np.median(runs, axis=0)
        times = "".join(f"{then:9.3f}{now:9.3f}{now / then:7.2f}" for then, now in zip(old[:2], new[:2], strict=True))
        print(f"{name:42}{times}  answers {old[2]:.7g} and {new[2]:.7g}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the real data")
    parser.add_argument("--commit", default="4826fe8")
    parser.add_argument("--only", nargs="+", help="words in the names of the workloads to run")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve(arguments.data)
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        archive = subprocess.check_output(["git", "archive", arguments.commit, *PARTS], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for part in PARTS:
            shutil.copytree(ROOT / part, Path(new, part))
        run, processes = [sys.executable, Path(__file__).resolve(), arguments.data.resolve(), "--serve"], []
        for folder in old, new:
            compileall.compile_dir(folder, quiet=1)  # As pip would.
            environment = os.environ | {"PYTHONPATH": folder, "JAXTAIL_CACHE": folder, "JAX_ENABLE_X64": "1"}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            processes.append(subprocess.Popen(run, cwd=folder, env=environment, **pipes))
        print(f"{'CPU seconds, then elapsed':42}" + f"{arguments.commit:>9}{'now':>9}{'ratio':>7}" * 2)
        compare(processes, arguments.only)
        for process in processes:
            process.communicate()


if __name__ == "__main__":
    main()
