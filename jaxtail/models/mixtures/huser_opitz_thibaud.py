"""The two bridging models of Huser, Opitz and Thibaud (2017, section 3.2)."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Transition
from jaxtail.models.mixtures.scale_mixture import ScaleMixture, Tail
from jaxtail.numerics.elementary import exprel, fast_log, logrel
from jaxtail.parameters import LINEAR, LOG1P, Domain, parameter, positive

_BETA = Domain(0, math.inf, (0, 30), LOG1P, closed=(True, False))


class HuserOpitzThibaud(ScaleMixture):
    """Model 2 of Huser, Opitz and Thibaud (2017), a scale mixture that spans both dependence classes.

    A Gaussian field is multiplied by R, where P(R > r) = exp(−γ (r^β − 1) / β) for r ≥ 1: their equation (14).

    Attributes:
        beta: β. The sites are asymptotically dependent at β = 0, where R is Pareto, and independent for β > 0.
        gamma: γ, above 0. With a larger one, R varies less.
        correlation: How the Gaussian field's correlation falls with distance.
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
    """Model 1 of Huser, Opitz and Thibaud (2017), a scale mixture that spans both dependence classes.

    A Gaussian field is multiplied by a generalised Pareto variable R: their equation (13).

    Attributes:
        xi: The shape ξ of R. The sites are asymptotically dependent for ξ > 0.
        correlation: How the Gaussian field's correlation falls with distance.
    """

    name = "hot-gpd"
    title = "Huser–Opitz–Thibaud, Model 1"
    transition = Transition("xi", 0.0, True, (-1.5, -0.7, -0.3, 0.0, 0.3, 0.8), regular_above=-0.5)

    xi: Any = parameter(0.0, Domain(-math.inf, math.inf, (-10, 3), LINEAR))

    def log_scale_of_exponential(self, e: Array) -> Array:
        return fast_log(e * exprel(jnp.minimum(self.xi * e, 300)))

    def tail(self) -> Tail:
        weibull = jnp.select([self.xi > 0, self.xi == 0], [0.0, 1.0], jnp.inf)
        return Tail(weibull, 1 / jnp.where(self.xi > 0, self.xi, 1.0))
