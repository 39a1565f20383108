"""What a family supplies to the kernel."""

from typing import ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.trees import Pytree
from jaxtail.space.correlation import Correlation


class GaussianScale(NamedTuple):
    z: Array  # (sites, points): the values on the Gaussian scale
    log_slope: Array  # (sites, points): log dz/dx
    log_density: Array  # (points,): of the mixing coordinate


class Mixing(Pytree):
    """A family's margin, and its map to the Gaussian scale given a mixing coordinate t on the real line.

    The law of t should have its bulk within a few units of 0, and tails no heavier than the logistic's.
    """

    is_random: ClassVar[bool] = True
    lower_end: ClassVar[float] = -jnp.inf

    def cdf(self, x: Array) -> Array:
        raise NotImplementedError

    def log_pdf(self, x: Array) -> Array:
        raise NotImplementedError

    def quantile(self, u: Array) -> Array:
        raise NotImplementedError

    def to_gaussian(self, x: Array, ceiling: Array, t: Array) -> GaussianScale:
        """A family whose mixing variable alone can exceed `ceiling` may leave those values out of t."""
        raise NotImplementedError

    def from_gaussian(self, z: Array, ceiling: Array, t: Array) -> Array:
        """The inverse of `to_gaussian`, for z of shape (sites, points)."""
        raise NotImplementedError

    def of_row(self, correlation: Array, x: Array, exact: Array) -> tuple[Array, Array, Array | float]:
        """A row's covariance and levels, and the log of a factor of its integral. Most families leave them alone."""
        return correlation, x, 0.0

    def log_mass_above(self, ceiling: Array) -> Array:
        """The log probability of what `to_gaussian` leaves out."""
        return jnp.full_like(ceiling, -1e30)


class KernelModel(Protocol):
    @property
    def correlation(self) -> Correlation: ...

    def mixing(self) -> Mixing: ...
