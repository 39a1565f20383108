"""Huser–Wadsworth models whose latent field is inverted max-stable (their Examples 2 and 3)."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import PairModel
from jaxtail.models.extremal_functions import sample_max_stable
from jaxtail.models.huser_wadsworth import DELTA, TRANSITION, ExponentialSum
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics import normal
from jaxtail.numerics.beta import incomplete_beta
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.quadrature import evaluated_once, log_integral
from jaxtail.parameters import parameter, positive
from jaxtail.space.correlation import Correlation, PowerVariogram, Unstructured


def _log(value: Array) -> Array:
    return fast_log(jnp.maximum(value, 1e-100))


class InvertedPair(PairLaw):
    """W has unit exponential margins and joint survival function exp(−ℓ(w))."""

    margin: ExponentialSum

    def slopes(self, w: Array, rho: Array) -> tuple[Array, Array]:
        """The two partial derivatives of ℓ, whose sum weighted by w is ℓ; and minus its cross derivative."""
        raise NotImplementedError

    def _latent(self, x: Array, ceiling: Array, rho: Array, t: Array) -> tuple[Array, ...]:
        w, log_density = self.margin.latent(x, ceiling, t)
        w = evaluated_once(jnp.maximum(w, 1e-40))
        slopes, cross = self.slopes(w, rho)
        return w, slopes, cross, jnp.sum(w * slopes, axis=0), log_density

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        def log_f(t: Array) -> Array:
            w, slopes, cross, exponent, log_density = self._latent(x, x.min(), rho, t)
            one = _log(1 - slopes[0] * jnp.exp(w[0] - exponent)) - w[0]
            return log_density + jnp.where(both, _log(slopes[0] * slopes[1] + cross) - exponent, one)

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


class DirichletPair(InvertedPair):
    alpha: Array
    beta: Array

    def swapped(self, swap: Array) -> PairLaw:
        return DirichletPair(
            self.margin, jnp.where(swap, self.beta, self.alpha), jnp.where(swap, self.alpha, self.beta)
        )

    def slopes(self, w: Array, rho: Array) -> tuple[Array, Array]:
        a, b = self.alpha, self.beta
        total = a * w[1] + b * w[0]
        lower, upper, front = incomplete_beta(a, b, a * w[1] / total, b * w[0] / total)
        return jnp.stack([upper + front / a, lower + front / b]), front * (a + b) / total


def _semivariogram(rho: Array) -> Array:
    return -jnp.log(jnp.maximum(rho, 1e-100))


class HuslerReissPair(InvertedPair):
    def slopes(self, w: Array, rho: Array) -> tuple[Array, Array]:
        a = jnp.sqrt(2 * _semivariogram(rho))
        shift = fast_log(w[0] / w[1]) / a
        scores = jnp.stack([a / 2 + shift, a / 2 - shift])
        return jnp.exp(normal.log_cdf(scores)), jnp.exp(normal.log_pdf(scores[0])) / (a * w[1])


class InvertedLatent(PairModel):
    transition = TRANSITION
    singular_at_ties = True

    delta: Any = parameter(0.5, DELTA)

    def pair_law(self) -> InvertedPair:
        raise NotImplementedError

    def latent_sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        """The max-stable field, on the unit Fréchet scale."""
        raise NotImplementedError

    def mixing(self) -> ExponentialSum:
        return ExponentialSum.of(self.delta)

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        field_key, mixing_key = jax.random.split(key)
        r = jax.random.exponential(mixing_key, (rows, 1))
        return self.mixing().cdf(self.delta * r + (1 - self.delta) / self.latent_sample(field_key, rows, coords))

    def is_asymptotically_dependent(self) -> Array:
        return jnp.asarray(self.delta > 0.5)

    def pair_limits(self, rho: Array) -> tuple[Array, Array]:
        latent_eta = 1 / self.pair_law().slopes(jnp.ones(2), rho)[0].sum()
        delta = jnp.maximum(self.delta, 0.5)
        chi = (2 * delta - 1) / (1 - (1 - delta) * (1 + latent_eta))  # Equation (14).
        return chi, jnp.clip(self.delta / (1 - self.delta), latent_eta, 1)


class HuserWadsworthDirichlet(InvertedLatent):
    """The asymmetric bivariate model of Huser and Wadsworth (2019, section 4.2): W is inverted Dirichlet."""

    name = "hw-dirichlet"
    title = "Huser–Wadsworth, inverted Dirichlet"

    alpha: Any = parameter(1.0, positive(0.01, 100))
    beta: Any = parameter(1.0, positive(0.01, 100))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def pair_law(self) -> InvertedPair:
        return DirichletPair(self.mixing(), self.alpha, self.beta)

    def latent_sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        shapes = jnp.array([self.alpha, self.beta])

        def draw(key: Array, site: Array) -> Array:
            logs = jax.random.loggamma(key, shapes + (jnp.arange(2) == site), (rows, 2)) - jnp.log(shapes)
            return jnp.exp(logs - logs[:, site, None])

        return sample_max_stable(key, draw, rows, 2)


class HuserWadsworthBrownResnick(InvertedLatent):
    """W is an inverted Brown–Resnick field with semivariogram (h / range)^smooth. It is fitted pairwise."""

    name = "hw-inverted-brown-resnick"
    title = "Huser–Wadsworth, inverted Brown–Resnick"

    correlation: Correlation = field(default=PowerVariogram(), kw_only=True)

    def pair_law(self) -> InvertedPair:
        return HuslerReissPair(self.mixing())

    def latent_sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        assert isinstance(self.correlation, PowerVariogram)
        variogram = self.correlation.semivariogram(coords)
        covariance = variogram[0] + variogram[0, :, None] - variogram
        root = jnp.linalg.cholesky(covariance + 1e-12 * covariance.max() * jnp.eye(len(covariance)))

        def draw(key: Array, site: Array) -> Array:
            gaussian = jax.random.normal(key, (rows, len(root))) @ root.T
            return jnp.exp(gaussian - gaussian[:, site, None] - variogram[site])

        return sample_max_stable(key, draw, rows, len(root))
