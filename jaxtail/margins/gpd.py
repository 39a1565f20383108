"""The generalised Pareto distribution of excesses, with survival (1 + shape · x / scale)^(−1 / shape).

A positive shape is a heavy tail. Values and derivatives are exact through shape 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.numerics.elementary import exprel, polynomial

_LOG1PREL_SERIES = [(-1) ** k / (k + 1) for k in range(12, -1, -1)]
# Values of log(1 + shape · largest excess / scale), closest together around the exponential distribution.
_SEARCH_GRID = 4 * np.sinh(np.linspace(np.arcsinh(-25 / 4), np.arcsinh(80 / 4), 128))
_BISECTIONS = 48


class GpdFit(NamedTuple):
    """Maximum likelihood estimates, and whether the likelihood has a maximum there."""

    scale: Array
    shape: Array
    converged: Array


def gpd_log_density(excess: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """Log density: −inf outside the support or for a scale that is not positive, NaN for a NaN excess."""
    hazard, inside = _cumulative_hazard(excess, scale, shape)
    density = -jnp.log(jnp.where(inside, scale, 1.0)) - (1 + jnp.asarray(shape)) * hazard
    return jnp.where(inside, density, jnp.where(jnp.isnan(excess), jnp.nan, -jnp.inf))


def gpd_survival(excess: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """Probability of a larger excess: 1 below zero and 0 beyond the upper end point."""
    hazard, inside = _cumulative_hazard(excess, scale, shape)
    undefined = jnp.isnan(excess) | jnp.isnan(shape) | ~jnp.greater(scale, 0)
    return jnp.where(inside, jnp.exp(-hazard), jnp.where(undefined, jnp.nan, jnp.less(excess, 0)))


def gpd_quantile(probability: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """The excess that is not exceeded with the given probability."""
    probability, scale, shape = (jnp.asarray(x, float) for x in (probability, scale, shape))
    inside = (probability >= 0) & (probability < 1)
    hazard = -jnp.log1p(-jnp.where(inside, probability, 0.0))
    end_point = jnp.where(shape < 0, -scale / jnp.where(shape < 0, shape, -1.0), jnp.inf)
    outside = jnp.where(probability == 1, end_point, jnp.nan)
    return jnp.where(inside, scale * hazard * exprel(shape * hazard), outside)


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
        scale = jnp.sum(relative * _log1prel(ratio * relative)) / jnp.maximum(count, 1)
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


def _cumulative_hazard(excess: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> tuple[Array, Array]:
    """−log survival inside the support, and where that is. Elsewhere it is 0, with safe gradients."""
    excess, scale, shape = (jnp.asarray(x, float) for x in (excess, scale, shape))
    inside = (excess >= 0) & jnp.isfinite(excess) & (scale > 0) & (shape * excess > -scale)
    reduced = jnp.where(inside, excess, 0.0) / jnp.where(inside, scale, 1.0)
    return reduced * _log1prel(shape * reduced), inside


def _log1prel(x: Array) -> Array:
    """log(1 + x) / x, with every derivative right at 0."""
    small = jnp.abs(x) < 0.05
    away = jnp.where(small, 1.0, x)
    return jnp.where(small, polynomial(_LOG1PREL_SERIES, jnp.where(small, x, 0.0)), jnp.log(1 + away) / away)
