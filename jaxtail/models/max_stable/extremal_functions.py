"""Exact simulation of max-stable vectors by extremal functions (Dombry, Engelke and Oesting 2016). In NumPy or JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.numerics import draws
from jaxtail.numerics.arrays import (
    copy_rows,
    first_true,
    is_known,
    namespace,
    only_needed,
    replace_rows,
    set_at,
    while_loop,
)

# Given a key and a site for each row: the logs of spectral functions that equal 1 there, (rows, sites).
Functions = Callable[[draws.Key, Any], Any]

_LANES = 128


def jittered_root(covariance: Any) -> Any:
    """Cholesky's factor. The jitter lets very smooth fields, whose matrices are singular to rounding, be simulated."""
    xp = namespace(covariance)
    return xp.linalg.cholesky(covariance + 1e-11 * xp.maximum(covariance.max(), 0.01) * xp.eye(len(covariance)))


def variogram_root(semivariogram: Any) -> Any:
    """The factor of a Gaussian field with this semivariogram that is 0 at the first site."""
    return jittered_root(semivariogram[0] + semivariogram[0, :, None] - semivariogram)


def log_gaussian_function(gaussian: Any, site: Any, semivariogram: Any, site_axis: int) -> Any:
    """G(s) − G(site) − γ(s, site): the log of the extremal function of a Gaussian field G with the semivariogram γ.

    There is a field for each entry of `site`, with its sites along `site_axis`. NumPy overwrites `gaussian`.
    """
    each = np.arange(len(site))
    gaussian -= gaussian[each, site][:, None] if site_axis else gaussian[site, each]
    gaussian -= semivariogram.take(site, axis=1 - site_axis)
    return gaussian


class _Lanes(NamedTuple):
    step: Any
    begun: Any  # the number of rows that lanes have taken up
    rows: Any  # the one that each lane is building
    maxima: Any
    levels: Any  # of each site's next Poisson point
    site: Any  # the first at which that point is over the maximum so far
    finished: Any


def sample_max_stable(key: draws.Key, functions: Functions, rows: int, sites: int) -> Any:
    """The logs of unit Fréchet rows.

    At each site in turn, storms are drawn in falling order of their value there, until they fall under the maximum so
    far. One is kept unless it is higher than the maximum at an earlier site, where it would have been drawn already.
    Rows need very different numbers of storms, so a lane that finishes one row takes up the next.
    """
    first_key, key = draws.split(key)
    first_levels = draws.gumbel(first_key, (rows, sites))
    xp = namespace(first_levels)
    lanes = rows if xp is np else min(rows, max(_LANES, 4096 // sites))

    def advance(state: _Lanes) -> _Lanes:
        storm_key, wait_key = draws.split(draws.fold_in(key, state.step))
        lane = np.arange(len(state.rows))
        site = state.site
        level = state.levels[lane, site]
        storm = functions(storm_key, site)
        storm += level[:, None]
        is_new = first_true(storm > state.maxima) >= site
        maxima = replace_rows(state.maxima, is_new, lambda new: xp.maximum(state.maxima[new], storm[new]))
        next_level = -xp.log(xp.exp(-level) + draws.exponential(wait_key, lane.shape))
        levels = set_at(state.levels, (lane, site), next_level)

        is_open = levels > maxima
        site = first_true(is_open)
        is_done = ~is_open[lane, site]
        if is_known(~is_done.any()):
            return state._replace(step=state.step + 1, maxima=maxima, levels=levels, site=site)
        finished = copy_rows(state.finished, state.rows, maxima, is_done)
        following = xp.where(is_done, state.begun + xp.cumsum(is_done) - 1, state.rows)
        maxima = replace_rows(maxima, is_done, lambda done: -np.inf)
        levels = replace_rows(levels, is_done, lambda done: first_levels.take(following[done], axis=0, mode="clip"))
        going_on = only_needed(following < rows, following, maxima, levels, xp.where(is_done, 0, site))
        return _Lanes(state.step + 1, state.begun + is_done.sum(), *going_on, finished)  # type: ignore[call-arg]

    def empty(count: int) -> Any:
        return xp.full((count, sites), -np.inf, first_levels.dtype)

    first_site = xp.zeros(lanes, int)
    start = _Lanes(0, lanes, xp.arange(lanes), empty(lanes), first_levels[:lanes].copy(), first_site, empty(rows))
    return while_loop(xp, lambda state: (state.rows < rows).any(), advance, start).finished


def normalised_functions(key: Array, functions: Functions, count: int, sites: int) -> Array:
    """About `count` spectral functions W that each sum to 1, such that ℓ(w) = sites × E max(w · W)."""
    logs = functions(key, jnp.arange(-(-count // sites) * sites) % sites)
    values = jnp.exp(jnp.minimum(logs, 600))
    return values / (values @ jnp.ones(sites))[:, None]
