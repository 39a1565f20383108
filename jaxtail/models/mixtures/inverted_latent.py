"""Huser–Wadsworth models whose latent field is inverted max-stable (their Examples 2 and 3)."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import PairModel
from jaxtail.models.copula import pair_correlation
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.bivariate import Dirichlet
from jaxtail.models.max_stable.fields import BrownResnick
from jaxtail.models.max_stable.stable_tail import StableTail
from jaxtail.models.mixtures.huser_wadsworth import DELTA, TRANSITION, ExponentialSum
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics.elementary import at_least, evaluated_once, fast_log
from jaxtail.numerics.quadrature import log_integral
from jaxtail.parameters import parameter, positive
from jaxtail.space.correlation import Correlation, Unstructured
from jaxtail.space.stationary import PowerVariogram


def _log(value: Array) -> Array:
    return fast_log(jnp.maximum(value, 1e-100))


class InvertedPair(PairLaw):
    """W has unit exponential margins and joint survival function exp(−ℓ(w))."""

    margin: ExponentialSum
    tail: StableTail

    def swapped(self, swap: Array) -> PairLaw:
        return InvertedPair(self.margin, self.tail.swapped(swap))

    def _latent(self, x: Array, ceiling: Array, rho: Array, t: Array) -> tuple[Array, ...]:
        w, log_density = self.margin.latent(x, ceiling, t)
        w = evaluated_once(at_least(w, 1e-40))
        by_x, by_y, cross = self.tail.slopes(w[0], w[1], rho)
        return w, by_x, by_x * by_y + cross, w[0] * by_x + w[1] * by_y, log_density

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        def log_f(t: Array) -> Array:
            w, slope, density, exponent, log_density = self._latent(x, x.min(), rho, t)
            one = _log(1 - slope * jnp.exp(w[0] - exponent)) - w[0]
            return log_density + jnp.where(both, _log(density) - exponent, one)

        return log_integral(log_f, nodes) - (1 + both) * jnp.log1p(-self.margin.delta)

    def log_cdf(self, x: Array, rho: Array, nodes: int) -> Array:
        def log_f(t: Array) -> Array:
            w, _, _, exponent, log_density = self._latent(x, x.min(), rho, t)
            return log_density + _log(jnp.expm1(-exponent) - jnp.expm1(-w).sum(axis=0))

        return log_integral(log_f, nodes)

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        def log_f(t: Array) -> Array:
            *_, exponent, log_density = self._latent(x, x.max(), rho, t)
            return log_density - exponent

        return jnp.logaddexp(log_integral(log_f, nodes), self.margin.log_mass_above(x.max()))


class InvertedLatent(PairModel):
    transition = TRANSITION
    singular_at_ties = True

    delta: Any = parameter(0.5, DELTA)

    def latent(self) -> MaxStable:
        """The field that is inverted."""
        raise NotImplementedError

    def pair_law(self) -> InvertedPair:
        return InvertedPair(self.mixing(), self.latent().pair_tail())

    def mixing(self) -> ExponentialSum:
        return ExponentialSum.of(self.delta)

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        field_key, mixing_key = jax.random.split(key)
        r = jax.random.exponential(mixing_key, (rows, 1))
        w = jnp.exp(-self.latent().log_frechet_sample(field_key, rows, coords))
        return self.mixing().cdf(self.delta * r + (1 - self.delta) * w)

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.delta > 0.5)

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        latent_eta = 1 / self.latent().pair_coefficients(pair_correlation(self, coords))
        delta = jnp.maximum(self.delta, 0.5)
        chi = (2 * delta - 1) / (1 - (1 - delta) * (1 + latent_eta))  # Equation (14).
        return chi, jnp.clip(self.delta / (1 - self.delta), latent_eta, 1)


class HuserWadsworthDirichlet(InvertedLatent):
    """The asymmetric bivariate model of Huser and Wadsworth (2019, section 4.2): W is inverted Dirichlet.

    Attributes:
        delta: δ, as in `HuserWadsworth`. The sites are asymptotically dependent for δ > 1/2.
        alpha: The first variable's Dirichlet parameter, above 0.
        beta: The second's. The pair is symmetric when the two are equal.
        correlation: A placeholder, as the model is for two variables with no sites.
    """

    name = "hw-dirichlet"
    title = "Huser–Wadsworth, inverted Dirichlet"

    alpha: Any = parameter(1.0, positive(0.01, 100))
    beta: Any = parameter(1.0, positive(0.01, 100))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def latent(self) -> MaxStable:
        return Dirichlet(self.alpha, self.beta)


class HuserWadsworthBrownResnick(InvertedLatent):
    """The Huser–Wadsworth model in which W is an inverted Brown–Resnick field. It is fitted pairwise.

    Attributes:
        delta: δ, as in `HuserWadsworth`. The sites are asymptotically dependent for δ > 1/2.
        correlation: The semivariogram of W, by default (h / range)^smooth.
    """

    name = "hw-inverted-brown-resnick"
    title = "Huser–Wadsworth, inverted Brown–Resnick"

    correlation: Correlation = field(default=PowerVariogram(), kw_only=True)

    def latent(self) -> MaxStable:
        return BrownResnick(correlation=self.correlation)
