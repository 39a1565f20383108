"""Fitting a generalised Pareto distribution to excesses, by maximum likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.numerics.elementary import logrel

# Values of log(1 + shape · largest excess / scale), closest together around the exponential distribution.
_SEARCH_GRID = 4 * np.sinh(np.linspace(np.arcsinh(-25 / 4), np.arcsinh(80 / 4), 128))
_BISECTIONS = 48


class GpdFit(NamedTuple):
    """Maximum likelihood estimates, and whether the likelihood has a maximum there."""

    scale: Array
    shape: Array
    converged: Array


@jax.jit
def fit_gpd(excesses: ArrayLike) -> GpdFit:
    """Maximum likelihood for one series, or for each site of a `(..., times, sites)` array.

    Only positive entries count, so NaN masks one, and `values - level` can be passed as it is.
    The likelihood is unbounded for shapes below −1, so the estimate is its highest local maximum. Small or
    very short-tailed samples may have none: then `converged` is false, and the exponential fit stands in.
    """
    excesses = jnp.asarray(excesses, float)
    series = excesses if excesses.ndim == 1 else jnp.swapaxes(excesses, -1, -2)
    return GpdFit(*jnp.vectorize(_fit_series, signature="(n)->(),(),()")(series))


def _fit_series(excesses: Array) -> tuple[Array, Array, Array]:
    """Grimshaw's reduction: given shape / scale both estimates are explicit, leaving a search on a line."""
    count = jnp.sum(excesses > 0)
    excesses = jnp.where(excesses > 0, excesses, 0.0)
    unit = lax.stop_gradient(jnp.where(count > 0, excesses.max(), 1.0))
    relative = excesses / unit

    def estimates(point: Array) -> tuple[Array, Array]:
        ratio = jnp.expm1(point)
        scale = jnp.sum(relative * logrel(ratio * relative)) / jnp.maximum(count, 1)
        return scale, ratio * scale

    def profile(point: Array) -> Array:
        scale, shape = estimates(point)
        return -jnp.log(scale) - shape

    def height_and_slope(point: Array) -> tuple[Array, Array]:
        return jax.jvp(profile, (point,), (jnp.ones_like(point),))

    def slope(point: Array) -> Array:
        return height_and_slope(point)[1]

    grid = jnp.asarray(_SEARCH_GRID)
    heights, slopes = lax.map(height_and_slope, grid)
    peaks = (slopes[:-1] > 0) & (slopes[1:] <= 0)
    converged = peaks.any()
    best = jnp.argmax(jnp.where(peaks, jnp.maximum(heights[:-1], heights[1:]), -jnp.inf))

    def bisect(function: Callable[[Array], Array], start: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            low, step = state
            return jnp.where(function(low + step) > 0, low + step, low), step / 2

        return lax.fori_loop(0, _BISECTIONS, halve, (start, (grid[best + 1] - start) / 2))[0]

    # custom_root gives the estimates their implicit derivative in the data.
    point = lax.custom_root(slope, grid[best], bisect, lambda linear, tangent: tangent / linear(1.0))
    scale, shape = estimates(jnp.where(converged, point, 0.0))
    return jnp.where(count > 0, unit * scale, jnp.nan), jnp.where(count > 0, shape, jnp.nan), converged
