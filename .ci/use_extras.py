"""For .ci/release: use the extras that are not readers. Takes a saved posterior and a sweep's config."""

import sys

import arviz
import dask_jobqueue
import jax
import numpy as np
from distributed import LocalCluster
from scipy.stats import genpareto

import jaxtail
from jaxtail.tfp import GeneralisedPareto

if __name__ == "__main__":
    draws, config = sys.argv[1:]
    opened = arviz.from_netcdf(draws).posterior
    for name in opened.data_vars:
        np.testing.assert_allclose(opened[name].mean(), jaxtail.load_posterior(draws).params[name])

    assert dask_jobqueue.SLURMCluster
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        study = jaxtail.run_sweep(config, "on-a-cluster", replicates=2, scheduler=cluster.scheduler_address)
    assert study.results().ok.all()

    jax.config.update("jax_enable_x64", True)
    np.testing.assert_allclose(GeneralisedPareto(0.0, 2.0, 0.1).log_prob(1.0), genpareto.logpdf(1.0, 0.1, scale=2.0))
