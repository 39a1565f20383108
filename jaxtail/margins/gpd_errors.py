"""The uncertainty of a GPD fit, for independent excesses."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.margins.extreme_values import excess_at, gpd_log_density
from jaxtail.margins.gpd import fit_gpd
from jaxtail.margins.likelihood_region import region_edge


class GpdSummary(NamedTuple):
    params: Array  # scale and shape
    covariance: Array
    loglik: Array
    converged: Array


def _loglik(excesses: Array, params: Array) -> Array:
    total = jnp.where(excesses > 0, gpd_log_density(excesses, params[0], params[1]), 0) @ jnp.ones(len(excesses))
    return jnp.where(params[1] > -1, total, -jnp.inf)


def summarise_gpd(excesses: Array) -> GpdSummary:
    """For each site of (rows, sites) excesses, of which the positive ones count."""

    def at_site(series: Array) -> GpdSummary:
        scale, shape, converged = fit_gpd(series)
        params, loglik = jnp.stack([scale, shape]), partial(_loglik, series)
        return GpdSummary(params, jnp.linalg.inv(-jax.hessian(loglik)(params)), loglik(params), converged)

    return lax.map(at_site, excesses.T)


def gpd_return_levels(excesses: Array, summary: GpdSummary, rows: Array, periods: Array) -> Array:
    """(sites, periods, 3): excesses for each site's periods in rows, and 95% intervals with the rate's error."""

    def at_site(site: tuple[Array, GpdSummary, Array, Array]) -> Array:
        series, found, trials, own_periods = site
        count = jnp.sum(series > 0)

        def loglik(point: Array) -> Array:
            return _loglik(series, point) + count * point[2] + (trials - count) * jnp.log1p(-jnp.exp(point[2]))

        estimate = jnp.append(found.params, jnp.log(count / trials))
        covariance = jax.scipy.linalg.block_diag(found.covariance, 1 / count - 1 / trials)
        scale, shape, log_rate = jnp.vstack([estimate, region_edge(loglik, estimate, covariance)]).T
        hazard = jnp.log(own_periods)[:, None] + log_rate
        levels = jnp.where(hazard[:, :1] > 0, excess_at(hazard, scale, shape), jnp.nan)
        return jnp.column_stack([levels[:, 0], levels.min(axis=1), levels.max(axis=1)])

    return lax.map(at_site, (excesses.T, summary, rows, periods))
