"""Bivariate stable tail dependence functions ℓ(x, y) = V(1/x, 1/y), given by their derivatives."""

import jax.numpy as jnp
from jax import Array

from jaxtail.numerics import normal
from jaxtail.numerics.beta import incomplete_beta, student
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.trees import Pytree
from jaxtail.space.correlation import semivariogram_of

Slopes = tuple[Array, Array, Array]


class StableTail(Pytree):
    """`rho` is the pair's entry of the model's correlation matrix."""

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        """∂ℓ/∂x, ∂ℓ/∂y and −∂²ℓ/∂x∂y, for positive x and y."""
        raise NotImplementedError

    def value(self, x: Array, y: Array, rho: Array) -> Array:
        by_x, by_y, _ = self.slopes(x, y, rho)
        return x * by_x + y * by_y

    def swapped(self, swap: Array) -> "StableTail":
        """With the two sites exchanged, if `swap`."""
        return self


def husler_reiss_slopes(x: Array, y: Array, semivariogram: Array) -> Slopes:
    a = jnp.sqrt(2 * jnp.maximum(semivariogram, 1e-30))
    shift = fast_log(ratio := x / y) * (1 / a)
    first, second = a / 2 + shift, a / 2 - shift
    # The two densities differ by the ratio. The larger is computed, since the other may underflow.
    larger = jnp.exp(normal.log_pdf(a / 2 - jnp.abs(shift)))
    at_first, at_second = jnp.where(shift < 0, larger, larger * (y / x)), jnp.where(shift < 0, larger * ratio, larger)
    return normal.cdf_from_density(first, at_first), normal.cdf_from_density(second, at_second), at_first / (a * y)


class VariogramTail(StableTail):
    """Hüsler–Reiss, for a field described by its semivariogram."""

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        return husler_reiss_slopes(x, y, semivariogram_of(rho))


class GeometricTail(StableTail):
    """Hüsler–Reiss, with semivariogram σ²(1 − ρ)."""

    sigma2: Array

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        return husler_reiss_slopes(x, y, self.sigma2 * (1 - rho))


class SchlatherTail(StableTail):
    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        inverse = 1 / jnp.sqrt((x - y) ** 2 + 2 * (1 - rho) * x * y)
        cross = (1 - rho) * (1 + rho) * x * y * inverse**3 / 2
        return (1 + (x - rho * y) * inverse) / 2, (1 + (y - rho * x) * inverse) / 2, cross


class ExtremalTTail(StableTail):
    df: Array

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        ratio = jnp.exp(jnp.clip(fast_log(x / y) / self.df, -100, 100))
        gain = jnp.sqrt((self.df + 1) / ((1 - rho) * (1 + rho)))
        by_x, density = student(gain * (ratio - rho), self.df + 1)
        return by_x, student(gain * (1 / ratio - rho), self.df + 1)[0], density * gain * ratio / (self.df * y)


class LogisticTail(StableTail):
    """Asymmetric unless both weights are 1."""

    alpha: Array
    first: Array
    second: Array

    def swapped(self, swap: Array) -> StableTail:
        first, second = jnp.where(swap, self.second, self.first), jnp.where(swap, self.first, self.second)
        return LogisticTail(self.alpha, first, second)

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        p, q = jnp.maximum(self.first, 1e-100) * x, jnp.maximum(self.second, 1e-100) * y
        odds = fast_log(p / q) / self.alpha
        log_p, log_q = -jnp.logaddexp(0, -odds), -jnp.logaddexp(0, odds)
        by_x, by_y = self.first * jnp.exp((1 - self.alpha) * log_p), self.second * jnp.exp((1 - self.alpha) * log_q)
        return 1 - self.first + by_x, 1 - self.second + by_y, (1 / self.alpha - 1) * by_x * jnp.exp(log_q) / y


class DirichletTail(StableTail):
    alpha: Array
    beta: Array

    def swapped(self, swap: Array) -> StableTail:
        return DirichletTail(jnp.where(swap, self.beta, self.alpha), jnp.where(swap, self.alpha, self.beta))

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        a, b = self.alpha, self.beta
        total = a * y + b * x
        lower, upper, front = incomplete_beta(a, b, a * y / total, b * x / total)
        return upper + front / a, lower + front / b, front * (a + b) / total
