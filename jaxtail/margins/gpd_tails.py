"""Coles and Tawn's (1991) transform to the uniform scale: ranks in the body, a fitted GPD in the tail."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtail.margins.extreme_values import gpd_survival
from jaxtail.margins.gpd import gpd_of_series
from jaxtail.margins.ranks import rank_transform
from jaxtail.numerics.arrays import namespace


class GpdTails(NamedTuple):
    """The result of `fit_tails`. Each field has a value for each site.

    Attributes:
        level: The threshold, in the data's units.
        rate: The share of the site's values that lie above it.
        scale: The scale of the GPD for their excesses.
        shape: Its shape. A positive one is a heavy tail.
        converged: Whether the fit of the GPD converged.
    """

    level: Array
    rate: Array
    scale: Array
    shape: Array
    converged: Array


def fit_tails(values: ArrayLike, threshold: ArrayLike) -> GpdTails:
    """Fit a GPD to the values strictly above each site's threshold.

    Args:
        values: (..., times, sites) in the data's units, with NaN where missing.
        threshold: One probability, or one for each site. The threshold is that quantile, of type 7 as in NumPy and R.

    Returns:
        Each site's tail, as arrays of shape (..., sites). Use a site's scale and shape only if it `converged`.
    """
    values = jnp.asarray(values, float)
    return _jitted_tails(values, jnp.asarray(threshold, float), _most_excesses(values, threshold))


def tails_of(values: Any, threshold: Any) -> GpdTails:
    """`fit_tails`, in NumPy or JAX."""
    if namespace(values, threshold) is np:
        return _tails(values, threshold, _most_excesses(values, threshold))
    return fit_tails(values, threshold)


def _most_excesses(values: Array, threshold: ArrayLike) -> int:
    """A threshold known before tracing bounds the number of excesses, so the search can skip the body."""
    times = values.shape[-2]
    lowest = 0.0 if isinstance(threshold, jax.core.Tracer) else float(np.min(np.asarray(threshold)))
    return min(times, math.ceil((1 - lowest) * times) + 1)


def _tails(values: Array, threshold: Array, most_excesses: int) -> GpdTails:
    xp = namespace(values)
    descending = -xp.sort(-values, axis=-2, stable=False)  # NaN stays last
    count = xp.sum(~xp.isnan(values), axis=-2)
    level = _quantile(descending, count, threshold)
    excesses = xp.swapaxes(descending[..., :most_excesses, :] - level[..., None, :], -1, -2)
    return GpdTails(level, xp.sum(excesses > 0, axis=-1) / count, *gpd_of_series(excesses))


_jitted_tails = jax.jit(_tails, static_argnames="most_excesses")


def _quantile(descending: Array, count: Array, probability: Array) -> Array:
    """The type-7 quantile, exact at ties.

    `jnp.nanquantile` can round to just below a tied value, which would turn every tie into a tiny excess.
    """
    xp = namespace(descending)
    position = (count - 1) * probability
    position = xp.where(xp.abs(position - xp.round(position)) < 1e-9, xp.round(position), position)

    def order_statistic(rank: Array) -> Array:
        index = xp.maximum(count - 1 - rank.astype(int), 0)
        return xp.take_along_axis(descending, index[..., None, :], axis=-2)[..., 0, :]

    below, above = order_statistic(xp.floor(position)), order_statistic(xp.ceil(position))
    return below + (position - xp.floor(position)) * (above - below)


@jax.jit
def semiparametric_transform(values: ArrayLike, tails: GpdTails) -> Array:
    """Put data on the uniform scale, by ranks up to the threshold and by a fitted GPD above it.

    Values at or below the level, ties with it included, get exactly what `rank_transform` gives them, which is less
    than 1 − rate. Values above it get 1 − rate · GPD survival, so order is kept.

    Args:
        values: (..., times, sites) in the data's units, with NaN where missing.
        tails: The result of `fit_tails` for these same values.

    Returns:
        An array of the same shape, strictly inside (0, 1). NaN stays NaN.
    """
    values = jnp.asarray(values, float)
    level, rate, scale, shape = (x[..., None, :] for x in (tails.level, tails.rate, tails.scale, tails.shape))
    tail = 1 - rate * gpd_survival(values - level, scale, shape)
    return jnp.where(values > level, jnp.minimum(tail, 1 - jnp.finfo(tail.dtype).epsneg), rank_transform(values))
