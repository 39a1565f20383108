"""Which sites are pooled, and how far. Both are chosen by empirical Bayes.

A site's log scale and shape are taken to scatter about those of its pool. The scatter is what is left of the sites'
differences once their noise is allowed for. That noise comes from resampling years, so it knows of shared storms.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_likelihoods import Linearised

NEIGHBOURS = 15
_MOST_ROWS = 2000
# The scales of the scatter's half-Student priors, for the log scale and the shape, and the multiples that are weighed.
_USUAL_SCATTER = np.array([0.11, 0.065])
_MULTIPLES = np.geomspace(0.02, 50, 48)
# A site that is further from its pool than this many standard deviations gets a wider scatter of its own.
_OUTLYING = 2.5
# A few sites, such as gauges below dams, scatter by this much more. They must not part all the others.
_ODD_SHARE = 0.05
_ODD_SCATTER = 0.6
_LEAST_NOISE = 0.02


class Pools(NamedTuple):
    """The sites with which each one is pooled, itself included, as (sites, members). None is all of them."""

    members: np.ndarray | None = None

    def total(self, by_site: np.ndarray) -> np.ndarray:
        """The sum over each site's pool, along the first axis."""
        if self.members is None:
            return np.broadcast_to(by_site.sum(axis=0), by_site.shape)
        return sum((by_site[column] for column in self.members.T), np.zeros(1))


class Pooling(NamedTuple):
    """How the sites' log scales and shapes are drawn together. The arrays are (sites, 2)."""

    pools: Pools
    guide: str  # the name of what the scales are in proportion to
    offsets: np.ndarray  # the guide's log, and 0 for the shape
    scatter: np.ndarray  # the standard deviations of the sites' true departures from their pools
    precision: np.ndarray  # of those departures, as the likelihood must see it
    sharing: float  # by what factor shared storms raise the variance of a pool's mean shape
    risk: float  # the mean squared error that is expected of it


def candidate_pools(values: np.ndarray) -> list[Pools]:
    """All the sites together. If there are many, also each with those whose high values come with its own."""
    if values.shape[1] < 2 * NEIGHBOURS:
        return [Pools()]
    rows = values[:: -(-len(values) // _MOST_ROWS)]
    middle = np.nanmedian(np.where(np.isnan(rows).all(axis=0), 0, rows), axis=0)
    heights = np.sqrt(np.nan_to_num(rows - middle).clip(0), dtype="f4")
    heights -= heights.mean(axis=0)
    heights /= np.linalg.norm(heights, axis=0) + 1e-30
    likeness = heights.T @ heights + np.eye(len(middle), dtype="f4")
    return [Pools(), Pools(np.argpartition(-likeness, NEIGHBOURS, axis=1)[:, :NEIGHBOURS])]


def first_pooling(sites: int) -> Pooling:
    """Enough to steady the shapes, until there are estimates from which to choose."""
    scatter = np.tile([100, 0.1], (sites, 1))
    return Pooling(Pools(), "", np.zeros((sites, 2)), scatter, scatter**-2.0, 1.0, np.inf)


def _scatter(departures: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The posterior mean of the variance that the departures have beyond their noise."""
    variances = (_MULTIPLES[:, None] * _USUAL_SCATTER) ** 2
    totals = variances[:, None] + noise
    usual, odd = (-(np.log(x) + departures**2 / x) / 2 for x in (totals, totals + _ODD_SCATTER**2))
    sites = len(departures)
    logliks = np.logaddexp(usual, odd + np.log(_ODD_SHARE)).sum(axis=1) * (sites - 1) / sites
    logs = logliks + (np.log(_MULTIPLES) - 2 * np.log1p(_MULTIPLES**2 / 3))[:, None]
    weights = np.exp(logs - logs.max(axis=0))
    return np.sum(weights * variances, axis=0) / weights.sum(axis=0)


def _pooling_in(pools: Pools, near: Linearised, errors: SiteErrors, guides: Mapping[str, np.ndarray]) -> Pooling:
    variances = np.diagonal(np.linalg.inv(near.information), axis1=1, axis2=2)[:, -2:]
    weights = 1 / variances
    in_pool = pools.total(weights)
    # A site is part of its own pool, which shrinks its departure by this factor.
    kept = np.sqrt(1 - weights / in_pool).clip(1e-6)
    by_block = np.moveaxis(errors.by_block[..., -2:], 0, -1)
    common = pools.total(weights[..., None] * by_block) / in_pool[..., None]
    unshared = np.sum((by_block - common) ** 2, axis=-1) / kept**2
    noise_factor = np.mean(unshared * weights, axis=0).clip(_LEAST_NOISE)
    noise = noise_factor * variances
    of_common = np.sum(common**2, axis=-1)
    sharing = max(float(np.mean(of_common[:, 1] * in_pool[:, 1])), 1.0)

    def guided_by(guide: str) -> Pooling:
        offsets = np.column_stack([guides[guide], np.zeros(len(weights))])
        own = near.own[:, -2:] - offsets
        departures = (own - pools.total(weights * own) / in_pool) / kept
        scatter = np.maximum(_scatter(departures, noise), (departures / _OUTLYING) ** 2 - noise)
        risk = np.mean(of_common + kept**2 * noise * scatter / (noise + scatter))
        return Pooling(pools, guide, offsets, np.sqrt(scatter), noise_factor / scatter, sharing, float(risk))

    return min(map(guided_by, guides), key=lambda pooling: pooling.risk)


def chosen_pooling(
    candidates: list[Pools], near: Linearised, errors: SiteErrors, guides: Mapping[str, np.ndarray]
) -> Pooling:
    """The pools and the guide that promise the least error. `guides` has the logs of what the scales may follow."""
    if len(near.own) == 1:  # It is its own pool, and does not depart from it.
        return first_pooling(1)._replace(scatter=np.zeros((1, 2)), precision=np.full((1, 2), 1e8))
    return min((_pooling_in(pools, near, errors, guides) for pools in candidates), key=lambda pooling: pooling.risk)
