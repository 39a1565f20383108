"""Fitting a generalised Pareto distribution to excesses, by maximum likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.numerics.arrays import fori_loop, map_over, namespace
from jaxtail.numerics.elementary import logrel, logrel_slope

# Values of log(1 + shape · largest excess / scale), closest together around the exponential distribution.
_SEARCH_GRID = 4 * np.sinh(np.linspace(np.arcsinh(-25 / 4), np.arcsinh(80 / 4), 128))
_BISECTIONS = 48


class GpdFit(NamedTuple):
    """Maximum likelihood estimates, and whether the likelihood has a maximum there."""

    scale: Array
    shape: Array
    converged: Array


class _ProfilePoint(NamedTuple):
    scale: Array
    shape: Array
    height: Array
    slope: Array


@jax.jit
def fit_gpd(excesses: ArrayLike) -> GpdFit:
    """Maximum likelihood for one series, or for each site of a `(..., times, sites)` array.

    Only positive entries count, so NaN masks one, and `values - level` can be passed as it is.
    The likelihood is unbounded for shapes below −1, so the estimate is its highest local maximum. Small or
    very short-tailed samples may have none: then `converged` is false, and the exponential fit stands in.
    """
    excesses = jnp.asarray(excesses, float)
    return gpd_of_series(excesses if excesses.ndim == 1 else jnp.swapaxes(excesses, -1, -2))


def gpd_of_series(excesses: Array) -> GpdFit:
    """`fit_gpd` along the last axis, in NumPy or JAX.

    Grimshaw's reduction: given shape / scale both estimates are explicit, leaving a search on a line.
    """
    xp = namespace(excesses)
    count = xp.sum(excesses > 0, axis=-1)
    excesses = xp.where(excesses > 0, excesses, 0.0)
    unit = xp.where(count > 0, excesses.max(axis=-1), 1.0)
    relative = excesses / unit[..., None]

    def mean(terms: Array) -> Array:
        return terms.sum(axis=-1) / xp.maximum(count, 1)

    def profile(point: Array) -> _ProfilePoint:
        ratio = xp.expm1(point)
        products = ratio[..., None] * relative
        logs = logrel(products)
        scale = xp.where(count > 0, mean(relative * logs), 1.0)
        scale_slope = mean(relative**2 * logrel_slope(products, logs))
        slope = -(scale_slope / scale + scale + ratio * scale_slope) * (1 + ratio)
        return _ProfilePoint(scale, ratio * scale, -xp.log(scale) - ratio * scale, slope)

    grid = xp.asarray(_SEARCH_GRID)
    _, _, heights, slopes = map_over(profile, grid)
    peaks = (slopes[:-1] > 0) & (slopes[1:] <= 0) & (count > 0)
    converged = peaks.any(axis=0)
    best = xp.argmax(xp.where(peaks, xp.maximum(heights[:-1], heights[1:]), -np.inf), axis=0)
    point = _falling_root(lambda point: profile(point).slope, grid[best], grid[best + 1])
    scale, shape, *_ = profile(xp.where(converged, point, 0.0))
    return GpdFit(xp.where(count > 0, unit * scale, np.nan), xp.where(count > 0, shape, np.nan), converged)


def _falling_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """By bisection, elementwise. Under JAX it has its implicit derivative in whatever the function depends on."""
    xp = namespace(low)

    def bisect(function: Callable[[Array], Array], start: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            below, step = state
            return xp.where(function(below + step) > 0, below + step, below), step / 2

        return fori_loop(xp, _BISECTIONS, halve, (start, (high - start) / 2))[0]

    def solve_tangent(linear: Callable[[Array], Array], tangent: Array) -> Array:
        return tangent / linear(jnp.ones_like(low))

    return bisect(function, low) if xp is np else lax.custom_root(function, low, bisect, solve_tangent)
