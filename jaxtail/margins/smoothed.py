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
from jax.scipy.special import digamma
from jax.typing import ArrayLike

from jaxtail.margins.ranks import rank_transform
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
    """How many values each curve goes through, from the widest. 0 is no curve. Dry days and the like stay out."""
    most = jnp.minimum(jnp.sum(~jnp.isnan(series)) // 2, jnp.sum(series > jnp.nanmin(series)))
    count = 1 + math.ceil(math.log(max(len(series) / 2 / _FIRST_WINDOW, 1), _GROWTH))
    sizes = jnp.minimum(_FIRST_WINDOW * _GROWTH ** np.arange(count), most)
    return jnp.where((jnp.diff(sizes, prepend=0) > 0) & (sizes >= _FEWEST), sizes, 0)[::-1]


def _weight(depth: Array) -> Array:
    """At a share of the way down a window. It tapers, so no one value decides where the window ends."""
    return jnp.sqrt(depth) * jnp.maximum(1 - depth**2, 0) ** 2


def _curve(descending: Array, hazards: Array, size: Array) -> Array:
    """At every value, the GPD's cumulative hazard that is nearest to the window's hazards in weighted squares."""
    picks = jnp.arange(_FIRST_WINDOW) * jnp.maximum(size, _FIRST_WINDOW) // _FIRST_WINDOW
    picks, weights = jnp.minimum(picks, size - 1), _weight((picks + 1) / size)
    heights = jnp.maximum(descending - descending[size - 1], 0) / (descending[0] - descending[size - 1])
    weights /= weights.sum()
    centre = weights @ hazards[picks]

    def bent(bend: Array, heights: Array) -> Array:
        bend = jnp.where(jnp.abs(bend) < 1e-6, 1e-6, bend)
        return jnp.log1p(jnp.expm1(bend) * heights) / bend

    def regress(bend: Array) -> tuple[Array, Array, Array]:
        x = bent(bend, heights[picks])
        mean = weights @ x
        slope = weights * (x - mean) @ hazards[picks] / (weights @ (x - mean) ** 2)
        return weights @ (centre + slope * (x - mean) - hazards[picks]) ** 2, slope, mean

    def zoom(depth: Array, best: Array) -> Array:
        bends = jnp.clip(best + np.linspace(-1, 1, 17) * _WIDEST_BEND / 8.0**depth, -_WIDEST_BEND, _WIDEST_BEND)
        return bends[jnp.argmin(jax.vmap(regress)(bends)[0])]

    bend = lax.fori_loop(0, 5, zoom, jnp.zeros(()))
    _, slope, mean = regress(bend)
    return centre + slope * (bent(bend, heights) - mean)


def _smooth_series(series: Array, ranked: Array) -> Array:
    count, order = jnp.sum(~jnp.isnan(series)), jnp.argsort(-series)  # NaN stays last.
    descending, place = series[order], jnp.arange(1, len(series) + 1)
    hazards = digamma(count + 1.0) - digamma(place * 1.0)  # The means of exponential order statistics.

    def add_curve(survival: Array, size: Array) -> tuple[Array, None]:
        high, low = descending[(size * _FADE).astype(int)]
        share = jnp.where(descending > low, jnp.minimum((descending - low) / (high - low), 1), 0)
        blend = survival + share * (jnp.exp(-_curve(descending, hazards, size)) - survival)
        return jnp.where((size > 0) & jnp.isfinite(blend), blend, survival), None

    plain = 1 - ranked[order]
    survival, _ = lax.scan(add_curve, plain, _windows(series))
    # The root of a count has a standard error of a half.
    root, least = jnp.sqrt(plain * (count + 1)), 0.01
    low, high = (jnp.maximum(root + way * _REACH / 2, least * root) ** 2 / (count + 1) for way in (-1, 1))
    # Sorting again mends the rare swap of close values where two curves meet.
    survival = jnp.sort(jnp.clip(survival, low, high))
    first_tied = lax.cummax(jnp.where(descending == jnp.roll(descending, 1).at[0].set(jnp.nan), 0, place - 1))
    return jnp.zeros_like(series).at[order].set(1 - survival[first_tied])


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
    by_site = (jnp.swapaxes(x, -1, -2) for x in (values, rank_transform(values)))
    u = jnp.swapaxes(jnp.vectorize(_smooth_series, signature="(n),(n)->(n)")(*by_site), -1, -2)
    return jnp.minimum(u, 1 - jnp.finfo(u.dtype).epsneg)


def _influence_at_site(slopes: Array, u: Array) -> Array:
    count, grid = jnp.sum(~jnp.isnan(u)), jnp.asarray(HAZARD_GRID)
    ranks = count * jnp.exp(-grid)

    def add_curve(smoother: Array, size: Array) -> tuple[Array, None]:
        """To first order a curve is the weighted projection of the ranks' errors on a parabola."""
        basis = jnp.vander(grid - jnp.log(count / size), 3)
        weighted = basis.T * _weight(ranks / size) * ranks * (ranks > 0.5)
        share = jnp.clip((_FADE[1] - ranks / size) / (_FADE[1] - _FADE[0]), 0, 1)[:, None]
        projection = basis @ solve_positive(weighted @ basis, weighted)
        return jnp.where(size > 0, smoother + share * (projection - smoother), smoother), None

    slopes = lax.scan(add_curve, jnp.eye(len(grid)), _windows(u))[0].T @ slopes
    # A value adds 1 / count to the chance of exceeding each level under it.
    steps = slopes * jnp.exp(grid)[:, None] * (ranks > 0.5)[:, None]
    passed = jax.vmap(jnp.interp, (None, None, 1), 1)(-jnp.log1p(-u), grid, jnp.cumsum(steps, axis=0) - steps / 2)
    return jnp.where(jnp.isnan(u)[:, None], 0, (jnp.nanmean(passed, axis=0) - passed) / count)


def smoothed_influence(slopes: Array, u: Array) -> Array:
    """Each row's first-order effect, through the curves, on quantities with these (sites, grid, quantities) slopes."""

    def add_site(total: Array, site: tuple[Array, Array]) -> tuple[Array, None]:
        return total + _influence_at_site(*site), None

    return lax.scan(add_site, jnp.zeros((len(u), slopes.shape[-1])), (slopes, u.T))[0]
