"""Extreme rows of X = δR + (1 − δ)W, where R is a max-stable field on exponential margins. In NumPy or JAX.

X is drawn above its level at the given site, and split there into R and W. The rest of W is a conditional Gaussian
field. The rest of R is the larger of one storm that has that value at the site, and a background that is lower there.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jaxtail.models.events import AnchoredSampler, SamplerRequest
from jaxtail.models.gaussian_field import GaussianField, correlated
from jaxtail.models.max_stable.extremal_functions import log_gaussian_function, sample_max_stable
from jaxtail.models.mixtures.huser_wadsworth import ExponentialSum
from jaxtail.numerics import draws
from jaxtail.numerics.arrays import is_known, namespace
from jaxtail.numerics.special import log_ndtr, ndtr, ndtri_exp, normal_to_exponential

# A background costs the square of the number of sites, so fewer are kept for many sites.
_BACKGROUND_WORK = 250_000
_FEWEST_BACKGROUNDS = 384
_MOST_BACKGROUNDS = 4096
_MOST_BACKGROUND_VALUES = 120_000
_SHAPES_PER_BACKGROUND = 3


class _Storms(NamedTuple):
    """Their Gaussian field, whose semivariogram is σ² (1 − ρ)."""

    root: Any
    semivariogram: Any


class _Backgrounds(NamedTuple):
    """A pool of max-stable fields that all the rows draw on."""

    log_frechet: Any  # (sites, fields)
    order: Any  # of the fields at each site, from the lowest

    @classmethod
    def of(cls, storms: _Storms, seed: Any) -> Self:
        xp = namespace(storms.root)
        sites = len(storms.root)
        count = int(np.clip(_BACKGROUND_WORK // sites**2, _FEWEST_BACKGROUNDS, _MOST_BACKGROUNDS))
        count = min(count, _MOST_BACKGROUND_VALUES // sites)
        shape_key, field_key = draws.split(draws.key_for(xp, seed, 1))
        # A field takes about one storm for each site, which is too many to give each a new Gaussian field.
        shapes = draws.standard_normal(shape_key, (_SHAPES_PER_BACKGROUND * count, sites)) @ storms.root.T

        def functions(key: draws.Key, site: Any) -> Any:
            chosen = (draws.uniform(key, site.shape) * len(shapes)).astype(int)
            return log_gaussian_function(shapes.take(chosen, axis=0), site, storms.semivariogram, site_axis=1)

        log_frechet = sample_max_stable(field_key, functions, count, sites).T.copy()
        return cls(log_frechet, xp.argsort(log_frechet, axis=1))

    def lower_than(self, site: Any, quantile: Any, uniform: Any) -> Any:
        """For each row, one of the fields that are under that quantile at its site."""
        rank = (uniform * quantile * (self.order.shape[1] - 1e-3)).astype(int)
        return self.log_frechet.take(self.order[site, rank], axis=1)


@dataclass(frozen=True, eq=False)
class LocalScalesSampler(AnchoredSampler):
    """The gaps are on the scale of X. With no `storms`, R is the same at every site."""

    margin: ExponentialSum
    field: GaussianField
    storms: _Storms | None
    backgrounds: _Backgrounds | None
    level_at: Callable[[Any], Any]

    @classmethod
    def of(cls, delta: Any, sigma2: Any, field: GaussianField, request: SamplerRequest) -> Self:
        xp = namespace(request.chances)
        margin = ExponentialSum(xp.maximum(xp.asarray(delta, float), 1e-6))
        sigma2 = xp.asarray(sigma2, field.root.dtype)
        level_at = margin.tabulated_level()
        if is_known((sigma2 <= 1e-4) | (margin.delta <= 1e-3)):
            return cls(request.chances, margin, field, None, None, level_at)
        storms = _Storms(xp.sqrt(sigma2) * field.root, sigma2 * (1 - field.matrix))
        if request.store is None:
            return cls(request.chances, margin, field, storms, _Backgrounds.of(storms, request.seed), level_at)
        # The background matters little, so models whose storms are about as wide can share one.
        label = ("backgrounds", round(3 * math.log1p(4 * storms.semivariogram.mean())))
        if label not in request.store:
            request.store[label] = _Backgrounds.of(storms, request.seed)
        return cls(request.chances, margin, field, storms, request.store[label], level_at)

    @property
    def size(self) -> int:
        """Two for the given site and one a site for W; then one for the background and one a site for the storm."""
        sites = len(self.chances)
        return 2 + sites if self.storms is None else 3 + 2 * sites

    def refreshed(self, seed: Any) -> Self:
        if self.storms is None:
            return self
        return dataclasses.replace(self, backgrounds=_Backgrounds.of(self.storms, seed))

    def _as_field(self, values: Any) -> Any:
        return namespace(self.chances).asarray(values, self.field.root.dtype)

    def _split(self, x: Any, uniform: Any) -> tuple[Any, Any]:
        """R and W given that δR + (1 − δ)W = x. R is exponential at the rate (1 − 2δ) / (1 − δ), cut off at x / δ."""
        xp = namespace(x)
        delta = self.margin.delta
        rate = (1 - 2 * delta) / (1 - delta) + 1e-9
        mass = -xp.expm1(xp.minimum(-rate * x / delta, 600))
        r = xp.clip(-xp.log1p(-xp.minimum(uniform, 1 - 1e-12) * mass) / rate, 1e-9, 80)
        return r, xp.maximum((x - delta * r) / (1 - delta), 1e-12)

    def _scales(self, site: Any, r: Any, normals: Any) -> Any:
        """The field R, given that it is r at the site."""
        if self.storms is None or self.backgrounds is None:
            return self._as_field(r)
        xp = namespace(r)
        gaussian = correlated(self.storms.root, normals[1:])
        storm = log_gaussian_function(gaussian, site, self.storms.semivariogram, site_axis=0)
        storm += self._as_field(-xp.log(-xp.log1p(-xp.exp(-r))))
        log_frechet = xp.maximum(storm, self.backgrounds.lower_than(site, -xp.expm1(-r), ndtr(normals[0])))
        return -xp.log(-xp.expm1(-xp.exp(-xp.minimum(log_frechet, 80))))

    def draw(self, site: Any, normals: Any) -> Any:
        xp = namespace(self.chances)
        sites = len(self.chances)
        site_hazards = -xp.log(self.chances)
        r, w = self._split(self.level_at(site_hazards[site] - log_ndtr(-normals[0])), ndtr(normals[1]))
        gaps = normal_to_exponential(self.field.given(site, -ndtri_exp(-w), normals[2 : 2 + sites]))
        gaps *= self._as_field(1 - self.margin.delta)
        gaps += self._as_field(self.margin.delta) * self._scales(site, r, normals[2 + sites :])
        gaps -= self._as_field(self.level_at(site_hazards))[:, None]
        return gaps

    def hazards(self, gaps: Any) -> Any:
        xp = namespace(gaps)
        levels = self._as_field(self.level_at(-xp.log(self.chances)))
        return -ExponentialSum(self._as_field(self.margin.delta)).log_survival(xp.maximum(gaps + levels[:, None], 0))

    @property
    def route_count(self) -> int:
        return 1 if self.storms is None else 2

    def route(self, number: Any, anchors: Any) -> Any:
        """Starting points for importance sampling: a widespread event comes from a large W or from a flat storm.

        A storm is flat if its Gaussian field is tilted to peak at the middle of the sites, and not at the anchors.
        """
        if self.storms is None or is_known(number == 0):
            return super().route(number, anchors)
        xp = namespace(self.chances)
        sites = len(self.chances)
        middle = xp.linalg.solve(self.field.matrix + 1e-3 * xp.eye(sites), xp.ones(sites))
        tilt = (middle / middle.sum() - anchors / anchors.sum()) @ self.storms.root
        flat_storm = xp.concatenate([xp.asarray([0.0, 1.0]), xp.zeros(1 + sites), tilt])
        return xp.where(number == 0, 0, flat_storm)
