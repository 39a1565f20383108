"""The Student, Laplace and slash copulas, as Gaussian scale mixtures."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.mixtures.scale_mixture import ScaleMixture, Tail
from jaxtail.parameters import parameter, positive

_DF = positive(0.3, 300)


class Student(ScaleMixture):
    """The Student-t copula. Always asymptotically dependent.

    Attributes:
        df: The degrees of freedom, any real number above 0. With fewer, extremes coincide more.
        correlation: How the Gaussian field's correlation falls with distance.
    """

    name = "student"
    title = "Student-t copula"

    df: Any = parameter(4.0, _DF)

    @property
    def _stretch(self) -> Array:
        return jnp.sqrt(2 / self.df + 4 / self.df**2) / 1.5

    def log_scale(self, t: Array) -> tuple[Array, Array]:
        # R⁻² is gamma. Its log, scaled to about unit spread, serves as t and spares the gamma quantile.
        shape, log_gamma = self.df / 2, jnp.minimum(-self._stretch * t, 30)
        constant = shape * jnp.log(shape) - jax.scipy.special.gammaln(shape) + jnp.log(self._stretch)
        return -log_gamma / 2, constant + shape * (log_gamma - jnp.exp(log_gamma))

    def draw_coordinate(self, key: Array, shape: tuple[int, ...]) -> Array:
        return (jnp.log(self.df / 2) - jax.random.loggamma(key, self.df / 2, shape)) / self._stretch

    def tail(self) -> Tail:
        return Tail(pareto=self.df)


class Laplace(ScaleMixture):
    """The Laplace field: a Gaussian field times a Rayleigh variable R. Always asymptotically independent.

    Attributes:
        correlation: How the Gaussian field's correlation falls with distance.
    """

    name = "laplace"
    title = "Laplace field"

    def scale(self, e: Array) -> Array:
        return jnp.sqrt(2 * e)

    def tail(self) -> Tail:
        return Tail(weibull=2.0)


class Slash(ScaleMixture):
    """The slash copula: a Gaussian field times R, where P(R > r) = r^(−df) for r ≥ 1. Always asymptotically dependent.

    Attributes:
        df: The tail index of R, above 0. With a lower one, extremes coincide more.
        correlation: How the Gaussian field's correlation falls with distance.
    """

    name = "slash"
    title = "Slash copula"

    df: Any = parameter(4.0, _DF)

    def log_scale_of_exponential(self, e: Array) -> Array:
        return e / self.df

    def tail(self) -> Tail:
        return Tail(pareto=self.df)
