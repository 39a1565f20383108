"""Smoothed ranks: the upper half of each site's distribution as overlapping GPD curves through its ranks.

Ranks move in whole steps, so one storm gets the same rank at close sites, or ranks that are far apart. Either hides
the small differences that strong dependence is told by. A GPD above a hard threshold has the same fault at that
threshold. These curves depend smoothly on the data, so close sites make nearly the same error.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.margins.ranks import rank_transform
from jaxtail.numerics.arrays import fori_loop, namespace, running_max, tabled, unsorted
from jaxtail.numerics.linear import solve_positive

# The first curve goes through this many of the largest values, and each next one through three times as many.
_FIRST_WINDOW, _GROWTH, _FEWEST = 150, 3, 20
# A curve holds alone over the top third of its window, and has faded into the next by two thirds.
_FADE = np.array([1, 2]) / 3
# In standard errors: a curve that strays further from the ranks does not suit the data, and is held back.
_REACH = 3.0
# Of log(1 + shape · the window's width / scale), which is about five times the shape.
_WIDEST_BEND = 15.0
# Values of −log(1 − u), at which a likelihood's slopes are gathered for `smoothed_influence`.
HAZARD_GRID = np.arange(65) / 4


def _windows(series: Array) -> Array:
    """How many values each curve goes through, from the widest. 0 is no curve. Dry days and the like stay out.

    The series lie along the last axis, and the result has the curves there.
    """
    xp = namespace(series)
    is_seen = ~xp.isnan(series)
    lowest = xp.where(is_seen, series, np.inf).min(axis=-1, keepdims=True)
    most = xp.minimum(is_seen.sum(axis=-1) // 2, (series > lowest).sum(axis=-1))
    count = 1 + math.ceil(math.log(max(series.shape[-1] / 2 / _FIRST_WINDOW, 1), _GROWTH))
    sizes = xp.minimum(_FIRST_WINDOW * _GROWTH ** np.arange(count), most[..., None])
    return xp.where((xp.diff(sizes, prepend=0) > 0) & (sizes >= _FEWEST), sizes, 0)[..., ::-1]


def _weight(depth: Array) -> Array:
    """At a share of the way down a window. It tapers, so no one value decides where the window ends."""
    xp = namespace(depth)
    return xp.sqrt(depth) * xp.maximum(1 - depth**2, 0) ** 2


def _at(series: Array, places: Array) -> Array:
    return namespace(series).take_along_axis(series, places, axis=-1)


def _curve(descending: Array, hazards: Array, size: Array) -> Array:
    """At every value, the GPD's cumulative hazard that is nearest to the window's hazards in weighted squares."""
    xp = namespace(descending)
    picks = xp.arange(_FIRST_WINDOW) * xp.maximum(size, _FIRST_WINDOW) // _FIRST_WINDOW
    weights = _weight((picks + 1) / size)
    weights /= weights.sum(axis=-1, keepdims=True)
    picks = xp.minimum(picks, size - 1)
    lowest = _at(descending, size - 1)
    heights = xp.maximum(descending - lowest, 0) / (descending[..., :1] - lowest)
    picked_heights = _at(heights, picks)
    picked_hazards = _at(hazards, picks)

    def weighted_mean(values: Array) -> Array:
        return (weights * values).sum(axis=-1, keepdims=True)

    centre = weighted_mean(picked_hazards)

    def bent(bend: Array, heights: Array) -> Array:
        bend = xp.where(xp.abs(bend) < 1e-6, 1e-6, bend)
        return xp.log1p(xp.expm1(bend) * heights) / bend

    def regress(bend: Array) -> tuple[Array, Array, Array]:
        x = bent(bend, picked_heights)
        mean = weighted_mean(x)
        slope = weighted_mean((x - mean) * picked_hazards) / weighted_mean((x - mean) ** 2)
        return weighted_mean((centre + slope * (x - mean) - picked_hazards) ** 2), slope, mean

    def zoom(depth: Array, best: Array) -> Array:
        moves = np.linspace(-1, 1, 17).reshape(-1, *[1] * best.ndim) * _WIDEST_BEND / 8.0**depth
        bends = xp.clip(best + moves, -_WIDEST_BEND, _WIDEST_BEND)
        return xp.take_along_axis(bends, regress(bends)[0].argmin(axis=0, keepdims=True), axis=0)[0]

    bend = fori_loop(xp, 5, zoom, xp.zeros_like(centre))
    _, slope, mean = regress(bend)
    return centre + slope * (bent(bend, heights) - mean)


def _smooth_series(series: Array, ranked: Array) -> Array:
    """Along the last axis."""
    xp = namespace(series)
    count = xp.sum(~xp.isnan(series), axis=-1, keepdims=True)
    order = xp.argsort(-series, axis=-1, stable=False)  # NaN stays last.
    descending = _at(series, order)
    places = np.arange(series.shape[-1])
    harmonic = xp.asarray(np.r_[0, np.cumsum(1 / (places + 1))])
    hazards = harmonic[count] - harmonic[:-1]  # The means of exponential order statistics.
    windows = _windows(series)
    # No curve reaches into the lower half.
    top = descending[..., : series.shape[-1] // 2 + 1]

    def add_curve(number: Array, survival: Array) -> Array:
        size = windows[..., number, None]
        high, low = (_at(top, (size * depth).astype(int)) for depth in _FADE)
        share = xp.where(top > low, xp.minimum((top - low) / (high - low), 1), 0)
        blend = survival + share * (xp.exp(-_curve(top, hazards, size)) - survival)
        return xp.where((size > 0) & xp.isfinite(blend), blend, survival)

    plain = 1 - _at(ranked, order)
    upper, lower = xp.split(plain, [top.shape[-1]], axis=-1)
    survival = xp.concatenate([fori_loop(xp, windows.shape[-1], add_curve, upper), lower], axis=-1)
    # The root of a count has a standard error of a half.
    root, least = xp.sqrt(plain * (count + 1)), 0.01
    low, high = (xp.maximum(root + way * _REACH / 2, least * root) ** 2 / (count + 1) for way in (-1, 1))
    # Sorting again mends the rare swap of close values where two curves meet.
    survival = xp.sort(xp.clip(survival, low, high), axis=-1, stable=False)
    is_tied = descending == xp.roll(descending, 1, axis=-1)
    first_tied = running_max(xp.where(is_tied, 0, places))
    return unsorted(1 - _at(survival, first_tied), order)


def smoothed_ranks(values: Array, ranks: Array) -> Array:
    """`smoothed_transform` of values with these plain ranks, in NumPy or JAX."""
    xp = namespace(values)
    u = _smooth_series(*(xp.swapaxes(x, -1, -2).copy() for x in (values, ranks)))
    return xp.minimum(xp.swapaxes(u, -1, -2), 1 - np.finfo(u.dtype).epsneg).copy()


@jax.jit
def smoothed_transform(values: ArrayLike) -> Array:
    """Put data on the uniform scale as `fit` does by default: by ranks, smoothed in each site's upper tail.

    Args:
        values: (..., times, sites) in the data's units, with NaN where missing.

    Returns:
        An array of the same shape, strictly inside (0, 1). Order and ties are kept, and NaN stays NaN. A site with
        under 40 values gets its plain ranks.
    """
    values = lax.stop_gradient(jnp.asarray(values, float))
    return smoothed_ranks(values, rank_transform(values))


def _influence_at_site(slopes: Array, u: Array) -> Array:
    xp = namespace(slopes, u)
    is_seen = ~xp.isnan(u)
    count = is_seen.sum()
    grid = xp.asarray(HAZARD_GRID)
    ranks = count * xp.exp(-grid)
    windows = _windows(u)

    def add_curve(number: Array, smoother: Array) -> Array:
        """To first order a curve is the weighted projection of the ranks' errors on a parabola."""
        size = windows[number]
        basis = xp.vander(grid - xp.log(count / size), 3)
        weighted = basis.T * _weight(ranks / size) * ranks * (ranks > 0.5)
        share = xp.clip((_FADE[1] - ranks / size) / (_FADE[1] - _FADE[0]), 0, 1)[:, None]
        projection = basis @ solve_positive(weighted @ basis, weighted)
        return xp.where(size > 0, smoother + share * (projection - smoother), smoother)

    slopes = fori_loop(xp, len(windows), add_curve, xp.eye(len(grid))).T @ slopes
    # A value adds 1 / count to the chance of exceeding each level under it.
    steps = slopes * xp.exp(grid)[:, None] * (ranks > 0.5)[:, None]
    places = xp.minimum(-xp.log1p(-xp.where(is_seen, u, 0)) / grid[1], len(grid) - 1)
    passed = tabled((xp.cumsum(steps, axis=0) - steps / 2).T, np.arange(steps.shape[1]), places[:, None])
    return xp.where(is_seen[:, None], (is_seen @ passed / count - passed) / count, 0)


def smoothed_influence(slopes: Array, u: Array) -> Array:
    """Each row's first-order effect, through the curves, on quantities with these (sites, grid, quantities) slopes."""
    xp = namespace(slopes, u)
    by_site = xp.asarray(u).T

    def add_site(site: Array, total: Array) -> Array:
        return total + _influence_at_site(xp.asarray(slopes)[site], by_site[site])

    return fori_loop(xp, len(slopes), add_site, xp.zeros((len(u), slopes.shape[-1])))
