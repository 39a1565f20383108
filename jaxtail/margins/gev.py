"""Fitting a generalised extreme-value distribution to maxima, by maximum likelihood."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.margins.extreme_values import gev_log_cdf, gev_log_density, gev_quantile
from jaxtail.margins.likelihood_region import region_edge

# Under −1 the likelihood has no bound, and over 1 the mean is infinite.
_SHAPES = (-0.95, 1.5)
_MOST_STEPS = 100


class GevFit(NamedTuple):
    params: Array  # location, scale and shape
    covariance: Array
    converged: Array


class Below(NamedTuple):
    """So many blocks are known only to be under each level. Both are (terms, sites), or (terms,) for one site."""

    levels: ArrayLike
    counts: ArrayLike


def _by_site(below: Below | None, sites: int) -> Below:
    return Below(*(jnp.asarray(part, float).T for part in below or np.zeros((2, 0, sites))))


def _loglik(series: Array, below: Below, params: Array) -> Array:
    seen = ~jnp.isnan(series)
    total = jnp.where(seen, gev_log_density(jnp.where(seen, series, 0), *params), 0) @ jnp.ones(len(series))
    is_used = jnp.greater(below.counts, 0)
    total += jnp.where(is_used, gev_log_cdf(jnp.where(is_used, below.levels, params[0]), *params), 0) @ below.counts
    return jnp.where((params[2] > _SHAPES[0]) & (params[2] < _SHAPES[1]) & (params[1] > 0), total, -jnp.inf)


def _inverse(matrix: Array) -> Array:
    """Of a 3 × 3 matrix, by its cofactors. A call to LAPACK would cost more than the rest of a step."""
    cofactors = jnp.cross(jnp.roll(matrix, -1, axis=0), jnp.roll(matrix, -2, axis=0))
    return cofactors.T / (cofactors[0] @ matrix[0])


def _fit_series(site: tuple[Array, Below]) -> tuple[Array, Array, Array]:
    """Levenberg–Marquardt steps from the Gumbel with the same mean and variance."""
    series, below = site
    unit = jnp.nanstd(series) * np.sqrt(6) / np.pi
    centre = jnp.nanmean(series) - np.euler_gamma * unit
    x = (series - centre) / unit

    loglik = partial(_loglik, x, below._replace(levels=(below.levels - centre) / unit))

    def gradient(params: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(loglik)(params)
        return slope, (value, slope)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        params, damping, _, _, steps = state
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(params)
        inverse = _inverse(damping * jnp.eye(3) - hessian)
        better = loglik(params + inverse @ slope) >= value - 1e-12
        done = (jnp.abs(slope).max() < 1e-5) & (damping < 1e-2)
        moved = jnp.where(better, params + inverse @ slope, params)
        return moved, damping * jnp.where(better, 0.1, 30), inverse, done, steps + 1

    start: tuple[Array, ...] = jnp.array([0.0, 1.0, 0.0]), jnp.array(3.0), jnp.eye(3), jnp.array(False), jnp.array(0)
    params, _, inverse, done, _ = lax.while_loop(lambda state: ~state[3] & (state[4] < _MOST_STEPS), step, start)
    units = jnp.array([unit, unit, 1])
    estimates = params * units + jnp.array([centre, 0, 0])
    return estimates, units[:, None] * inverse * units, done & (jnp.diag(inverse) > 0).all()


def fit_gev(maxima: ArrayLike, below: Below | None = None) -> GevFit:
    """Maximum likelihood for each site of a (times, sites) array with NaN where missing."""
    series = jnp.asarray(maxima, float).T
    return GevFit(*lax.map(_fit_series, (series, _by_site(below, len(series))), batch_size=min(len(series), 64)))


def gev_return_levels(maxima: Array, fit: GevFit, periods: Array, below: Below | None = None) -> Array:
    """(sites, periods, 3): the levels for periods in blocks, and the ends of their 95% profile intervals."""

    def at_site(site: tuple[Array, GevFit, Below]) -> Array:
        series, (params, covariance, _), own = site
        edge = region_edge(partial(_loglik, series, own), params, covariance)
        location, scale, shape = jnp.vstack([params, edge]).T
        levels = gev_quantile(1 - 1 / periods[:, None], location, scale, shape)
        return jnp.column_stack([levels[:, 0], levels.min(axis=1), levels.max(axis=1)])

    return lax.map(at_site, (maxima.T, fit, _by_site(below, maxima.shape[1])))
