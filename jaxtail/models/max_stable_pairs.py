"""Bivariate extreme-value distributions."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.extremal_functions import Functions
from jaxtail.models.max_stable import MaxStable
from jaxtail.models.max_stable_fields import LogGaussian
from jaxtail.models.stable_tail import DirichletTail, GeometricTail, LogisticTail, StableTail
from jaxtail.parameters import LINEAR, LOG, Domain, parameter, positive
from jaxtail.space.correlation import Correlation, Unstructured

_WEIGHT = Domain(0, 1, (0.01, 1), LINEAR, closed=(True, True))


def _own(site: Array) -> Array:
    return jnp.arange(2) == site[:, None]


class Logistic(MaxStable):
    """ℓ(x, y) = (x^(1/α) + y^(1/α))^α, from complete dependence as α → 0 to independence at α = 1."""

    name = "logistic"
    title = "Logistic"

    alpha: Any = parameter(0.6, Domain(0, 1, (0.01, 1), LOG, closed=(False, True)))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def weights(self) -> Array:
        return jnp.ones(2)

    def pair_tail(self) -> StableTail:
        return LogisticTail(self.alpha, *self.weights())

    def extremal_functions(self, coords: Array | None) -> Functions:
        weights = jnp.maximum(self.weights(), 1e-100)

        def draw(key: Array, site: Array) -> Array:
            own_key, other_key, alone_key = jax.random.split(key, 3)
            own = jax.random.loggamma(own_key, jnp.maximum(1 - self.alpha, 1e-12), site.shape)
            other = self.alpha * (own + jax.random.gumbel(other_key, site.shape))
            shared = jax.random.bernoulli(alone_key, weights[site])
            other = jnp.where(shared, other + jnp.log(weights[1 - site] / weights[site]), -jnp.inf)
            return jnp.where(_own(site), 0, other[:, None])

        return draw


class AsymmetricLogistic(Logistic):
    """Tawn's ℓ(x, y) = (1 − asym1) x + (1 − asym2) y + the logistic ℓ(asym1 · x, asym2 · y)."""

    name = "asymmetric-logistic"
    title = "Asymmetric logistic"

    asym1: Any = parameter(0.8, _WEIGHT)
    asym2: Any = parameter(0.8, _WEIGHT)

    def weights(self) -> Array:
        return jnp.array([self.asym1, self.asym2])


class HuslerReiss(LogGaussian):
    """The Hüsler–Reiss distribution, whose extremal coefficient is 2Φ(lam)."""

    name = "husler-reiss"
    title = "Hüsler–Reiss"

    lam: Any = parameter(1.0, positive(1e-3, 6))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def pair_tail(self) -> StableTail:
        return GeometricTail(2 * self.lam**2)

    def semivariogram(self, coords: Array | None) -> Array:
        return 2 * self.lam**2 * (1 - jnp.eye(2))


class Dirichlet(MaxStable):
    """The Dirichlet distribution of Coles and Tawn (1991), symmetric when α = β."""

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
