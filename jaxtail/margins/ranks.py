"""The rank transform to the uniform scale."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.numerics.arrays import namespace


@jax.jit
def rank_transform(values: ArrayLike) -> Array:
    """Put data on the uniform scale by their ranks at each site.

    Args:
        values: (..., times, sites) in the data's units, with NaN where missing.

    Returns:
        The ranks / (n + 1), in the same shape, where n counts each site's observed values. Tied values share the mean
        of their ranks, and NaN stays NaN.
    """
    series = jnp.swapaxes(lax.stop_gradient(jnp.asarray(values, float)), -1, -2)
    return jnp.swapaxes(jnp.vectorize(_rank_series, signature="(n)->(n)")(series), -1, -2)


def _rank_series(series: Array) -> Array:
    keys = _ordered_integers(series)
    ordered = lax.sort(keys, is_stable=False)
    below, up_to = jnp.searchsorted(ordered, keys, "left"), jnp.searchsorted(ordered, keys, "right")
    # An elementwise divisor stops XLA multiplying by a reciprocal, which can round 19 / 20 to above 0.95.
    divisor = jnp.where(jnp.isnan(series), jnp.nan, jnp.sum(~jnp.isnan(series)) + 1.0)
    return (below + up_to + 1) / (2 * divisor)


def _ordered_integers(series: Array) -> Array:
    """Integers in the same order as the values, with NaN last. They sort and search twice as fast."""
    bits = lax.bitcast_convert_type(jnp.abs(series), jnp.dtype(f"int{8 * series.dtype.itemsize}"))
    return jnp.where(series < 0, -bits, bits)


def ranks_of(values: Any) -> Any:
    """`rank_transform` of (times, sites) values, in NumPy or JAX."""
    if namespace(values) is not np:
        return rank_transform(values)
    ranks = np.full(values.shape[::-1], np.nan)
    for own, series in zip(ranks, np.transpose(values), strict=True):
        order = np.argsort(series)[: np.count_nonzero(~np.isnan(series))]
        ordered = series[order]
        ends = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])
        own[order] = np.repeat((ends[:-1] + ends[1:] + 1) / (2 * (len(order) + 1)), np.diff(ends))[: len(order)]
    return np.ascontiguousarray(ranks.T)


def twins_in(values: np.ndarray) -> list[list[int]]:
    """The groups of two or more columns that have the same ranks in every row."""
    groups: dict[bytes, list[int]] = {}
    for column, ranks in enumerate(np.nan_to_num(ranks_of(values)).T):
        groups.setdefault(ranks.tobytes(), []).append(column)
    return [group for group in groups.values() if len(group) > 1]
