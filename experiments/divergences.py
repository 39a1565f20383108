"""How often NUTS diverges on a short-tailed GPD or GEV, with a plain prior for the shape and with `ShapePrior`."""

import argparse
from itertools import product

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import stats

from jaxtail.distributions import GeneralisedExtremeValue, GeneralisedPareto, ShapePrior

DRAWS = 1000


def model(values, family, is_wrapped):
    location = numpyro.sample("location", dist.Normal(0, 5)) if family is GeneralisedExtremeValue else 0.0
    scale, prior = numpyro.sample("scale", dist.LogNormal(0, 1)), dist.Normal(0, 0.5)
    xi = numpyro.sample("xi", ShapePrior(prior, values, location, scale) if is_wrapped else prior)
    numpyro.sample("values", family(location, scale, xi), obs=values)


def sampler(family, is_wrapped):
    @jax.jit
    def run(key, values):
        mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key, values, family, is_wrapped)
        return mcmc.get_samples()["xi"], mcmc.get_extra_fields()["diverging"].sum()

    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--shape", type=float, nargs="+", default=[-0.4, 0.2])
    arguments = parser.parse_args()
    numpyro.enable_x64()
    for family, is_wrapped in product((GeneralisedPareto, GeneralisedExtremeValue), (False, True)):
        run = sampler(family, is_wrapped)
        for shape in arguments.shape:
            law = stats.genpareto(shape, 0, 2) if family is GeneralisedPareto else stats.genextreme(-shape, 1, 2)
            found = []
            for seed in range(arguments.replicates):
                xi, diverged = run(jax.random.key(seed), law.rvs(arguments.rows, random_state=seed))
                found.append([diverged, effective_sample_size(np.asarray(xi)[None]), xi.mean()])
            figures = zip(("divergences", "effective draws", "xi"), np.mean(found, 0), stats.sem(found), strict=True)
            print(
                f"{family.__name__}, shape {shape}, {'ShapePrior' if is_wrapped else 'plain prior'}, {DRAWS} draws:",
                ", ".join(f"{name} {mean:.3g} ({error:.2g})" for name, mean, error in figures),
            )


if __name__ == "__main__":
    main()
