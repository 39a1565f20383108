"""Huser and Wadsworth's process with a random scale that varies over space, after Majumder and Reich."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.models.gaussian_field import GaussianField
from jaxtail.models.max_stable.fields import GeometricGaussian
from jaxtail.models.mixtures.huser_wadsworth import DELTA, TRANSITION, ExponentialSum
from jaxtail.models.mixtures.local_events import LocalScalesSampler
from jaxtail.numerics import normal
from jaxtail.parameters import LOG1P, Domain, parameter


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
    transition = TRANSITION
    _method = "matching"

    delta: Any = parameter(0.6, DELTA)
    sigma2: Any = parameter(2.0, Domain(0, math.inf, (0, 25), LOG1P, closed=(True, False)))

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        field_key, scale_key = jax.random.split(key)
        scales = GeometricGaussian(self.sigma2 + 1e-12, correlation=self.correlation)
        r = -jnp.log(-jnp.expm1(-jnp.exp(-scales.log_frechet_sample(scale_key, rows, coords))))
        matrix = self.correlation.matrix(coords)
        z = normal.sample(field_key, r.shape) @ jnp.linalg.cholesky(matrix + 1e-12 * jnp.eye(len(matrix))).T
        return ExponentialSum.of(self.delta).cdf(self.delta * r - (1 - self.delta) * normal.log_cdf(-z))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.delta > 0.5)

    def _extreme_sampler(self, request: SamplerRequest) -> ExtremeSampler:
        return LocalScalesSampler.of(self.delta, self.sigma2, GaussianField.of(self.correlation, request), request)
