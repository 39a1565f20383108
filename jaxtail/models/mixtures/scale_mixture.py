"""Gaussian scale mixtures X = R·W (Huser, Opitz and Thibaud 2017): what they share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.models.base import FieldModel
from jaxtail.models.mixtures.scale_margin import ScaleMargin
from jaxtail.numerics.elementary import fast_log, softplus_pair

# Between these values of e, float64 can tell 1 − exp(−e) from 0 and from 1.
RESOLVED = (1e-15, 36.0)


class Tail(NamedTuple):
    """How P(R > r) decays, for the variable R of a `ScaleMixture`.

    Attributes:
        weibull: It decays like exp(−r^weibull). A bounded R has an infinite `weibull`.
        pareto: If `weibull` is 0, it decays like r^(−pareto) instead. An infinite `pareto` is a tail between the two
            kinds, such as the lognormal. That gives asymptotic independence, with η = 1.
    """

    weibull: Any = 0.0
    pareto: Any = 1.0


class ScaleMixture(FieldModel):
    """A Gaussian field times one random number R. Subclass it, with parameters and a `scale`, for your own law of R.

    Attributes:
        correlation: How the Gaussian field's correlation falls with distance.

    Examples:
        >>> import jaxtail
        >>> class Weibull(jaxtail.ScaleMixture):
        ...     shape: float = jaxtail.parameter(1.0, jaxtail.positive(0.2, 20))
        ...
        ...     def scale(self, e):
        ...         return e ** (1 / self.shape)
        ...
        ...     def tail(self):
        ...         return jaxtail.Tail(weibull=self.shape)
        >>> bool(Weibull(shape=2.0).is_asymptotically_dependent())
        False
    """

    def scale(self, e: Array) -> Array:
        """R as a smooth, increasing function of a unit exponential e: its quantile at 1 − exp(−e)."""
        raise NotImplementedError(f"{type(self).__name__} must define scale(e).")

    def tail(self) -> Tail:
        """Needed only for the limits χ and η, and to name the dependence class."""
        raise NotImplementedError(f"{type(self).__name__} must define tail() to have limits and a dependence class.")

    def log_scale_of_exponential(self, e: Array) -> Array:
        # A quantile function is often 0 or infinite beyond the values that it can resolve, and has no derivative there.
        trial = lax.stop_gradient(self.scale(e))
        e = jnp.where((trial > 0) & (trial < jnp.inf), e, jnp.clip(e, *RESOLVED))
        return fast_log(jnp.clip(self.scale(e), 1e-300, 1e300))

    def log_scale(self, t: Array) -> tuple[Array, Array]:
        """log R at the mixing coordinate t, and the log density of t, which is logistic."""
        e, other = softplus_pair(t)
        return self.log_scale_of_exponential(jnp.clip(e, 1e-87, 200)), -e - other

    def draw_coordinate(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.logistic(key, shape)

    def mixing(self) -> ScaleMargin:
        return ScaleMargin.tabulate(self)

    def from_gaussian(self, key: Array, z: Array) -> Array:
        return z * jnp.exp(self.log_scale(self.draw_coordinate(key, (*z.shape[:-1], 1)))[0])

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put((self.tail().weibull == 0) & (self.tail().pareto < jnp.inf))

    def eta_from_gaussian(self, eta: Array) -> Array:
        # Theorem 2, whose argument holds for any number of sites.
        return eta ** (1 - 2 / (self.tail().weibull + 2))

    def limit_bounds(self, weights: Array, site: Array, v: Array) -> tuple[Array, Array, Array]:
        # The extremal-t limit: tilted by its own power, the site's Gaussian value is chi with index + 1 degrees.
        index = jnp.where(self.tail().pareto < jnp.inf, self.tail().pareto, 1.0)
        degrees = index + 1
        width = 1 / jnp.sqrt(degrees)
        log_z = jnp.log(degrees) / 2 + width * (fast_log(v) - fast_log(1 - v))
        z = jnp.exp(log_z)
        log_chi = degrees * log_z - z * z / 2 - (degrees / 2 - 1) * jnp.log(2) - jax.scipy.special.gammaln(degrees / 2)
        ties = z * jnp.minimum((weights[site] / weights)[:, None] ** (1 / index), 1e30)
        return z, ties, log_chi + jnp.log(width / (v * (1 - v)))
