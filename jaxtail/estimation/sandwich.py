"""The variance of the score when margins are estimated and rows are serially dependent."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtail.integration.integrand import Events
from jaxtail.margins.smoothed import HAZARD_GRID
from jaxtail.numerics.arrays import namespace, places_by_column, sum_by_bin

# As a share of the largest column's sum of squares.
_ROUNDING = 1e-14


class RankIndex(NamedTuple):
    """Site by site: the rows in order of level, and how many levels lie under each row's value."""

    order: Array
    under: Array


def index_ranks(u: Array, events: Events) -> RankIndex:
    xp = namespace(u)
    order = xp.argsort(events.levels, axis=0, stable=True)
    ordered = xp.take_along_axis(events.levels, order, axis=0)
    return RankIndex(order, places_by_column(ordered, u))


def rank_effect(by_levels: Array, events: Events, index: RankIndex) -> Array:
    """Each row's first-order effect on the log-likelihood through the empirical margins.

    A value moves every level above it at its site up by 1/n, thresholds included. The derivative of
    this in the parameters is the term that Genest, Ghoudi and Rivest add to the score.
    """
    xp = namespace(by_levels)
    by_levels = by_levels * events.seen
    cumulative = xp.cumsum(xp.take_along_axis(by_levels, index.order, axis=0), axis=0)
    below = xp.take_along_axis(xp.pad(cumulative, ((1, 0), (0, 0))), index.under, axis=0)
    effect = xp.sum(by_levels * (1 - events.levels), axis=0) - below
    return xp.sum(events.seen * effect / xp.maximum(events.seen.sum(axis=0), 1), axis=1)


def slopes_by_hazard(by_levels: Array, events: Events) -> Array:
    """(sites, grid): the derivatives in −log(1 − level), each shared between its two neighbours on `HAZARD_GRID`."""
    xp = namespace(by_levels)
    levels, last = xp.where(events.seen, events.levels, 0), len(HAZARD_GRID) - 1
    place, slopes = xp.minimum(-xp.log1p(-levels) / HAZARD_GRID[1], last), by_levels * events.seen * (1 - levels)
    below = xp.minimum(place.astype(int), last - 1)
    sites = levels.shape[1]
    cells = below + np.arange(sites) * (last + 1)
    shares = xp.stack([slopes * (below + 1 - place), slopes * (place - below)])
    gathered = sum_by_bin(xp.stack([cells, cells + 1]).ravel(), shares.ravel(), sites * (last + 1))
    return gathered.reshape(sites, last + 1)


def _lag_one(series: Array) -> Array:
    """Each column's autocorrelation. One that holds only rounding, as a flat parameter's does, gets 0."""
    xp = namespace(series)
    squares = xp.sum(series**2, axis=0)
    is_real = squares > _ROUNDING * xp.nan_to_num(squares).max(initial=0)
    return xp.where(is_real, xp.sum(series[1:] * series[:-1], axis=0) / xp.where(is_real, squares, 1), 0)


def long_run_variance(influence: Array, present: Array, extreme: Array) -> tuple[Array, Array]:
    """The variance of the sum of (rows, parameters) influences, and the Bartlett window's length.

    The window is twice Andrews' (1991), since too short a one understates the variance. It follows
    the most persistent of the influences and of the indicator of an extreme row.
    """
    xp = namespace(influence)
    rows = present.sum()
    series = xp.column_stack([influence, extreme]) * present[:, None]
    series = (series - series.sum(axis=0) / rows) * present[:, None]
    # The indicator goes apart, as beside it real influences on a small scale could pass for rounding.
    persistence = xp.concatenate([_lag_one(series[:, :-1]), _lag_one(series[:, -1:])])
    rho = xp.clip(persistence.max(), 0, 0.97)
    window = 2 * 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * rows) ** (1 / 3)
    window = xp.clip(xp.round(window), 1, xp.maximum(rows // 10, 1)).astype(int)
    totals = xp.cumsum(xp.pad(series[:, :-1], ((1, len(series) // 10), (0, 0))), axis=0)
    sums = totals - totals[xp.maximum(xp.arange(len(totals)) - window, 0)]
    return sums.T @ sums / window / (1 - window / rows), window
