"""Huser and Wadsworth's process with a random scale that varies over space, after Majumder and Reich."""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, GaussianField, SamplerRequest, field_for
from jaxtail.models.max_stable.fields import GeometricGaussian
from jaxtail.models.mixtures.huser_wadsworth import DELTA, ExponentialSum
from jaxtail.numerics import normal
from jaxtail.parameters import Domain, Scale, parameter

_SCORES = np.linspace(-9, 9, 4609)
_SUMS = np.linspace(0, 8, 2000) ** 2
# Fields of ordinary storms cost the square of the number of sites each, so fewer are kept for many sites.
_BACKGROUND_WORK, _BACKGROUND_FIELDS, _BACKGROUND_VALUES = 250_000, (384, 4096), 120_000


class LocalScales(Model):
    """`hw` with a random scale that differs from place to place, so that only close sites share the rarest extremes.

    X = δR + (1 − δ)W as in `HuserWadsworth`, but R is a `GeometricGaussian` field on exponential margins. It has W's
    correlation ρ, and the semivariogram sigma2 (1 − ρ). For δ > 1/2, sites with a high ρ are asymptotically dependent,
    and their χ fades to nothing as sigma2 (1 − ρ) grows.

    Attributes:
        delta: δ, the weight of the scale, from 0 to under 1.
        sigma2: How fast the scale varies. 0 is `hw`. At 16, sites with ρ = 0 have a χ under 0.005.
        correlation: How the Gaussian field's correlation falls with distance.

    Examples:
        >>> import jaxtail
        >>> jaxtail.LocalScales(0.7, 4.0, correlation=jaxtail.PoweredExponential(range=50.0)).params
        {'delta': 0.7, 'sigma2': 4.0, 'range': 50.0, 'smooth': 1.0}
    """

    name = "hw-local"
    title = "Huser–Wadsworth with local scales"
    abilities = frozenset({"events"})
    _method = "matching"

    delta: Any = parameter(0.6, DELTA)
    sigma2: Any = parameter(2.0, Domain(0, math.inf, (0, 25), Scale(jnp.log1p, jnp.expm1), closed=(True, False)))

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        field_key, scale_key = jax.random.split(key)
        scales = GeometricGaussian(self.sigma2 + 1e-12, correlation=self.correlation)
        r = -jnp.log(-jnp.expm1(-jnp.exp(-scales.log_frechet_sample(scale_key, rows, coords))))
        matrix = self.correlation.matrix(coords)
        z = normal.sample(field_key, r.shape) @ jnp.linalg.cholesky(matrix + 1e-12 * jnp.eye(len(matrix))).T
        return ExponentialSum.of(self.delta).cdf(self.delta * r - (1 - self.delta) * normal.log_cdf(-z))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.delta > 0.5)

    def _events(self, request: SamplerRequest) -> ExtremeSampler:
        return local_events(float(self.delta), float(self.sigma2), field_for(self.correlation, request), request)


def _sum_hazard(x: np.ndarray, delta: float) -> np.ndarray:
    major, minor = max(delta, 1 - delta), max(min(delta, 1 - delta), 1e-9)
    gap = 1 / minor - 1 / major + 1e-9
    return x / major - np.log1p(-np.expm1(-gap * x) / (gap * major))


def sum_quantile(hazard: Any, delta: float) -> np.ndarray:
    """The value of δR + (1 − δ)W that is passed with the chance exp(−hazard)."""
    return np.interp(hazard, _sum_hazard(_SUMS, delta), _SUMS)


@cache
def _exponentials() -> np.ndarray:
    return -scipy.special.log_ndtr(-_SCORES).astype(np.float32)


def _to_exponential(z: np.ndarray) -> np.ndarray:
    """At the middle of a step of 1/256, which is several times quicker than the formula. It overwrites z."""
    z *= 256
    z += len(_SCORES) / 2
    return _exponentials().take(z.astype(np.int32), mode="clip")


