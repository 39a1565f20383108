"""jaxtail's copulas, margins and prior for η as numpyro distributions, for models of your own. They need float64."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints, transforms
from numpyro.distributions.util import promote_shapes

from jaxtail.bayes.bounds import Bounds
from jaxtail.bayes.copula import draw_rows, log_density, tuned_points
from jaxtail.diagnostics.eta import pc_cdf, pc_log_prior, pc_quantile, pc_rate
from jaxtail.errors import InputError, require_known
from jaxtail.likelihoods.censoring import SCHEMES
from jaxtail.margins.extreme_values import (
    gev_cdf,
    gev_log_density,
    gev_quantile,
    gpd_log_density,
    gpd_quantile,
    gpd_survival,
)
from jaxtail.models.base import Model
from jaxtail.numerics.precision import as_float64
from jaxtail.parameters import batch_of

__all__ = ["Copula", "GeneralisedExtremeValue", "GeneralisedPareto", "PenalisedComplexityEta", "ShapePrior"]
# No data have such a shape. Finite ends keep the sampler's map continuous where the data set no bound.
_LARGEST_SHAPE = 10.0


class Copula(Distribution):
    """A row of a model's copula on the uniform scale, censored if a `threshold` is given.

    Observe data with `numpyro.sample("u", Copula(model, coords, threshold=0.95), obs=u)`, where NaN marks a missing
    site. Models with no Gaussian field have `log_prob` for two sites only.

    Args:
        model: A model object. Parameters that are arrays give the batch shape, which may be one for each row.
        coords: (sites, 2), or None for two variables with no sites.
        threshold: One probability, or one for each site. By default nothing is censored.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        points: The number of fixed quasi-random points that `log_prob` uses for each row, or the result of
            `points_for`.
        validate_args: Whether numpyro checks the arguments and values.
    """

    support = constraints.independent(constraints.unit_interval, 1)
    pytree_data_fields = ("model", "coords", "threshold", "points")
    pytree_aux_fields = ("censoring",)

    def __init__(
        self,
        model: Model,
        coords: ArrayLike | None = None,
        *,
        threshold: ArrayLike | None = None,
        censoring: str = "partial",
        points: Any = 128,
        validate_args: bool | None = None,
    ) -> None:
        require_known("censoring", censoring, SCHEMES)
        self.model, self.coords, self.threshold = as_float64((model, coords, threshold))
        self.censoring, self.points = censoring, points
        super().__init__(batch_of(self.model)[0], (model.correlation.size(self.coords),), validate_args=validate_args)  # type: ignore[arg-type]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return draw_rows(key, self.model, self.coords, self.threshold, self.censoring, sample_shape)

    def log_prob(self, value: ArrayLike) -> Array:
        return log_density(value, self.model, self.coords, self.threshold, self.censoring, self.points)

    def points_for(self, value: ArrayLike, *, tame: bool = False) -> Any:
        """Tune the integration's points once, to this model and these (rows, sites) values.

        Give the result as the `points` of other copulas. Their `log_prob` is then several times quicker, and smooth in
        the parameters and the values. The same values must be over the threshold, or their row gets −inf.

        With `tame`, the derivatives in the values are held back where the density has a spike. They are then not exact,
        but the draws of NUTS still are, and come several times faster when the margins are sampled too.
        """
        return tuned_points(value, self.model, self.coords, self.threshold, self.censoring, self.points, tame)


class _Between(constraints.interval):
    """An interval whose ends may be infinite, and may depend on the parameters."""

    def __call__(self, x: ArrayLike) -> Array:
        return super().__call__(jnp.asarray(x))  # numpyro would compare NumPy data with traced ends in NumPy.

    def feasible_like(self, prototype: Array) -> Array:
        return _IntoBounds(self)(jnp.zeros_like(prototype))


class _IntoBounds(transforms.Transform):
    def __init__(self, interval: Any) -> None:
        self.interval = interval

    @property
    def codomain(self) -> Any:
        return self.interval

    @property
    def _bounds(self) -> Bounds:
        return Bounds(self.codomain.lower_bound, self.codomain.upper_bound, 1.0)

    def __call__(self, x: Array) -> Array:
        return self._bounds.inside(x)

    def _inverse(self, y: Array) -> Array:
        return self._bounds.outside(y)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return jnp.log(jax.jvp(self, (x,), (jnp.ones_like(x),))[1])

    def tree_flatten(self) -> tuple:
        return (self.interval,), (("interval",), {})


transforms.biject_to.register(_Between, _IntoBounds)


class _ByQuantile(Distribution):
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.icdf(jax.random.uniform(key, (*sample_shape, *self.batch_shape), minval=1e-16))


class _Margin(_ByQuantile):
    """The shape is `xi`, since every distribution has a method called shape. A positive one is a heavy tail."""

    arg_constraints: ClassVar = {"location": constraints.real, "scale": constraints.positive, "xi": constraints.real}
    reparametrized_params: ClassVar = ["location", "scale", "xi"]

    def __init__(
        self,
        location: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        xi: ArrayLike = 0.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        given = as_float64((location, scale, xi))
        self.location, self.scale, self.xi = promote_shapes(*given)
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, given)), validate_args=validate_args)

    def _end(self, sign: int) -> Array:
        """The finite end that a shape of this sign gives, or else infinity."""
        is_bounded = sign * self.xi > 0
        return jnp.where(is_bounded, self.location - self.scale / jnp.where(is_bounded, self.xi, 1), -sign * jnp.inf)


class GeneralisedPareto(_Margin):
    """The distribution of values above a threshold: P(X > x) = (1 + xi · (x − location) / scale)^(−1 / xi).

    Derivatives are exact through xi = 0.

    Args:
        location: The threshold, which is the lowest value.
        scale: The spread, which is positive.
        xi: The shape. A positive one is a heavy tail.
        validate_args: Whether numpyro checks the arguments and values.
    """

    @property
    def support(self) -> Any:
        return _Between(self.location, self._end(-1))

    def log_prob(self, value: ArrayLike) -> Array:
        return gpd_log_density(value - self.location, self.scale, self.xi)

    def cdf(self, value: ArrayLike) -> Array:
        return 1 - gpd_survival(value - self.location, self.scale, self.xi)

    def icdf(self, q: ArrayLike) -> Array:
        return self.location + gpd_quantile(q, self.scale, self.xi)


class GeneralisedExtremeValue(_Margin):
    """The distribution of block maxima: P(X ≤ x) = exp(−(1 + xi · (x − location) / scale)^(−1 / xi)).

    Derivatives are exact through xi = 0.

    Args:
        location: The value that a share 1 / e of the maxima lie under.
        scale: The spread, which is positive.
        xi: The shape. A positive one is a heavy tail.
        validate_args: Whether numpyro checks the arguments and values.
    """

    @property
    def support(self) -> Any:
        return _Between(self._end(1), self._end(-1))

    def log_prob(self, value: ArrayLike) -> Array:
        return gev_log_density(value, self.location, self.scale, self.xi)

    def cdf(self, value: ArrayLike) -> Array:
        return gev_cdf(value, self.location, self.scale, self.xi)

    def icdf(self, q: ArrayLike) -> Array:
        return gev_quantile(q, self.location, self.scale, self.xi)


class ShapePrior(Distribution):
    """Your prior for the shape `xi` of a GPD or GEV, in coordinates that keep NUTS from diverging at a short tail.

    A negative shape gives the distribution an upper end. Where that end falls under the largest value the density is 0,
    and a sampler that steps there diverges. Here the sampler moves only among the shapes that cover all the values, up
    to ±10. The density is not rescaled, so the posterior is the one that `prior` itself gives.

    Sample the location and scale first, and then `numpyro.sample("xi", ShapePrior(prior, values, location, scale))`.

    Args:
        prior: A numpyro distribution of real numbers. Its batch shape, or a plate, gives each site a shape of its own.
        values: All the observations, with NaN where missing. The sites are along the last axis.
        location: The location of their GPD or GEV.
        scale: Its scale.
        validate_args: Whether numpyro checks the arguments and values.
    """

    pytree_data_fields = ("prior", "reduced")

    def __init__(
        self,
        prior: Distribution,
        values: ArrayLike,
        location: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(prior, Distribution) or prior.event_shape or prior.support.is_discrete:
            raise InputError("The shape's prior must be a numpyro distribution of one real number, such as Normal.")
        values, location, scale = as_float64((values, location, scale))
        self.prior, self.reduced = prior, (jnp.where(jnp.isnan(values), location, values) - location) / scale
        super().__init__(prior.batch_shape, validate_args=validate_args)

    @property
    def support(self) -> Any:
        """1 + xi · (value − location) / scale must be positive for every value that shares that xi."""
        reduced = jnp.broadcast_to(self.reduced, jnp.broadcast_shapes(self.reduced.shape, self.batch_shape))
        own = (1,) * (reduced.ndim - len(self.batch_shape)) + self.batch_shape
        shared = [axis for axis, size in enumerate(own) if size == 1]
        lower, upper = (
            side / jnp.max(-side * reduced, shared, initial=1 / _LARGEST_SHAPE).reshape(self.batch_shape)
            for side in (-1, 1)
        )
        allowed = self.prior.support
        lower = jnp.maximum(lower, getattr(allowed, "lower_bound", -jnp.inf))
        return _Between(lower, jnp.minimum(upper, getattr(allowed, "upper_bound", jnp.inf)))

    def expand(self, batch_shape: tuple[int, ...]) -> Distribution:
        """Each new shape is bounded by its own values only."""
        return ShapePrior(self.prior.expand(batch_shape), self.reduced)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.prior.sample(key, sample_shape)

    def log_prob(self, value: ArrayLike) -> Array:
        return self.prior.log_prob(value)


class PenalisedComplexityEta(_ByQuantile):
    """The prior of Kereszturi, Tawn and Jonathan (2016) for η, which shrinks it towards 1.

    Args:
        rate: How strongly it shrinks. By default P(η > 0.5) = 0.99.
        validate_args: Whether numpyro checks the arguments and values.
    """

    arg_constraints: ClassVar = {"rate": constraints.positive}
    reparametrized_params: ClassVar = ["rate"]
    support = constraints.unit_interval

    def __init__(self, rate: ArrayLike | None = None, *, validate_args: bool | None = None) -> None:
        self.rate = as_float64(pc_rate() if rate is None else rate)
        super().__init__(jnp.shape(self.rate), validate_args=validate_args)

    def log_prob(self, value: ArrayLike) -> Array:
        inside = jnp.greater(value, 0) & jnp.less_equal(value, 1)
        return jnp.where(inside, pc_log_prior(jnp.where(inside, value, 0.5), self.rate), -jnp.inf)

    def cdf(self, value: ArrayLike) -> Array:
        return pc_cdf(jnp.clip(value, 0, 1), self.rate)

    def icdf(self, q: ArrayLike) -> Array:
        return pc_quantile(jnp.asarray(q), self.rate)
