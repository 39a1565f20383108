"""The variance of the score when margins are estimated and rows are serially dependent."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.integration.integrand import Events
from jaxtail.margins.smoothed import HAZARD_GRID


class RankIndex(NamedTuple):
    """Site by site: the rows in order of level, and how many levels lie under each row's value."""

    order: Array
    under: Array


def index_ranks(u: Array, events: Events) -> RankIndex:
    order = jnp.argsort(events.levels, axis=0)
    ordered = jnp.take_along_axis(events.levels, order, axis=0)
    return RankIndex(order, jax.vmap(jnp.searchsorted, 1, 1)(ordered, u))


def rank_effect(by_levels: Array, events: Events, index: RankIndex) -> Array:
    """Each row's first-order effect on the log-likelihood through the empirical margins.

    A value moves every level above it at its site up by 1/n, thresholds included. The derivative of
    this in the parameters is the term that Genest, Ghoudi and Rivest add to the score.
    """
    by_levels = by_levels * events.seen
    cumulative = jnp.cumsum(jnp.take_along_axis(by_levels, index.order, axis=0), axis=0)
    below = jnp.take_along_axis(jnp.pad(cumulative, ((1, 0), (0, 0))), index.under, axis=0)
    effect = jnp.sum(by_levels * (1 - events.levels), axis=0) - below
    return jnp.sum(events.seen * effect / jnp.maximum(events.seen.sum(axis=0), 1), axis=1)


def slopes_by_hazard(by_levels: Array, events: Events) -> Array:
    """(sites, grid): the derivatives in −log(1 − level), each shared between its two neighbours on `HAZARD_GRID`."""
    levels, last = jnp.where(events.seen, events.levels, 0), len(HAZARD_GRID) - 1
    place, slopes = jnp.minimum(-jnp.log1p(-levels) / HAZARD_GRID[1], last), by_levels * events.seen * (1 - levels)
    sites, below = jnp.arange(levels.shape[1]), jnp.minimum(place.astype(int), last - 1)
    gathered = jnp.zeros((len(sites), last + 1)).at[sites, below].add(slopes * (below + 1 - place))
    return gathered.at[sites, below + 1].add(slopes * (place - below))


def _lag_one(series: Array) -> Array:
    return jnp.nan_to_num(jnp.sum(series[1:] * series[:-1], axis=0) / jnp.sum(series**2, axis=0))


def long_run_variance(influence: Array, present: Array, extreme: Array) -> tuple[Array, Array]:
    """The variance of the sum of (rows, parameters) influences, and the Bartlett window's length.

    The window is twice Andrews' (1991), since too short a one understates the variance. It follows
    the most persistent of the influences and of the indicator of an extreme row.
    """
    rows = present.sum()
    series = jnp.column_stack([influence, extreme]) * present[:, None]
    series = (series - series.sum(axis=0) / rows) * present[:, None]
    rho = jnp.clip(_lag_one(series).max(), 0, 0.97)
    window = 2 * 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * rows) ** (1 / 3)
    window = jnp.clip(jnp.round(window), 1, jnp.maximum(rows // 10, 1)).astype(int)
    totals = jnp.cumsum(jnp.pad(series[:, :-1], ((1, len(series) // 10), (0, 0))), axis=0)
    sums = totals - totals[jnp.maximum(jnp.arange(len(totals)) - window, 0)]
    return sums.T @ sums / window / (1 - window / rows), window
