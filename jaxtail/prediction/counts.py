"""The chance that at least k sites exceed their levels, given all that the sites share.

The Gaussian field is split into a shared part and independent noise at each site. Given the shared part
and the mixing variable, the count is a sum of independent indicators, whose tail is exact. That sums over
every choice of k sites at once, which no sampler could do when dependence is weak.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxtail.integration.mixing import Mixing
from jaxtail.numerics import normal
from jaxtail.numerics.elementary import fast_log

JITTER = 1e-8  # lets fields that are singular to rounding be factorised


def independent_variances(correlation: Array) -> Array:
    """A large diagonal that can be taken from the matrix and leave it positive definite."""
    identity = jnp.eye(len(correlation))

    def grow(_: int, variances: Array) -> Array:
        precision = cho_solve((jnp.linalg.cholesky(correlation - jnp.diag(variances)), True), identity)
        deviations = jnp.diag(precision) ** -0.5
        # By diagonal dominance twice this step is still safe.
        return variances + 0.5 * deviations / (jnp.abs(precision) @ deviations)

    return lax.fori_loop(0, 12, grow, jnp.zeros(len(correlation)))


def count_tail(chances: Array, k: Array) -> Array:
    """P(at least k successes) for independent trials along the first axis. Nothing cancels, however small."""
    certain = jnp.ones_like(chances[:1])

    def add(tails: Array, chance: Array) -> tuple[Array, None]:
        return tails + chance * (jnp.concatenate([certain, tails[:-1]]) - tails), None

    return lax.scan(add, jnp.zeros_like(chances), chances)[0][k - 1]


class CountEvent(NamedTuple):
    """The event as a function of standard normal scores: one for the mixing variable, then the shared field's."""

    mixing: Mixing
    x: Array
    k: Array
    root: Array
    noise: Array

    @classmethod
    def of(cls, mixing: Mixing, correlation: Array, u: Array, k: Array) -> Self:
        correlation = (correlation + JITTER * jnp.eye(len(u))) / (1 + JITTER)
        variances = independent_variances(correlation)
        root = jnp.linalg.cholesky(correlation - jnp.diag(variances))
        return cls(mixing, mixing.quantile(u), k, root, jnp.sqrt(variances))

    @property
    def ceiling(self) -> Array:
        """The event is certain once the mixing variable alone passes this level."""
        return jnp.sort(self.x)[self.k - 1]

    def log_chance(self, scores: Array) -> Array:
        """For scores of shape (1 + sites, points). Its mean omits the mixing variable's mass above `ceiling`."""
        lower, upper = normal.log_cdf(scores[0]), normal.log_cdf(-scores[0])
        z, _, log_density = self.mixing.to_gaussian(self.x, self.ceiling, lower - upper)
        chances = jnp.exp(normal.log_cdf((self.root @ scores[1:] - z) / self.noise[:, None]))
        tail = count_tail(chances, self.k)
        log_tail = jnp.where(tail < 1e-300, -1e30, fast_log(jnp.maximum(tail, 1e-300)))
        # The score stands for a logistic coordinate, which is not every family's law.
        return log_tail + (log_density - lower - upper if self.mixing.is_random else 0)
