"""The bivariate model of Wadsworth et al. (2017), as Huser and Wadsworth (2019, Example 3) describe it.

X = R (V, 1 − V) / max(V, 1 − V), with R generalised Pareto and V symmetric Beta. So X is (R, RS) or
(RS, R) with equal chance, where S in (0, 1) is the smaller of V and 1 − V over the larger.
"""

import math
from collections.abc import Callable
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.integration.mixing import Mixing
from jaxtail.models.base import PairModel, Transition
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics.beta import log_beta
from jaxtail.numerics.elementary import exprel, fast_log, logrel
from jaxtail.numerics.quadrature import unit_rule
from jaxtail.numerics.roots import newton_root
from jaxtail.parameters import LINEAR, Domain, parameter, positive
from jaxtail.space.correlation import Correlation, Unstructured

_POINTS, _WEIGHTS = unit_rule(120)


class RadialMargin(Mixing):
    lower_end = 0.0

    xi: Array
    alpha: Array

    def _hazard(self, r: Array) -> Array:
        inside = self.xi * r > -1 + 1e-15
        safe = jnp.where(inside, r, 0.0)
        return jnp.where(inside, safe * logrel(self.xi * safe), 1e4)

    def radius_survival(self, r: Array) -> Array:
        return jnp.exp(-self._hazard(r))

    def radius_pdf(self, r: Array) -> Array:
        return jnp.exp(-(1 + self.xi) * self._hazard(r))

    def radius_at(self, hazard: Array) -> Array:
        return hazard * exprel(self.xi * hazard)

    def ratio_pdf(self, s: Array) -> Array:
        alpha = self.alpha
        return 2 * jnp.exp((alpha - 1) * fast_log(s) - 2 * alpha * fast_log(1 + s) - log_beta(alpha, alpha))

    def over_ratio(self, f: Callable[[Array], Array], low: Array, high: Array | float) -> Array:
        """E f(S) over low < S < high. `f` gets the points along a new last axis."""
        width = jnp.maximum(high - low, 0)
        s = jnp.maximum(low[..., None] + width[..., None] * _POINTS, 1e-100)
        return width * ((f(s) * self.ratio_pdf(s)) @ _WEIGHTS)

    def lowest_ratio(self, x: Array) -> Array:
        """Under this, x / S is past the end of a bounded radius."""
        return jnp.clip(-self.xi * x, 0, 1)

    def survival(self, x: Array) -> Array:
        smaller = self.over_ratio(lambda s: self.radius_survival(x[..., None] / s), self.lowest_ratio(x), 1.0)
        return (self.radius_survival(x) + smaller) / 2

    def smaller_pdf(self, x: Array, low: Array) -> Array:
        """The density of RS at x, from S over `low`."""
        low = jnp.maximum(low, self.lowest_ratio(x))
        return self.over_ratio(lambda s: self.radius_pdf(x[..., None] / s) / s, low, 1.0)

    def cdf(self, x: Array) -> Array:
        return jnp.where(x <= 0, 0, 1 - self.survival(jnp.clip(x, 0, 1e100)))

    def log_pdf(self, x: Array) -> Array:
        return jnp.where(x < 0, -jnp.inf, jnp.log((self.radius_pdf(x) + self.smaller_pdf(x, jnp.zeros_like(x))) / 2))

    def quantile(self, u: Array) -> Array:
        hazard = -jnp.log1p(-u)
        return self.radius_at(jnp.exp(newton_root(_hazard_gap, 7, (self, hazard), lax.stop_gradient(jnp.log(hazard)))))


def _hazard_gap(arguments: tuple[RadialMargin, Array], log_radius_hazard: Array) -> Array:
    margin, hazard = arguments
    return jnp.log(-jnp.log(margin.survival(margin.radius_at(jnp.exp(log_radius_hazard)))) / hazard)


class RadialPair(PairLaw):
    margin: RadialMargin

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        law, larger = self.margin, x.max()
        density = law.radius_pdf(larger) * law.ratio_pdf(x.min() / larger) / larger
        leading = law.radius_pdf(x[0]) * law.over_ratio(jnp.ones_like, jnp.zeros(()), x[1] / larger)
        return jnp.log(jnp.where(both, density, leading + law.smaller_pdf(x[0], x[0] / larger)) / 2)

    def _survival(self, x: Array) -> Array:
        law, smaller, larger = self.margin, x.min(), x.max()
        ratio = smaller / larger

        def beyond(level: Array, high: Array | float) -> Array:
            return law.over_ratio(lambda s: law.radius_survival(level / s), law.lowest_ratio(level), high)

        by_radius = law.radius_survival(larger) * law.over_ratio(jnp.ones_like, ratio, 1.0)
        return (beyond(larger, 1.0) + beyond(smaller, ratio) + by_radius) / 2

    def log_cdf(self, x: Array, rho: Array, nodes: int) -> Array:
        return jnp.log1p(self._survival(x) - self.margin.survival(x).sum())

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        return jnp.log(self._survival(x))


class Wadsworth(PairModel):
    """The bivariate model of Wadsworth et al. (2017): a GPD(ξ) radius times a Beta(α, α) direction.

    Attributes:
        xi: ξ, above −1. The pair is asymptotically dependent for ξ > 0.
        alpha: α, above 0. With a larger one, the two values lie closer together.
        correlation: A placeholder, as the model is for two variables with no sites.
    """

    name = "wadsworth"
    title = "Wadsworth et al. (2017)"
    transition = Transition("xi", 0.0, True, (-0.6, -0.3, 0.0, 0.3, 0.7), regular_above=-0.9)

    xi: Any = parameter(0.0, Domain(-1, math.inf, (-0.9, 3), LINEAR))
    alpha: Any = parameter(1.0, positive(0.15, 100))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def mixing(self) -> RadialMargin:
        return RadialMargin(self.xi, self.alpha)

    def pair_law(self) -> PairLaw:
        return RadialPair(self.mixing())

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        radius_key, angle_key = jax.random.split(key)
        margin, logs = self.mixing(), jax.random.loggamma(angle_key, self.alpha, (rows, 2))
        radius = margin.radius_at(jax.random.exponential(radius_key, (rows, 1)))
        return lax.map(margin.cdf, radius * jnp.exp(logs - logs.max(axis=1, keepdims=True)), batch_size=min(rows, 4096))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.xi > 0)

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        power = 1 / jnp.where(self.xi > 0, self.xi, 1.0)
        moment = self.mixing().over_ratio(lambda s: s**power, jnp.zeros(()), 1.0)
        return jnp.where(self.xi > 0, 2 * moment / (1 + moment), 0), 1 / (1 - jnp.minimum(self.xi, 0))
