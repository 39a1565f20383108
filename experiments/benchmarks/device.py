"""Checks a device against the CPU on one study of likelihood fits, and times both."""

import argparse
import sys
import tempfile
import time

import jax
import numpy as np

import jaxtail as jt
from jaxtail.estimation.lock_step import in_lock_step
from jaxtail.estimation.problem import pose
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.censored import Censored
from jaxtail.numerics.sobol import salt_of
from jaxtail.runtime.devices import QUEUED_A_LANE, running_on
from jaxtail.runtime.settings import numerical_settings

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--device", default="gpu")
parser.add_argument("--lanes", type=int, default=256)
parser.add_argument("--n-sites", type=int, default=5)
parser.add_argument("--rows", type=int, default=1000)
parser.add_argument("--only-share", action="store_true", help="only measure the share of useful lane-steps")
options = parser.parse_args()
MODEL, COUNT = jt.HuserWadsworth(0.5, correlation=jt.PoweredExponential(0.5, 1.0)), QUEUED_A_LANE * options.lanes
STUDY = {
    "replicates": COUNT,
    "model": {"name": "hw", **MODEL.params},
    "design": {"rows": options.rows, "n_sites": options.n_sites},
    "estimator": {"method": "censored", "precision": 0.4},
}


def study(device, lanes):
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        sweep = jt.run_sweep(STUDY, folder, device=device, lanes=lanes, memory=16.0, progress=True)
        rate, elapsed = COUNT / sweep.manifest["seconds"], time.perf_counter() - started
        print(f"{device}, {lanes} lanes: {rate:.2f} fits a second for each worker; {elapsed:.0f} s in all")
        return sweep.results()


def useful_share():
    coords = np.random.default_rng(0).random((options.n_sites, 2))

    def problem(key):
        likelihood = Censored.prepare(
            Sample(jt.sample(key, MODEL, options.rows, coords), coords, np.array(0.95)), "partial", True
        )
        return pose(salt_of(key), likelihood, MODEL, np.ones(3, bool), np.float64(0.4), np.False_)

    with numerical_settings(), running_on((options.device, 0)):
        share = jax.jit(lambda keys: in_lock_step(jax.vmap(problem)(keys), options.lanes).useful_share)
        return float(share(jax.random.split(jax.random.key(0), COUNT)))


if not options.only_share:
    together, serial = study(options.device, options.lanes), study("cpu", 1)
    gaps, same = ((together.delta - serial.delta).abs() / serial.delta_se).dropna(), together.status == serial.status
    print(f"{same.mean():.1%} of the statuses agree. δ differs by at most {gaps.max():.2g} standard errors.")
    if same.mean() < 0.99 or gaps.quantile(0.99) > 0.25:
        sys.exit("The results differ by more than their Monte Carlo error.")
print(f"{useful_share():.0%} of the lane-steps did useful work.")
