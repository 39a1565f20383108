"""The speed of `sample_posterior` for hw at 1,000 rows: effective draws of the slowest parameter a CPU second."""

import argparse
import time

import numpy as np

import jaxtail

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sites", type=int, nargs="+", default=[10, 20, 50])
parser.add_argument("--chains", type=int, default=4)
parser.add_argument("--draws", type=int, default=500)
parser.add_argument("--warmup", type=int, default=100)
options = vars(parser.parse_args())
for sites in options.pop("sites"):
    data = jaxtail.simulate("hw", sites, rows=1000, fix={"delta": 0.45, "range": 0.5}, seed=1)
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = jaxtail.sample_posterior(data, throw=False, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(posterior, posterior.fit.params, posterior.fit.se, sep="\n")
    print(
        f"{sites} sites: {min(posterior.ess.values()) / posterior.seconds:.2f} effective draws a CPU second, "
        f"{np.mean(posterior.sample_stats['n_steps']):.1f} steps a move, "
        f"largest R-hat {max(posterior.r_hat.values()):.4f}; in all {wall:.0f} s, and {cpu:.0f} CPU s\n",
        flush=True,
    )
