"""The shapes of a record's widespread storms, whatever their sizes. Under strong dependence they say the most."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.neural.summaries import Excesses

# A storm is widespread once more than one of these shares of the sites that have a value exceed.
_SHARES = (0.999, 0.5)
_LEAST_VARIANCE = 1e-5


def _standardised(values: Array, seen: Array) -> tuple[Array, Array]:
    """Each row with the mean 0 and the variance 1 over its sites, and the log of its spread before."""
    weights = seen / jnp.maximum(seen.sum(axis=1, keepdims=True), 1)
    gaps = seen * (values - jnp.sum(weights * values, axis=1, keepdims=True))
    variance = jnp.sum(weights * gaps**2, axis=1) + _LEAST_VARIANCE
    return gaps / jnp.sqrt(variance)[:, None], jnp.log(variance) / 2


def _semivariogram(values: Array, seen: Array, groups: Array) -> Array:
    """Its log for each group of pairs, from values that are 0 where they are not seen."""
    squares = (values**2).T @ seen
    parts = squares + squares.T - 2 * values.T @ values, seen.T @ seen
    total, count = (jnp.sum(groups * part, axis=(1, 2)) for part in parts)
    return jnp.log((jnp.maximum(total, 0) + 1) / (count + 1))


def storm_shapes(record: Excesses, groups: Array) -> Array:
    """How the sites differ within a storm: by groups of pairs, in spread, and in skewness."""
    seen = record.seen
    count = jnp.maximum(seen.sum(axis=1), 1)
    shape, log_spread = _standardised(record.heights, seen)
    above_lowest = seen * jnp.maximum(shape - shape.min(axis=1, keepdims=True), 0)
    # A storm's highest values vary most, and the root evens that out.
    evened, _ = _standardised(jnp.sqrt(above_lowest), seen)
    of_rows = jnp.stack(
        [log_spread, *(jnp.sum(part, axis=1) / count for part in (shape**3, evened**3, above_lowest))], axis=1
    )
    found = []
    for share in _SHARES:
        is_wide = (record.over(0).sum(axis=1) > share * count).astype(np.float32)[:, None]
        weights = is_wide / (is_wide.sum() + 0.01)
        mean = jnp.sum(weights * of_rows, axis=0)
        covariance = (weights * (of_rows - mean)).T @ (of_rows - mean)
        found += [mean, jnp.sqrt(jnp.diag(covariance)), covariance[0, 1:] / jnp.sqrt(covariance[0, 0] + 0.01)]
        found += [_semivariogram(is_wide * each, is_wide * seen, groups) for each in (shape, evened)]
    return jnp.concatenate(found)
