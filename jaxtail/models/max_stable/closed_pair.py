"""Pairs whose copula has a closed form: max-stable ones, and their inversions."""

import jax.numpy as jnp
from jax import Array

from jaxtail.integration.mixing import Mixing
from jaxtail.models.max_stable.stable_tail import StableTail
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics.elementary import fast_log, floored_log

Derivatives = tuple[Array, Array, Array, Array]


class UniformMargin(Mixing):
    lower_end = 0.0

    def cdf(self, x: Array) -> Array:
        return jnp.clip(x, 0, 1)

    def log_pdf(self, x: Array) -> Array:
        return jnp.where((x < 0) | (x > 1), -jnp.inf, 0.0)

    def quantile(self, u: Array) -> Array:
        return u


class ClosedPair(PairLaw):
    def derivatives(self, u: Array, v: Array, rho: Array) -> Derivatives:
        """C, ∂C/∂u, ∂C/∂v and the density."""
        raise NotImplementedError

    def prepared(self, u: Array) -> Array:
        """What `log_density` takes in place of u: the part of its work that a site's pairs share."""
        return u

    def log_density(self, x: Array, y: Array, rho: Array) -> Array:
        return floored_log(self.derivatives(x, y, rho)[3])

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        _, by_first, _, density = self.derivatives(x[0], x[1], rho)
        return floored_log(jnp.where(both, density, by_first))

    def log_cdf(self, x: Array, rho: Array, nodes: int) -> Array:
        return floored_log(self.derivatives(x[0], x[1], rho)[0])

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        # These laws are positively associated, which bounds what rounding can do.
        return jnp.log(jnp.maximum(1 - x.sum() + self.derivatives(x[0], x[1], rho)[0], jnp.prod(1 - x)))


class MaxStablePair(ClosedPair):
    """C(u, v) = exp(−ℓ(−log u, −log v))."""

    tail: StableTail

    def swapped(self, swap: Array) -> "MaxStablePair":
        return type(self)(self.margin, self.tail.swapped(swap))

    def prepared(self, u: Array) -> Array:
        return -fast_log(u)

    def log_density(self, x: Array, y: Array, rho: Array) -> Array:
        by_x, by_y, cross = self.tail.slopes(x, y, rho)
        return x * (1 - by_x) + y * (1 - by_y) + floored_log(by_x * by_y + cross)

    def _max_stable(self, u: Array, v: Array, rho: Array) -> Derivatives:
        x, y = -fast_log(u), -fast_log(v)
        by_x, by_y, cross = self.tail.slopes(x, y, rho)
        cdf = jnp.exp(-x * by_x - y * by_y)
        return cdf, cdf * by_x / u, cdf * by_y / v, cdf * (by_x * by_y + cross) / (u * v)

    def derivatives(self, u: Array, v: Array, rho: Array) -> Derivatives:
        return self._max_stable(u, v, rho)

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        w = -jnp.log(x)
        return jnp.log(jnp.maximum(jnp.sum(1 - x) + jnp.expm1(-self.tail.value(w[0], w[1], rho)), jnp.prod(1 - x)))


class InvertedMaxStablePair(MaxStablePair):
    """The law of (1 − U, 1 − V) for a max-stable (U, V)."""

    def prepared(self, u: Array) -> Array:
        return -fast_log(1 - u)

    def derivatives(self, u: Array, v: Array, rho: Array) -> Derivatives:
        survival, by_u, by_v, density = self._max_stable(1 - u, 1 - v, rho)
        return u + v - 1 + survival, 1 - by_u, 1 - by_v, density

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        w = -jnp.log1p(-x)
        return -self.tail.value(w[0], w[1], rho)
