"""The chance that at least k sites of a Gaussian field model exceed, given all that the sites share.

The Gaussian field is split into a shared part and independent noise at each site. Given the shared part and the mixing
variable, the count is a sum of independent indicators, whose tail is exact. That sums over every choice of k sites at
once, which no sampler of rows could do when dependence is weak. Importance sampling averages over what is shared.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxtail.integration.mixing import Mixing
from jaxtail.models.joint_risk.chance import LogChance
from jaxtail.numerics import normal
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.importance import Effort, Proposal, integrate

JITTER = 1e-8  # lets fields that are singular to rounding be factorised
_RADII = np.r_[np.arange(0, 9, 0.5), np.geomspace(9, 36, 6)]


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
    """The event as a function of standard normal draws: one for the mixing variable, then the shared field's."""

    mixing: Mixing
    x: Array  # the levels, on the model's own scale
    k: Array
    root: Array  # of the shared field's covariance
    noise: Array  # the standard deviation of each site's own part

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

    def log_chance(self, normals: Array) -> Array:
        """For normals of shape (1 + sites, points). Its mean omits the mixing variable's mass above `ceiling`."""
        lower = normal.log_cdf(normals[0])
        upper = normal.log_cdf(-normals[0])
        z, _, log_density = self.mixing.to_gaussian(self.x, self.ceiling, lower - upper)
        chances = jnp.exp(normal.log_cdf((self.root @ normals[1:] - z) / self.noise[:, None]))
        tail = count_tail(chances, self.k)
        log_tail = jnp.where(tail < 1e-300, -1e30, fast_log(jnp.maximum(tail, 1e-300)))
        # The first normal stands for a logistic coordinate, which is not every family's law.
        return log_tail + (log_density - lower - upper if self.mixing.is_random else 0)

    def first_proposal(self, key: Array) -> Proposal:
        """The likeliest point on each of many rays, which lift about k sites around a site, and the mixing variable."""
        sites = len(self.x)
        count = min(max(8 * sites, 32), max(320, 2 * sites))
        turn, home = np.divmod(np.arange(count), sites)
        covariance = self.root @ self.root.T + jnp.diag(self.noise**2)
        # Every other turn strays from the nearest sites, as separate groups can exceed together.
        closeness = covariance[home] + (0.01 + 0.3 * (turn % 2))[:, None] * jax.random.uniform(key, (count, sites))
        lifted = closeness >= jnp.sort(closeness, axis=1)[:, sites - self.k, None]
        weights = lifted / jnp.maximum(lifted @ jnp.abs(covariance), 1.0)
        field = weights @ self.root
        field /= jnp.linalg.norm(field, axis=1, keepdims=True) + 1e-100
        angles = np.pi / 2 * (turn + home / sites) / (count / sites) * self.mixing.is_random
        rays = jnp.column_stack([np.sin(angles), np.cos(angles)[:, None] * field])
        heights = lax.map(lambda radius: self.log_chance(radius * rays.T) - radius**2 / 2, jnp.asarray(_RADII))
        centres = jnp.asarray(_RADII)[heights.argmax(axis=0), None] * rays
        return Proposal(centres, jax.nn.softmax(heights.max(axis=0) / 2))


def by_shared_field(model: Any, key: Array, u: Array, k: Array, coords: Array | None, effort: Effort) -> LogChance:
    event = CountEvent.of(model.mixing(), model.correlation.matrix(coords), u, k)
    start_key, sampling_key = jax.random.split(key)
    start = event.first_proposal(start_key)
    log_certain = event.mixing.log_mass_above(event.ceiling)
    found = integrate(sampling_key, lambda draws: event.log_chance(draws.normals), start, effort, log_certain)
    return LogChance(jnp.minimum(found.log_value, 0), found.relative_se)
