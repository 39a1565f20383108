"""The sites' estimates, each drawn towards its pool's, and their errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxtail.margins.pooled.pools import Pooling, Pools, chosen_pooling, first_pooling
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_likelihoods import Linearised, SiteLikelihoods

# A pool's shape has a weak Student prior about 0, with this scale and these degrees of freedom.
_PRIOR_SCALE = 0.22
_PRIOR_FREEDOM = 3
_ROUNDS = 2
_MOST_STEPS = 80
_LONGEST_STEP = 0.4
_HALVINGS = 30
# In standard errors: the steps at which a search for the pooling, and the last search, may stop.
_ROUGHLY = 0.2
_TOLERANCE = 0.003


class Shrunk(NamedTuple):
    estimates: np.ndarray  # (sites, parameters)
    errors: SiteErrors
    pooling: Pooling
    own_shares: np.ndarray  # (sites, 2): how far the log scale and the shape follow the site's own data
    converged: np.ndarray  # (sites,)
    freedom: float  # the effective number of parameters
    charge: float  # the penalty of CLIC


class _Shrinkage:
    """The linear map from the sites' own estimates to the pooled ones, near one point."""

    def __init__(self, near: Linearised, pooling: Pooling, shapes: np.ndarray) -> None:
        self._pools = pooling.pools
        sites, size = near.own.shape
        pulls = np.zeros((sites, size, size))
        pulls[:, [-2, -1], [-2, -1]] = pooling.precision
        both = np.linalg.inv(near.information + pulls)
        self.from_own = both @ near.information
        self.from_pool = (both @ pulls)[..., -2:]
        variances = np.linalg.inv(near.information)[:, -2:, -2:]
        self._weights = np.linalg.inv(variances + np.eye(2) / pooling.precision[:, None])
        pool_shapes = self._pools.total(shapes) / self._pools.total(np.ones(sites))
        # As a normal law that pulls as hard as the Student one does here.
        self.prior_variance = (_PRIOR_FREEDOM * _PRIOR_SCALE**2 + pool_shapes**2) / (_PRIOR_FREEDOM + 1)
        self._prior = np.diag([0, pooling.sharing]) / self.prior_variance[:, None, None]
        self._to_pool = self.from_pool @ np.linalg.inv(self._pools.total(self._weights) + self._prior)

    @property
    def from_itself(self) -> np.ndarray:
        """How a site's own estimates move its pooled ones, both directly and through its pool."""
        through_pool = self._to_pool @ self._weights
        return self.from_own + np.pad(through_pool, ((0, 0), (0, 0), (through_pool.shape[1] - 2, 0)))

    def __call__(self, own: np.ndarray) -> np.ndarray:
        """Of (sources, sites, parameters)."""
        own = np.moveaxis(own, 0, -1)
        pooled = self.from_own @ own + self._to_pool @ self._pools.total(self._weights @ own[:, -2:])
        return np.moveaxis(pooled, -1, 0)

    def errors(self, own: SiteErrors, scatter: np.ndarray) -> SiteErrors:
        """Shrinking lessens the noise, but adds the sites' true departures and the prior's own doubt."""
        independent = self.from_itself @ np.moveaxis(own.own, 0, -1)
        departures = self.from_pool * scatter[:, None]
        of_prior = (self._to_pool @ self._prior)[..., 1] * np.sqrt(self.prior_variance)[:, None]
        apart = np.moveaxis(np.concatenate([independent, departures], axis=-1), -1, 0)
        return SiteErrors(self(own.by_block), of_prior[None], apart)


def _search(
    likelihoods: SiteLikelihoods, point: np.ndarray, pooling: Pooling, shapes: tuple[float, float], tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fisher's scoring, within the limits of the `shapes`. A site whose steps swing to and fro takes shorter ones."""
    offsets = np.zeros_like(point)
    offsets[:, -2:] = pooling.offsets
    paces = np.ones((len(point), 1))
    last = np.zeros_like(point)
    for _ in range(_MOST_STEPS):
        near = likelihoods.linearised(point)
        wanted = offsets + _Shrinkage(near, pooling, point[:, -1])((near.own - offsets)[None])[0]
        wanted[:, -1] = wanted[:, -1].clip(*shapes)
        step = wanted - point
        sizes = np.sqrt(np.einsum("si,sij,sj->s", step, near.information, step))
        if sizes.max() < tolerance:
            break
        has_turned = np.sum(step * last, axis=1, keepdims=True) < 0
        paces = np.where(has_turned, paces / 2, np.minimum(1.3 * paces, 1))
        last = step * np.minimum(paces, _LONGEST_STEP / np.abs(step).max(axis=1, keepdims=True).clip(1e-12))
        for _ in range(_HALVINGS):
            is_possible = np.isfinite(likelihoods.loglik(point + last))
            if is_possible.all():
                break
            last[~is_possible] /= 2
        point = point + last * is_possible[:, None]
    return point, sizes < 1


def shrunk_estimates(
    likelihoods: SiteLikelihoods, pools: list[Pools], guides: Mapping[str, np.ndarray], shapes: tuple[float, float]
) -> Shrunk:
    """Choose the pooling and maximise the penalised likelihood, in turn.

    Args:
        likelihoods: Of the sites.
        pools: The ways in which the sites may be grouped.
        guides: The logs of things to which the sites' scales may be in proportion, in the likelihoods' units.
        shapes: The least and the greatest shape.
    """
    point = likelihoods.start()
    pooling = first_pooling(len(point))
    for _ in range(_ROUNDS):
        point, _ = _search(likelihoods, point, pooling, shapes, _ROUGHLY)
        near = likelihoods.linearised(point)
        pooling = chosen_pooling(pools, near, likelihoods.errors(near), guides)
    point, converged = _search(likelihoods, point, pooling, shapes, _TOLERANCE)
    near = likelihoods.linearised(point)
    shrinkage = _Shrinkage(near, pooling, point[:, -1])
    own_shares = np.diagonal(shrinkage.from_own, axis1=1, axis2=2)[:, -2:]
    own = likelihoods.errors(near)
    errors = shrinkage.errors(own, pooling.scatter)
    freedom = np.trace(shrinkage.from_itself, axis1=1, axis2=2).sum()
    charge = np.einsum("bsi,sij,bsj", errors.by_block, near.information, own.by_block) if len(point) > 1 else freedom
    return Shrunk(point, errors, pooling, own_shares, converged, float(freedom), float(charge))