def _background(field: GaussianField, sigma2: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of exact Fréchet fields, by extremal functions, and their order at each site."""
    sites, rng = len(field.root), np.random.default_rng([seed, 1])
    count = min(int(np.clip(_BACKGROUND_WORK // sites**2, *_BACKGROUND_FIELDS)), _BACKGROUND_VALUES // sites)
    shapes = math.sqrt(sigma2) * rng.standard_normal((3 * count, sites), np.float32) @ field.root.T
    logs, semivariogram = np.full((count, sites), -np.inf, np.float32), sigma2 * (1 - field.matrix)
    for site in range(sites):
        rows, waits = np.arange(count), np.zeros(count, np.float32)
        while len(rows):
            waits += rng.standard_exponential(len(rows), np.float32) + np.float32(1e-12)
            is_higher = -np.log(waits) > logs[rows, site]
            rows, waits = rows[is_higher], waits[is_higher]
            storms = shapes[rng.integers(len(shapes), size=len(rows))]
            storms -= (storms[:, site] + np.log(waits))[:, None] + semivariogram[site]
            is_new = (storms[:, :site] < logs[rows, :site]).all(axis=1)
            logs[rows[is_new]] = np.maximum(logs[rows[is_new]], storms[is_new])
            rows, waits = rows[~is_new], waits[~is_new]  # Any later storm is lower at this site.
    return np.ascontiguousarray(logs.T), np.argsort(logs.T, axis=1)


def local_events(delta: float, sigma2: float, field: GaussianField, request: SamplerRequest) -> ExtremeSampler:
    """Given R at a site, its field is one storm that peaks there at that value, over a background that stays lower."""
    delta, sites, hazards = max(delta, 1e-6), len(request.chances), -np.log(request.chances)
    levels, tilt = sum_quantile(hazards, delta).astype(np.float32)[:, None], (1 - 2 * delta) / (1 - delta) + 1e-9
    is_local = sigma2 > 1e-4 and delta > 1e-3
    if is_local:
        # The background matters little, so the refits behind an interval can share a few.
        key = "background", round(2 * math.log1p(sigma2))
        if key not in request.store:
            request.store[key] = _background(field, sigma2, request.seed)
        (background, order), semivariogram = request.store[key], sigma2 * (1 - field.matrix)

    def scales(site: np.ndarray, r: np.ndarray, scores: np.ndarray) -> np.ndarray:
        storm = (math.sqrt(sigma2) * field.root) @ scores[1:]
        storm += (-np.log(-np.log1p(-np.exp(-r))) - storm[site, np.arange(len(site))]).astype(np.float32)
        storm -= semivariogram.take(site, axis=1)
        lower = order[site, (scipy.special.ndtr(scores[0]) * -np.expm1(-r) * (order.shape[1] - 1e-3)).astype(int)]
        np.maximum(storm, background.take(lower, axis=1), out=storm)
        return -np.log(-np.expm1(-np.exp(-np.minimum(storm, 80))))

    def draw(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
        x = sum_quantile(hazards[site] - scipy.special.log_ndtr(-scores[0].astype(float)), delta)
        # Given the sum, R is an exponential that is cut off where W would be negative.
        share = np.expm1(np.minimum(-tilt * x / delta, 600))
        r = np.clip(-np.log1p(scipy.special.ndtr(scores[1].astype(float)).clip(max=1 - 1e-12) * share) / tilt, 1e-9, 80)
        w = np.maximum((x - delta * r) / (1 - delta), 1e-12)
        gaps = _to_exponential(field.given(site, -scipy.special.ndtri_exp(-w), scores[2 : 2 + sites]))
        gaps *= 1 - delta
        gaps += delta * (scales(site, r, scores[2 + sites :]) if is_local else r.astype(np.float32))
        gaps -= levels
        return gaps

    @cache
    def at_the_middle() -> np.ndarray:
        even = np.linalg.solve(field.matrix + 1e-3 * np.eye(sites), np.ones(sites))
        return even @ field.root / even.sum()

    def routes(site: int) -> list[np.ndarray]:
        """Through W, or through a storm that is flat."""
        if not is_local:
            return [np.zeros(2 + sites)]
        flat = math.sqrt(sigma2) * (at_the_middle() - field.root[site])
        return [np.zeros(3 + 2 * sites), np.r_[0, 1, np.zeros(1 + sites), flat]]

    def whole(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return _sum_hazard(np.maximum(draw(site, scores) + levels, 0), delta)

    return ExtremeSampler(3 + 2 * sites if is_local else 2 + sites, draw, routes, whole)
