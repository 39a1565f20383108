"""The probability that at least k sites exceed their levels: the one place where risk depends on the model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtail.errors import InputError, option
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs, pair_correlation
from jaxtail.models.events import MOST_SITES
from jaxtail.prediction.counts import CountEvent
from jaxtail.prediction.importance import Effort, integrate
from jaxtail.prediction.storms import MOST_FOR_SUBSETS, storm_exceedance

FULL_EFFORT = Effort()


class Exceedance(NamedTuple):
    """The result of `exceedance_probability`.

    Attributes:
        log_probability: The natural log of the event's probability in one row.
        relative_se: The numerical standard error of the probability, as a share of it.
    """

    log_probability: Array
    relative_se: Array


MOST_COMPILED = 200


def check_supported(model: Model, sites: int) -> None:
    if model.abilities & {"field", "events"}:
        if sites > MOST_SITES:
            raise InputError(f"{sites:,} sites are too many. Pick at most {MOST_SITES:,} ({option('columns')}).")
        return
    most = MOST_COMPILED if "max-stable" in model.abilities else MOST_FOR_SUBSETS if "maxima" in model.abilities else 2
    if sites > most:
        raise InputError(
            f"The {model.name} model gives joint probabilities for at most {most} sites at a time, not {sites}. "
            f"Pick them with {option('columns')}, or fit hw."
        )


def _pair(model: Model, u: Array, k: Array, coords: Array | None) -> tuple[Array, Array]:
    """By quadrature, whose error is judged from a rule half as fine."""
    law, rho = model.pair_law(), pair_correlation(model, coords)
    x = law.margin.quantile(u)
    both = jnp.stack([law.log_survival(x, rho, nodes) for nodes in (512, 256)])
    fine, coarse = jnp.where(k == 2, both, jnp.log(jnp.sum(1 - u) - jnp.exp(both)))
    return fine, jnp.where(fine == coarse, 0, jnp.abs(fine - coarse))


def exceedance_probability(
    key: Array, model: Model, u: ArrayLike, k: ArrayLike, coords: ArrayLike | None = None, effort: Effort = FULL_EFFORT
) -> Exceedance:
    """Find the probability that at least k sites exceed their levels. It works under jit and vmap, but not under grad.

    Args:
        key: A JAX random key, for the importance sampler.
        model: A model object, with the values of its parameters.
        u: One level in (0, 1) for each site.
        k: The number of sites that must exceed, from 1 to all of them.
        coords: (sites, 2), or None for two variables with no sites.
        effort: How long to sample. By default it aims for a relative standard error of 0.5%.

    Returns:
        The log probability and its relative standard error. An invalid model, level or k gives NaN.
    """
    model, u, coords = checked_inputs(model, u, coords)
    check_supported(model, len(u))
    k = jnp.asarray(k)
    if "field" in model.abilities:
        found = integrate(key, CountEvent.of(model.mixing(), model.correlation.matrix(coords), u, k), effort)
    elif len(u) > 2 and "maxima" in model.abilities:
        found = storm_exceedance(key, model, u, k, coords, effort)
    else:
        found = _pair(model, u, k, coords)
    valid = model.is_valid() & ((u > 0) & (u < 1)).all() & (k >= 1) & (k <= len(u))
    return Exceedance(*(jnp.where(valid, part, jnp.nan) for part in found))
