"""The margin of R·W, which has no closed form, as a table built once for each value of the parameters."""

import math
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.integration.mixing import GaussianScale, Mixing
from jaxtail.numerics import normal
from jaxtail.numerics.elementary import fast_log, is_single, softplus
from jaxtail.numerics.hermite import hermite
from jaxtail.numerics.trees import cast

# Roughly the log odds of |X| at each knot, densest where data are.
_KNOTS = 2 + 4 * np.sinh(np.linspace(-2.1, 2.85, 72))
# Each knot integrates over t around its own place, where a steep law has a sharp edge.
_GRID = np.linspace(-5.4, 5.4, 200)
_OFFSETS, _WIDTHS = 0.6 * np.sinh(_GRID), 0.6 * np.cosh(_GRID) * (_GRID[1] - _GRID[0])


class ScaleLaw(Protocol):
    def log_scale(self, t: Array) -> tuple[Array, Array]: ...


class ScaleMargin(Mixing):
    law: ScaleLaw
    log_x: Array
    odds: Array  # the log odds that |X| ≤ x, with two derivatives in log x
    density: Array  # the log density, likewise

    @classmethod
    def tabulate(cls, law: ScaleLaw) -> Self:
        knots = jnp.asarray(_KNOTS)
        half_normal = -normal.quantile_of_log(-softplus(knots) - math.log(2))
        log_x = lax.stop_gradient(law.log_scale(knots)[0] + jnp.log(half_normal))
        log_r, log_density = law.log_scale(jnp.asarray(_KNOTS[:, None] + _OFFSETS))
        a = jnp.exp(jnp.clip(log_x[:, None] - log_r, -200, 3.5))
        bell, bend = 2 * a * jnp.exp(normal.log_pdf(a)), 1 - a * a
        above = 2 * jnp.exp(normal.log_cdf(-a))
        below = jnp.where(a < 0.01, bell * (1 + a * a / 3 * (1 + a * a / 5)), 1 - above)
        terms = below, above, bell, bell * bend, bell * (bend * bend - 2 * a * a)
        # One product of matrices each: stacked and summed, their derivatives take ten times as long.
        below, above, d1, d2, d3 = (term * jnp.exp(log_density) @ _WIDTHS for term in terms)
        # The grid resolves the smaller tail, whose mass is near the knot, but not the bulk of the law.
        below, above = jnp.where(above < 0.5, 1 - above, below), jnp.where(above < 0.5, above, 1 - below)
        slope = d1 / (below * above)
        odds = jnp.stack([jnp.log(below / above), slope, slope * (d2 / d1 + slope * (below - above))], axis=1)
        density = jnp.stack([jnp.log(d1 / 2) - log_x, d2 / d1 - 1, d3 / d1 - (d2 / d1) ** 2], axis=1)
        return cls(law, log_x, odds, density)

    def cdf(self, x: Array) -> Array:
        tail = jax.nn.sigmoid(-hermite(self.log_x, self.odds, _log_size(x))) / 2
        return jnp.where(x > 0, 1 - tail, tail)

    def log_pdf(self, x: Array) -> Array:
        return hermite(self.log_x, self.density, _log_size(x))

    def quantile(self, u: Array) -> Array:
        odds, slope, curvature = self.odds.T
        inverse = jnp.stack([self.log_x, 1 / slope, -curvature / slope**3], axis=1)
        wanted = jnp.log(jnp.maximum(jnp.abs(u - 0.5), 1e-12) / jnp.minimum(u, 1 - u))
        return jnp.where(u < 0.5, -1, 1) * jnp.exp(hermite(odds, inverse, wanted))

    def to_gaussian(self, x: Array, ceiling: Array, t: Array) -> GaussianScale:
        # A law may be a user's, and is given float64 whatever the kernel uses.
        log_r, log_density = cast(cast(self.law, float).log_scale(t.astype(float)), t.dtype)
        z = jnp.clip(x[:, None] * jnp.exp(-jnp.maximum(log_r, -50 if is_single(t) else -200)), -1e6, 1e6)
        return GaussianScale(z, jnp.broadcast_to(-log_r, z.shape), log_density)

    def from_gaussian(self, z: Array, ceiling: Array, t: Array) -> Array:
        return z * jnp.exp(self.law.log_scale(t)[0])


def _log_size(x: Array) -> Array:
    return jnp.where(jnp.isnan(x), jnp.nan, fast_log(jnp.clip(jnp.abs(x), 1e-300, 1e300)))
