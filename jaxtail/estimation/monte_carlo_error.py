"""How large the Monte Carlo error is, and where more points would cut it most."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtail.likelihoods.base import Likelihood
from jaxtail.likelihoods.censoring import FEW_SITES

# The Monte Carlo deviation of an estimate, in standard errors: twice this is the promised fifth.
ESTIMATE_TARGET = 0.1
# That of the log-likelihood, over the square root of the number of values in its distinct terms.
_LOGLIK_TARGET = 0.002
_FEW_SITES_TARGET = 0.005


class MonteCarloErrors(NamedTuple):
    loglik: Array
    estimates: Array  # in standard errors
    excess: Array  # the worst error over its target
    by_row: Array  # shares of the squared errors over their targets


def loglik_target(likelihood: Likelihood) -> Array:
    seen, counts = likelihood.rows.events.seen, likelihood.rows.counts
    target = _LOGLIK_TARGET * likelihood._loglik_slack * jnp.sqrt(jnp.sum(seen & (counts > 0)[:, None]))
    # Points are cheap at few sites, unless formulas make every quiet row a term of its own.
    is_cheap = seen.shape[1] <= FEW_SITES and likelihood.sample.columns is None
    return jnp.minimum(target, _FEW_SITES_TARGET) if is_cheap else target


def measure_errors(
    likelihood: Likelihood, noise: Array, covariance: Array, interior: Array, precision: Array
) -> MonteCarloErrors:
    """Carry each row's noise to the log-likelihood and, through `covariance`, to the estimates."""
    response = covariance * interior * interior[:, None] / jnp.sqrt(jnp.diag(covariance))
    on_estimates = jnp.einsum("ik,nij,jk->nk", response, noise[:, 1:, 1:], response)
    variances = on_estimates.sum(axis=0)
    shares = jnp.stack(
        [noise[:, 0, 0] / loglik_target(likelihood) ** 2, on_estimates[:, variances.argmax()] / ESTIMATE_TARGET**2]
    )
    shares = shares * precision**2
    excess = jnp.sqrt(shares.sum(axis=1).max())
    return MonteCarloErrors(jnp.sqrt(noise[:, 0, 0].sum()), jnp.sqrt(variances), excess, shares.sum(axis=0))


def reallocate(blocks: Array, shares: Array) -> Array:
    """Neyman's allocation. It assumes plain Monte Carlo's rate, so quasi-random points beat the target."""
    deviations = jnp.sqrt(shares * blocks)
    return jnp.clip(deviations * deviations.sum(), blocks, 16 * blocks)
