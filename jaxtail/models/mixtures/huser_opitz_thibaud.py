"""The two bridging models of Huser, Opitz and Thibaud (2017, section 3.2)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Transition
from jaxtail.models.mixtures.scale_mixture import ScaleMixture, Tail
from jaxtail.numerics.elementary import exprel, fast_log, logrel
from jaxtail.parameters import LINEAR, Domain, Scale, parameter, positive

_BETA = Domain(0, math.inf, (0, 30), Scale(jnp.log1p, jnp.expm1), closed=(True, False))


class HuserOpitzThibaud(ScaleMixture):
    """Model 2, equation (14): P(R > r) = exp(−γ (r^β − 1) / β) for r ≥ 1.

    Asymptotically dependent at β = 0, where R is Pareto, and independent for β > 0.
    """

    name = "hot"
    title = "Huser–Opitz–Thibaud, Model 2"
    transition = Transition("beta", 0.0, False, (0.0, 0.5, 1.5, 4.0), regular_above=math.inf)

    beta: Any = parameter(1.0, _BETA)
    gamma: Any = parameter(1.0, positive(1e-3, 300))

    def log_scale_of_exponential(self, e: Array) -> Array:
        return e / self.gamma * logrel(self.beta / self.gamma * e)

    def tail(self) -> Tail:
        return Tail(weibull=self.beta, pareto=self.gamma)


class HuserOpitzThibaudGpd(ScaleMixture):
    """Model 1, equation (13): R is generalised Pareto with shape ξ. Asymptotically dependent for ξ > 0."""

    name = "hot-gpd"
    title = "Huser–Opitz–Thibaud, Model 1"
    transition = Transition("xi", 0.0, True, (-1.5, -0.7, -0.3, 0.0, 0.3, 0.8), regular_above=-0.5)

    xi: Any = parameter(0.0, Domain(-math.inf, math.inf, (-10, 3), LINEAR))

    def log_scale_of_exponential(self, e: Array) -> Array:
        return fast_log(e * exprel(jnp.minimum(self.xi * e, 300)))

    def tail(self) -> Tail:
        weibull = jnp.select([self.xi > 0, self.xi == 0], [0.0, 1.0], jnp.inf)
        return Tail(weibull, 1 / jnp.where(self.xi > 0, self.xi, 1.0))
