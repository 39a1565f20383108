"""The process of Huser and Wadsworth (2019), on the log scale of their equation (5)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.integration.mixing import GaussianScale, Mixing
from jaxtail.models.base import FieldModel, Transition
from jaxtail.numerics import normal
from jaxtail.numerics.arrays import interpolated, namespace
from jaxtail.numerics.elementary import (
    along_rows,
    at_least,
    down_columns,
    evaluated_once,
    exprel,
    fast_log,
    is_single,
    log1p,
    softplus_pair,
)
from jaxtail.numerics.roots import newton_root
from jaxtail.parameters import Domain, Scale, parameter

_ROOT_STEP = 8 / 1999
_TABULATED_SUMS = (_ROOT_STEP * np.arange(2000)) ** 2


def _to_working(delta: Array) -> Array:
    # The copula departs from the Gaussian like δ², so in δ² the boundary at 0 is an ordinary one.
    return namespace(delta).log1p((2 * delta / (1 - delta)) ** 2)


def _from_working(working: Array) -> Array:
    xp = namespace(working)
    odds = xp.sqrt(xp.expm1(working)) / 2
    return odds / (1 + odds)


DELTA = Domain(0, 1, (0.02, 0.99), Scale(_to_working, _from_working), closed=(True, False))
TRANSITION = Transition("delta", 0.5, True, (0.0, 0.2, 0.4, 0.5, 0.55, 0.65, 0.8, 0.92), regular_above=0.3, power=2)


def exponential_to_gaussian(w: Array) -> Array:
    return -normal.quantile_of_log(-w)


def _inside(x: Array) -> Array:
    """The density and the quantile both take it, so the compiler finds that they share their work."""
    return jnp.where(x < 1e-300, 1e-300, jnp.where(x > 1e30, 1e30, x))


class ExponentialSum(Mixing):
    """δR + (1 − δ)W for unit exponentials R and W."""

    lower_end = 0.0

    delta: Array

    @classmethod
    def of(cls, delta: Array) -> "ExponentialSum":
        # Stepping off 0 by 1e-9 moves the copula by 1e-18 and keeps 1 / δ finite.
        return cls(delta + lax.stop_gradient(jnp.maximum(1e-9 - delta, 0)))

    def _weights(self) -> tuple[Array, Array]:
        # The formulas are symmetric in the two weights, so derivatives are right at δ = 1/2 too.
        larger = self.delta > 0.5
        xp = namespace(self.delta)
        return xp.where(larger, self.delta, 1 - self.delta), xp.where(larger, 1 - self.delta, self.delta)

    def _excess(self, x: Array) -> Array:
        """The survival function is exp(−x / major) (1 + excess), which does not cancel near δ = 1/2."""
        major, minor = self._weights()
        return x / major * exprel(x / major - x / minor)

    def log_survival(self, x: Any) -> Any:
        """In NumPy or JAX."""
        return log1p(self._excess(x)) - x / self._weights()[0]

    def tabulated_level(self) -> Callable[[Any], Any]:
        """From a hazard h to the level that is passed with the chance exp(−h), in NumPy or JAX.

        It interpolates `log_survival`, which is quicker than `quantile` for simulation and holds beyond u = 1 − 1e-16.
        """
        xp = namespace(self.delta)
        hazards = -self.log_survival(xp.asarray(_TABULATED_SUMS))
        # At even steps in the hazard's root, a value's place in the table needs no search.
        levels = xp.interp(_TABULATED_SUMS, hazards, _TABULATED_SUMS)
        return lambda hazard: interpolated(levels, xp.sqrt(hazard) / _ROOT_STEP)

    def cdf(self, x: Array) -> Array:
        return -jnp.expm1(self.log_survival(jnp.clip(x, 0, 1e4)))

    def log_pdf(self, x: Array) -> Array:
        major, minor = self._weights()
        inside = _inside(x)
        return jnp.where(x < 0, -jnp.inf, jnp.log(self._excess(inside) / minor) - inside / major)

    def quantile(self, u: Array) -> Array:
        major, minor = self._weights()
        hazard = -jnp.log1p(-u)
        start = major * (hazard + log1p(self._excess(major * hazard + jnp.sqrt(2 * hazard * major * minor))))
        return newton_root(_hazard_gap, 4, (self, hazard), lax.stop_gradient(start))

    def latent(self, x: Array, ceiling: Array, t: Array) -> tuple[Array, Array]:
        """W at each site when R, held under ceiling / δ, is at a logistic t; and the log density of t."""
        top = ceiling / self.delta
        (upper, lower), (over, under) = softplus_pair(t), softplus_pair(t - top)
        # Two forms of ceiling − δR: one is exact as it nears 0, the other differentiable as δ does.
        room = jnp.where(t > top, self.delta * (under - lower), ceiling - self.delta * (upper - over))
        # Sites at the ceiling move with it. Left to cancel, their derivatives of order 1 / w swamp the rest.
        gaps = jnp.where(x == ceiling, 0, x - ceiling) / (1 - self.delta)
        w = along_rows(gaps, len(t)) + down_columns(evaluated_once(room / (1 - self.delta)), gaps)
        return at_least(w, 1e-25 if is_single(w) else 1e-150), jnp.log(-jnp.expm1(-top)) - upper - lower

    def to_gaussian(self, x: Array, ceiling: Array, t: Array) -> GaussianScale:
        w, log_density = self.latent(x, ceiling, t)
        z = exponential_to_gaussian(w)
        stretch = along_rows(jnp.full_like(x, -jnp.log1p(-self.delta)), len(t))
        return GaussianScale(z, stretch - w - normal.log_pdf(z), log_density)

    def from_gaussian(self, z: Array, ceiling: Array, t: Array) -> Array:
        at_ceiling, _ = self.latent(ceiling[None], ceiling, t)
        return ceiling + (1 - self.delta) * (-normal.log_cdf(-z) - at_ceiling)

    def log_mass_above(self, ceiling: Array) -> Array:
        return -ceiling / self.delta


def _hazard_gap(arguments: tuple[ExponentialSum, Array], x: Array) -> Array:
    margin, hazard = arguments
    return margin.log_survival(_inside(x)) + hazard


class ExponentialSumModel(FieldModel):
    """δR + (1 − δ)W, however δ is parametrised."""

    singular_at_ties = True

    if TYPE_CHECKING:

        @property
        def delta(self) -> Any: ...

    def mixing(self) -> ExponentialSum:
        return ExponentialSum.of(self.delta)

    def from_gaussian(self, key: Array, z: Array) -> Array:
        r = jax.random.exponential(key, (*z.shape[:-1], 1))
        return self.delta * r - (1 - self.delta) * normal.log_cdf(-z)

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.delta > 0.5)

    def eta_from_gaussian(self, eta: Array) -> Array:
        return jnp.clip(self.delta / (1 - self.delta), eta, 1)

    def limit_bounds(self, weights: Array, site: Array, v: Array) -> tuple[Array, Array, Array]:
        # Proposition 2, with the expectation tilted by W at the site, which is then exponential(rate).
        delta = jnp.where(self.delta > 0.5, self.delta, 0.75)
        power = (1 - delta) / delta
        rate = 1 - power
        log_w = 1.5 * (fast_log(v) - fast_log(1 - v))
        w = jnp.minimum(jnp.exp(log_w), 1e6)
        ties = w + jnp.log(weights[site] / weights)[:, None] / power
        log_weight = jnp.log(1.5 * rate / (v * (1 - v))) + log_w - rate * jnp.exp(log_w)
        return exponential_to_gaussian(w), exponential_to_gaussian(jnp.maximum(ties, 1e-200)), log_weight


class HuserWadsworth(ExponentialSumModel):
    """The model of Huser and Wadsworth (2019), which spans both dependence classes.

    X = δR + (1 − δ)W, where R is one unit exponential and W a Gaussian field on exponential margins. The exponential of
    X is the paper's process (4), which has the same copula.

    Attributes:
        delta: δ, from 0 to under 1. The sites are asymptotically dependent for δ > 1/2 and independent otherwise. δ = 0
            is the Gaussian copula.
        correlation: How the Gaussian field's correlation falls with distance.

    Examples:
        >>> import jaxtail
        >>> jaxtail.HuserWadsworth(delta=0.6, correlation=jaxtail.PoweredExponential(range=50.0, smooth=1.0)).params
        {'delta': 0.6, 'range': 50.0, 'smooth': 1.0}
    """

    name = "hw"
    title = "Huser–Wadsworth"
    transition = TRANSITION

    delta: Any = parameter(0.5, DELTA)
