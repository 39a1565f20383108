"""The Brown–Resnick r-Pareto process (de Fondeville and Davison 2018)."""

from collections.abc import Callable
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import InputError
from jaxtail.models.conditional.base import Conditional, Conditioned
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.numerics.precision import as_float64
from jaxtail.space.correlation import Correlation, semivariogram_of
from jaxtail.space.stationary import PowerVariogram


def _log_profiles(variogram: Any, xp: Any, dtype: Any = float) -> Callable[[Any, Any], Any]:
    """From a site for each event and (sites, events) normal scores, to the log of the field over its value there."""
    covariance = variogram[0] + variogram[0, :, None] - variogram
    # The jitter lets very smooth fields, whose matrices are singular to rounding, be simulated.
    root = xp.linalg.cholesky(covariance + 1e-11 * xp.maximum(covariance.max(), 0.01) * xp.eye(len(covariance)))
    root, variogram = root.astype(dtype), variogram.astype(dtype)

    def profiles(site: Any, scores: Any) -> Any:
        gaussian = root @ scores
        return gaussian - gaussian[site, np.arange(len(site))] - variogram.take(site, axis=1)

    return profiles


class RPareto(Conditional):
    """The Brown–Resnick r-Pareto process: the limit of events above a high threshold. Asymptotically dependent.

    An event is a Pareto-distributed size times a random shape, which does not change as the size grows.

    Attributes:
        threshold: The quantile above which `sample` draws whole events. Other rows get independent low values.
        correlation: The semivariogram, by default (h / range)^smooth.

    Examples:
        >>> import jaxtail
        >>> jaxtail.RPareto(correlation=jaxtail.PowerVariogram(range=40.0, smooth=0.7)).params
        {'range': 40.0, 'smooth': 0.7}
    """

    name = "r-pareto"
    title = "Brown–Resnick r-Pareto"
    abilities = frozenset({"events", "intensity"})
    _method = None  # type: ignore[assignment]

    correlation: Correlation = field(default=PowerVariogram(), kw_only=True)

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(True)

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        """The upper half of the Laplace scale is the log of the Pareto scale, less a constant."""
        if xp is np:
            profiles = _log_profiles(semivariogram_of(self.correlation._numbers(coords)[sites][:, sites]), np, "f4")
        else:
            profiles = _log_profiles(self.correlation.semivariogram(coords)[sites][:, sites], jnp)
        return lambda site, x, uniform, scores: x + profiles(site, scores)

    def _events(self, request: SamplerRequest) -> ExtremeSampler:
        events = super()._events(request)
        return events._replace(routes=lambda site: [np.zeros(events.size)], has_own_margins=True)


def sample_pareto(key: Array, model: RPareto, events: int, coords: ArrayLike, risk: str | int = "max") -> Array:
    """Draw events of an r-Pareto process exactly. It works under jit and vmap.

    Args:
        key: A JAX random key.
        model: An `RPareto` object, with the values of its parameters.
        events: The number of events. Under jit it must be static, as must `risk`.
        coords: (sites, 2).
        risk: What makes an event extreme: the "max" or the "mean" of its values, or the number of one site, from 0.

    Returns:
        (events, sites) on the unit Pareto scale. Each event's risk is over 1, and is over x with the chance 1 / x.
    """
    model, places = as_float64((model, coords))
    if "intensity" not in model.abilities:
        raise InputError(f"The {model.name} model is not an r-Pareto process. Use RPareto.")
    if risk not in ("max", "mean", *range(sites := model.correlation.size(places))):
        raise InputError(f"The risk must be 'max', 'mean' or a site's number from 0 to {sites - 1}, not {risk!r}.")
    profiles, (size_key, shape_key) = _log_profiles(model.correlation.semivariogram(places), jnp), jax.random.split(key)

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, is_wanted, shapes = state
        site_key, score_key, luck_key = jax.random.split(jax.random.fold_in(shape_key, turn), 3)
        site = jax.random.randint(site_key, (events,), 0, sites) if isinstance(risk, str) else jnp.full(events, risk)
        new = jnp.exp(profiles(site, jax.random.normal(score_key, (sites, events)))).T
        size = new.max(axis=1) if risk == "max" else new.mean(axis=1) if risk == "mean" else jnp.ones(events)
        # A site at random weighs the shapes by their sum. For the maximum, rejection turns that into their largest.
        is_refused = (jax.random.uniform(luck_key, (events,)) * new.sum(axis=1) > size) & (risk == "max")
        return turn + 1, is_wanted & is_refused, jnp.where(is_wanted[:, None], new / size[:, None], shapes)

    start = jnp.zeros((), int), jnp.ones(events, bool), jnp.zeros((events, sites))
    shapes = lax.while_loop(lambda state: state[1].any(), add, start)[2]
    return jnp.where(model.is_valid(), shapes * jax.random.pareto(size_key, 1.0, (events, 1)), jnp.nan)
