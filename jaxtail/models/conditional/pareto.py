"""The Brown–Resnick r-Pareto process (de Fondeville and Davison 2018)."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import InputError
from jaxtail.models.conditional.base import Conditional, ConditionalSampler, Conditioned
from jaxtail.models.max_stable.extremal_functions import log_gaussian_function, variogram_root
from jaxtail.models.parts import supplies
from jaxtail.numerics.arrays import field_dtype
from jaxtail.numerics.draws import independent_draws
from jaxtail.numerics.precision import as_float64
from jaxtail.space.correlation import Correlation, semivariogram_of
from jaxtail.space.stationary import PowerVariogram


class _ParetoSampler(ConditionalSampler):
    """The laws given each site are all those of one process."""

    is_consistent = True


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
    _sampler_class = _ParetoSampler

    correlation: Correlation = field(default=PowerVariogram(), kw_only=True)

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(True)

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        """The upper half of the Laplace scale is the log of the Pareto scale, less a constant."""
        self.correlation._require_variogram()
        semivariogram = semivariogram_of(self.correlation._matrix_of(xp, coords, sites))
        root = variogram_root(semivariogram).astype(field_dtype(xp))
        semivariogram = semivariogram.astype(field_dtype(xp))

        def conditioned(site: Any, x: Any, uniform: Any, normals: Any) -> Any:
            return x + log_gaussian_function(root @ normals, site, semivariogram, site_axis=0)

        return conditioned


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
    if not supplies(model).intensity:
        raise InputError(f"The {model.name} model is not an r-Pareto process. Use RPareto.")
    sites = model.correlation.size(places)
    if risk not in ("max", "mean", *range(sites)):
        raise InputError(f"The risk must be 'max', 'mean' or a site's number from 0 to {sites - 1}, not {risk!r}.")
    # The median is 0 on the Laplace scale, so the gaps above it are the logs of values on the Pareto scale.
    sampler = model._conditional_sampler(places, np.arange(sites), jnp.full(sites, 0.5))
    anchors = np.ones(sites, bool) if isinstance(risk, str) else np.arange(sites) == risk

    def replace_refused(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, is_wanted, found = state
        draw_key, luck_key = jax.random.split(jax.random.fold_in(key, turn))
        proposed = sampler.rows(anchors, independent_draws(draw_key, sampler.size, events))
        values = jnp.exp(proposed.gaps).T
        if risk == "mean":  # A site at random weighs the shapes by their mean, so only their sizes need replacing.
            values *= jax.random.pareto(luck_key, 1.0, (events, 1)) / values.mean(axis=1, keepdims=True)
            is_kept = jnp.ones(events, bool)
        else:
            is_kept = jax.random.uniform(luck_key, (events,)) < proposed.weights
        return turn + 1, is_wanted & ~is_kept, jnp.where(is_wanted[:, None], values, found)

    start = (jnp.zeros((), int), jnp.ones(events, bool), jnp.zeros((events, sites)))
    _, _, found = lax.while_loop(lambda state: state[1].any(), replace_refused, start)
    return jnp.where(model.is_valid(), found, jnp.nan)
