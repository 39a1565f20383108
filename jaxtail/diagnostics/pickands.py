"""Rank-based estimators of the Pickands function (Kojadinovic, Shang and Yan 2015, section 3.1)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import require_known
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.precision import as_float64
from jaxtail.runtime.display import Displayed

ESTIMATORS = ("cfg", "pickands", "hall-tajvidi")
_CELLS = 2**14  # values in a chunk of sets


def pickands_of_sets(u: Array, sets: Array, weights: Array, is_complete: bool = False) -> Array:
    """A(weights) by each of `ESTIMATORS`, (3, sets), for (sets, size) groups of sites, from their complete rows.

    The end-point corrections use the untied grid i / (n + 1). Where rows drop out, they follow the drift
    in each site's own values, so that A is still 1 at each corner.
    """
    rows, seen = len(u), ~jnp.isnan(u.T)
    counts, rank = seen.sum(axis=1, keepdims=True), jnp.arange(1, rows + 1)
    exponential = jnp.where(seen, -jnp.log(u.T), 1)
    grid = jnp.where(rank <= counts, -jnp.log(rank / (counts + 1)), 1)
    ends = [jnp.sum(f(grid) * (rank <= counts), axis=1) / counts[:, 0] for f in (jnp.asarray, jnp.log)]
    drifts = [x - jnp.sum(x * seen, axis=1, keepdims=True) / counts for x in (exponential, jnp.log(exponential))]

    def estimate(sites: Array) -> Array:
        zeta, present = jnp.full(rows, jnp.inf), jnp.ones(rows, bool)
        for site, weight in zip(sites, weights, strict=True) if len(sites) <= 3 else ():
            zeta = jnp.minimum(zeta, exponential[site] * (1 / weight))
        if len(sites) > 3:
            zeta = jnp.min(exponential[sites] / weights[:, None], axis=0)
        mean_end, log_end = (weights @ end[sites] for end in ends)
        if not is_complete:
            present = (seen[sites] | (weights[:, None] == 0)).all(axis=0)
            mean_drift, log_drift = (weights @ drift[sites] @ present / present.sum() for drift in drifts)
            mean_end, log_end = mean_end + mean_drift, log_end + log_drift
        share = present / present.sum()
        mean = zeta @ share
        return jnp.stack([jnp.exp(log_end - fast_log(zeta) @ share), 1 / (mean - mean_end + 1), mean_end / mean])

    width = min(max(_CELLS // rows, 1), len(sets))
    padded = jnp.pad(sets, ((0, -len(sets) % width), (0, 0))).reshape(-1, width, sets.shape[1])
    return lax.map(jax.vmap(estimate), padded).reshape(-1, 3)[: len(sets)].T


def coefficients_of_sets(u: Array, sets: Array, is_complete: bool = False) -> Array:
    size = sets.shape[1]
    return size * pickands_of_sets(u, sets, jnp.full(size, 1 / size), is_complete)


def empirical_pickands(u: ArrayLike, w: ArrayLike, estimator: str = "cfg") -> Array:
    """Estimate the Pickands function A(w) from maxima.

    Args:
        u: Maxima from `rank_transform`, (blocks, sites). Rows that lack a site of positive weight are left out.
        w: Weights of shape (..., sites), which are not negative and sum to 1 over the sites.
        estimator: "cfg", "pickands" or "hall-tajvidi".

    Returns:
        A(w), with the shape of `w` less its last axis. It is near 1 for independent sites, and lower for dependent
        ones.
    """
    require_known("estimator", estimator, ESTIMATORS)
    values, points = as_float64((u, w))
    sites = jnp.arange(values.shape[1])[None]
    found = jax.vmap(lambda point: pickands_of_sets(values, sites, point))(points.reshape(-1, values.shape[1]))
    return found[:, ESTIMATORS.index(estimator), 0].reshape(points.shape[:-1])


def empirical_extremal_coefficient(u: ArrayLike, estimator: str = "cfg") -> Array:
    """Estimate the number of independent sites that all the columns' maxima behave like.

    Args:
        u: Maxima from `rank_transform`, (blocks, sites). Rows that lack a site are left out.
        estimator: "cfg", "pickands" or "hall-tajvidi".

    Returns:
        The extremal coefficient, as one number. It is not clipped, so it may fall outside 1 to the number of sites.
    """
    sites = jnp.shape(u)[1]
    return sites * empirical_pickands(u, jnp.full(sites, 1 / sites), estimator)


def madogram(u: ArrayLike) -> Array:
    """Estimate the F-madogram ν = E|U − V| / 2 of every pair of sites.

    Args:
        u: Maxima from `rank_transform`, (blocks, sites), with NaN where missing.

    Returns:
        ν as (sites, sites), with NaN for a pair that shares no rows. A pair's extremal coefficient is (1 + 2ν) / (1 −
        2ν).
    """
    values = jnp.asarray(u)
    return lax.map(lambda own: jnp.nanmean(jnp.abs(values - own[:, None]), axis=0) / 2, values.T)


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Displayed):
    """The result of `extremal_coefficients`.

    Attributes:
        estimator: The estimator's name.
        description: The data, in a few words.
        unit: The unit of distance.
        pairs: A row for each pair, with the columns `site1`, `site2`, `distance`, `rows` (in common), `coefficient`
            and, given a fit, `fitted`.
        lags: The distances at which `curves` are given.
        curves: A fit's coefficients at the lags, by direction. It is empty if there is no fit.
    """

    estimator: str
    description: str
    unit: str
    pairs: pd.DataFrame
    lags: np.ndarray
    curves: dict[str, np.ndarray]
