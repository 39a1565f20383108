"""Each site's GPD tail, and a δ that follows a covariate, in one numpyro model: by optax, by NUTS and by SVI."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
from numpyro.diagnostics import summary
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide, init_to_value
from numpyro.infer.util import log_density

import jaxtail as jt
from jaxtail.distributions import Copula, GeneralisedPareto

RATE = 0.1  # the share of values above each site's level, taken as known
COORDS = np.random.default_rng(0).random((6, 2))
COVARIATE = np.linspace(-1, 1, 500)
TRUTH = {"intercept": 0.4, "slope": 0.5, "log_range": -0.7, "log_scale": np.linspace(0, 1, 6), "xi": np.full(6, 0.1)}


def copula(params, points=32):
    delta = jax.nn.sigmoid(params["intercept"] + params["slope"] * COVARIATE)  # one for each row
    model = jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(jnp.exp(params["log_range"]), 1.0))
    return Copula(model, COORDS, threshold=1 - RATE, points=points)


def margin(params):
    return GeneralisedPareto(0.0, jnp.exp(params["log_scale"]), params["xi"])


def uniform(params, excesses):
    """`excesses` is (rows, sites), and 0 where a value is under its level."""
    return jnp.where(excesses > 0, 1 - RATE * (1 - margin(params).cdf(excesses)), 1 - RATE)


def model(excesses, points):
    params = {name: numpyro.sample(name, dist.Normal(0, 1)) for name in ("intercept", "slope", "log_range")}
    with numpyro.plate("sites", len(COORDS)):
        params["log_scale"] = numpyro.sample("log_scale", dist.Normal(0, 2))
        params["xi"] = numpyro.sample("xi", dist.Normal(0, 0.3))
    numpyro.sample("excesses", margin(params).mask(excesses > 0), obs=excesses)
    numpyro.sample("u", copula(params, points), obs=uniform(params, excesses))


def simulated(key):
    u = copula(TRUTH).sample(key)
    return margin(TRUTH).icdf((u - (1 - RATE)) / RATE)


def rough_start(excesses):
    """Exponential tails and no trend, and the integration's points for those."""
    log_scale = jnp.log(excesses.sum(axis=0) / (excesses > 0).sum(axis=0))
    start = {"intercept": 0.0, "slope": 0.0, "log_range": -0.5, "log_scale": log_scale, "xi": jnp.zeros(len(COORDS))}
    return start, copula(start).points_for(uniform(start, excesses), tame=True)


def by_optax(excesses, start, points, steps=200):
    """The posterior's mode."""
    optimiser = optax.chain(optax.clip_by_global_norm(30.0), optax.adam(optax.cosine_decay_schedule(0.02, steps)))

    def step(state, _):
        params, memory = state
        slopes = jax.grad(lambda params: -log_density(model, (excesses, points), {}, params)[0])(params)
        changes, memory = optimiser.update(slopes, memory)
        return (optax.apply_updates(params, changes), memory), None

    return jax.lax.scan(step, (start, optimiser.init(start)), length=steps)[0][0]


def by_nuts(key, excesses, mode, points, draws=1300):
    start = init_to_value(values=mode)
    kernel = NUTS(model, dense_mass=True, target_accept_prob=0.7, max_tree_depth=5, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=draws // 3, num_samples=draws, num_chains=2, progress_bar=False)
    mcmc.run(key, excesses, points)
    return mcmc


def by_svi(key, excesses, mode, points, steps=1500):
    """The medians of a normal approximation."""
    guide = autoguide.AutoMultivariateNormal(model, init_loc_fn=init_to_value(values=mode), init_scale=0.02)
    optimiser = optax.chain(optax.clip_by_global_norm(30.0), optax.adam(optax.cosine_decay_schedule(0.01, steps)))
    result = SVI(model, guide, optimiser, Trace_ELBO()).run(key, steps, excesses, points, progress_bar=False)
    return guide.median(result.params)


if __name__ == "__main__":
    began = time.perf_counter()
    numpyro.set_host_device_count(2)  # so that the two chains run side by side
    numpyro.enable_x64()
    excesses = simulated(jax.random.key(0))
    start, points = rough_start(excesses)
    mode = by_optax(excesses, start, points)
    mcmc = by_nuts(jax.random.key(1), excesses, mode, points)
    mcmc.print_summary()
    checks = summary(mcmc.get_samples(group_by_chain=True)).values()
    print(f"R-hat is at most {max(np.max(each['r_hat']) for each in checks):.4f}.")
    print(f"That took {time.perf_counter() - began:.0f} s. By SVI:")
    print(by_svi(jax.random.key(2), excesses, mode, points))
