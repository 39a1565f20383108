"""Coles and Tawn's (1991) transform to the uniform scale: ranks in the body, a fitted GPD in the tail."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtail.margins.gpd import fit_gpd, gpd_survival
from jaxtail.margins.ranks import rank_transform


class GpdTails(NamedTuple):
    """Each site's tail: a share `rate` of its values lie above `level`, with GPD excesses."""

    level: Array
    rate: Array
    scale: Array
    shape: Array
    converged: Array


def fit_tails(values: ArrayLike, threshold: ArrayLike) -> GpdTails:
    """Fit a GPD to the values strictly above each site's type-7 quantile.

    `values` is `(..., times, sites)`, and `threshold` is one probability, or one for each site.
    """
    values = jnp.asarray(values, float)
    times = values.shape[-2]
    # A threshold known before tracing bounds the number of excesses, so the search can skip the body.
    lowest = 0.0 if isinstance(threshold, jax.core.Tracer) else float(np.min(np.asarray(threshold)))
    return _fit_tails(values, jnp.asarray(threshold, float), min(times, math.ceil((1 - lowest) * times) + 1))


@partial(jax.jit, static_argnames="most_excesses")
def _fit_tails(values: Array, threshold: Array, most_excesses: int) -> GpdTails:
    descending = -jnp.sort(-values, axis=-2, stable=False)  # NaN stays last
    count = jnp.sum(~jnp.isnan(values), axis=-2)
    level = _quantile(descending, count, threshold)
    excesses = descending[..., :most_excesses, :] - level[..., None, :]
    return GpdTails(level, jnp.sum(excesses > 0, axis=-2) / count, *fit_gpd(excesses))


def _quantile(descending: Array, count: Array, probability: Array) -> Array:
    """The type-7 quantile, exact at ties.

    `jnp.nanquantile` can round to just below a tied value, which would turn every tie into a tiny excess.
    """
    position = (count - 1) * probability
    position = jnp.where(jnp.abs(position - jnp.round(position)) < 1e-9, jnp.round(position), position)

    def order_statistic(rank: Array) -> Array:
        index = jnp.maximum(count - 1 - rank.astype(int), 0)
        return jnp.take_along_axis(descending, index[..., None, :], axis=-2)[..., 0, :]

    below, above = order_statistic(jnp.floor(position)), order_statistic(jnp.ceil(position))
    return below + (position - jnp.floor(position)) * (above - below)


@jax.jit
def semiparametric_transform(values: ArrayLike, tails: GpdTails) -> Array:
    """The data that `tails` was fitted to, on the uniform scale and strictly inside (0, 1).

    Values at or below the level, ties with it included, get exactly what `rank_transform` gives them, which
    is less than 1 − rate. Values above it get 1 − rate · GPD survival, so order is kept.
    """
    values = jnp.asarray(values, float)
    level, rate, scale, shape = (x[..., None, :] for x in (tails.level, tails.rate, tails.scale, tails.shape))
    tail = 1 - rate * gpd_survival(values - level, scale, shape)
    return jnp.where(values > level, jnp.minimum(tail, 1 - jnp.finfo(tail.dtype).epsneg), rank_transform(values))
