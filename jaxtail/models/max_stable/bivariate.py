"""Bivariate extreme-value distributions."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.extremal_functions import Functions
from jaxtail.models.max_stable.fields import LogGaussian
from jaxtail.models.max_stable.stable_tail import DirichletTail, GeometricTail, LogisticTail, StableTail
from jaxtail.parameters import LINEAR, LOG, Domain, parameter, positive
from jaxtail.space.correlation import Correlation, Unstructured

_WEIGHT = Domain(0, 1, (0.01, 1), LINEAR, closed=(True, True))


def _own(site: Array) -> Array:
    return jnp.arange(2) == site[:, None]


class Logistic(MaxStable):
    """The logistic distribution for the maxima of two variables.

    Its exponent function is V(1 / x, 1 / y) = ℓ(x, y) = (x^(1/α) + y^(1/α))^α.

    Attributes:
        alpha: α, from complete dependence as α → 0 to independence at α = 1.
        correlation: A placeholder, as the model is for two variables with no sites.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "logistic"
    title = "Logistic"

    alpha: Any = parameter(0.6, Domain(0, 1, (0.01, 1), LOG, closed=(False, True)))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def weights(self) -> Array:
        return jnp.ones(2)

    def pair_tail(self) -> StableTail:
        return LogisticTail(self.alpha, *self.weights())

    def log_frechet_sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        """A positive stable mixture (Stephenson 2003)."""
        angle_key, key = jax.random.split(key)
        angle, gumbel = (
            jnp.pi * jax.random.uniform(angle_key, (rows, 1), minval=1e-16),
            jax.random.gumbel(key, (rows, 5)),
        )
        alpha, rest, weights = self.alpha, jnp.maximum(1 - self.alpha, 1e-12), self.weights()
        shared = alpha * jnp.log(jnp.sin(alpha * angle)) + rest * (jnp.log(jnp.sin(rest * angle)) + gumbel[:, :1])
        logistic = shared - jnp.log(jnp.sin(angle)) + alpha * gumbel[:, 1:3]
        return jnp.maximum(jnp.log(weights) + logistic, jnp.log1p(-weights) + gumbel[:, 3:])


class AsymmetricLogistic(Logistic):
    """Tawn's asymmetric logistic distribution for the maxima of two variables.

    ℓ(x, y) = (1 − asym1) x + (1 − asym2) y + the ℓ(asym1 · x, asym2 · y) of `Logistic`.

    Attributes:
        alpha: The α of the logistic part, in (0, 1].
        asym1: The first variable's share in that part, from 0 to 1.
        asym2: The second variable's share.
        correlation: A placeholder, as the model is for two variables with no sites.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "asymmetric-logistic"
    title = "Asymmetric logistic"

    asym1: Any = parameter(0.8, _WEIGHT)
    asym2: Any = parameter(0.8, _WEIGHT)

    def weights(self) -> Array:
        return jnp.array([self.asym1, self.asym2])


class HuslerReiss(LogGaussian):
    """The Hüsler–Reiss distribution for the maxima of two variables.

    Attributes:
        lam: Above 0. The extremal coefficient is 2Φ(lam), so with a larger one dependence is weaker.
        correlation: A placeholder, as the model is for two variables with no sites.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "husler-reiss"
    title = "Hüsler–Reiss"

    lam: Any = parameter(1.0, positive(1e-3, 6))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def pair_tail(self) -> StableTail:
        return GeometricTail(2 * self.lam**2)

    def semivariogram(self, coords: Array | None) -> Array:
        return 2 * self.lam**2 * (1 - jnp.eye(2))


class Dirichlet(MaxStable):
    """The Dirichlet distribution of Coles and Tawn (1991), for the maxima of two variables.

    Attributes:
        alpha: The first variable's parameter α, above 0.
        beta: The second's, β. The pair is symmetric when α = β, and more dependent as both grow.
        correlation: A placeholder, as the model is for two variables with no sites.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "dirichlet"
    title = "Dirichlet"

    alpha: Any = parameter(1.0, positive(0.01, 100))
    beta: Any = parameter(1.0, positive(0.01, 100))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def pair_tail(self) -> StableTail:
        return DirichletTail(self.alpha, self.beta)

    def extremal_functions(self, coords: Array | None) -> Functions:
        shapes = jnp.array([self.alpha, self.beta])

        def draw(key: Array, site: Array) -> Array:
            logs = jax.random.loggamma(key, shapes + _own(site)) - jnp.log(shapes)
            return logs - jnp.take_along_axis(logs, site[:, None], axis=1)

        return draw
