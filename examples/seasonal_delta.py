"""δ as a function of the season, in a numpyro model. The seasons are the copula's batch."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import jaxtail as jt
from jaxtail.distributions import Copula

WINTER = (-1.0, 1.0)  # the covariate, for summer and winter
TRUTH = {"intercept": 0.2, "slope": 0.6, "range": 0.5}


def copula(intercept, slope, length, coords):
    delta = jax.nn.sigmoid(intercept + slope * jnp.array(WINTER))
    model = jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(length, 1.0))
    return Copula(model, coords, threshold=0.9, points=32)


def model(u, coords):
    """`u` is (rows, seasons, sites). Pad the shorter seasons with NaN."""
    intercept, slope = (numpyro.sample(name, dist.Normal(0, 0.7)) for name in ("intercept", "slope"))
    length = numpyro.sample("range", dist.LogNormal(-0.5, 1))
    numpyro.sample("u", copula(intercept, slope, length, coords), obs=u)


def run(draws=300):
    coords = jnp.array([[0.0, 0.0], [0.3, 0.0], [0.2, 0.6]])
    u = copula(*TRUTH.values(), coords).sample(jax.random.key(0), (256,))
    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    mcmc.run(jax.random.key(1), u, coords)
    return mcmc


if __name__ == "__main__":
    numpyro.enable_x64()
    run().print_summary()
