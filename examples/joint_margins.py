"""GPD margins and Huser–Wadsworth dependence, estimated together in one numpyro model."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxtail as jt
from jaxtail.distributions import Copula, GeneralisedPareto

RATE = 0.1  # the share of values above each site's level, taken as known
TRUTH = {"delta": 0.6, "range": 0.5, "scale": 2.0, "xi": 0.1}


def copula(delta, length, coords):
    model = jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(length, 1.0))
    return Copula(model, coords, threshold=1 - RATE, points=32)


def model(excesses, coords):
    """`excesses` is (rows, sites), and 0 where a value is under its level."""
    scale = numpyro.sample("scale", dist.LogNormal(0, 1))
    xi = numpyro.sample("xi", dist.TruncatedNormal(0, 0.3, low=0))
    delta = numpyro.sample("delta", dist.Beta(2, 2))
    length = numpyro.sample("range", dist.LogNormal(-0.5, 1))
    margin, high = GeneralisedPareto(0.0, scale, xi), excesses > 0
    numpyro.sample("excesses", margin.mask(high), obs=excesses)
    u = jnp.where(high, 1 - RATE * (1 - margin.cdf(excesses)), 1 - RATE)
    numpyro.sample("u", copula(delta, length, coords), obs=u)


def run(draws=300):
    coords = jnp.array([[0.0, 0.0], [0.3, 0.0], [0.2, 0.6]])
    u = copula(TRUTH["delta"], TRUTH["range"], coords).sample(jax.random.key(0), (500,))
    excesses = GeneralisedPareto(0.0, TRUTH["scale"], TRUTH["xi"]).icdf((u - (1 - RATE)) / RATE)
    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(1), excesses, coords)
    return mcmc


if __name__ == "__main__":
    numpyro.enable_x64()
    run().print_summary()
