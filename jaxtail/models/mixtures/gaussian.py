"""The Gaussian copula: asymptotically independent, and the comparison for every other model."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxtail.integration.mixing import GaussianScale, Mixing
from jaxtail.models.base import FieldModel
from jaxtail.numerics import normal


class NoMixing(Mixing):
    is_random = False

    def cdf(self, x: Array) -> Array:
        return ndtr(x)

    def log_pdf(self, x: Array) -> Array:
        return normal.log_pdf(x)

    def quantile(self, u: Array) -> Array:
        return normal.quantile_of_log(jnp.log(u))

    def to_gaussian(self, x: Array, ceiling: Array, t: Array) -> GaussianScale:
        zeros = jnp.zeros((len(x), len(t)), t.dtype)
        return GaussianScale(x[:, None] + zeros, zeros, zeros[0])

    def from_gaussian(self, z: Array, ceiling: Array, t: Array) -> Array:
        return z


class Gaussian(FieldModel):
    """The Gaussian copula, with standard normal margins on its own scale. Always asymptotically independent.

    Attributes:
        correlation: How the Gaussian field's correlation falls with distance.
    """

    name = "gaussian"
    title = "Gaussian copula"

    def mixing(self) -> Mixing:
        return NoMixing()

    def from_gaussian(self, key: Array, z: Array) -> Array:
        return z

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(False)

    def eta_from_gaussian(self, eta: Array) -> Array:
        return eta

    def limit_bounds(self, weights: Array, site: Array, v: Array) -> tuple[Array, Array, Array]:
        # Never asymptotically dependent, so any finite values serve.
        return jnp.zeros_like(v), jnp.zeros((len(weights), len(v))), jnp.zeros_like(v)
