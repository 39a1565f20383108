"""The probability that at least k sites exceed their levels, as a pure function.

Each model names its own route, from those in `models.joint_risk`. One route serves every model:

- `anchored`: the weighted share of its extreme rows that qualify. It alone can keep some sites below their levels, give
  every k at once, and run without compiling. A model that has only `sample` supplies plain rows to it.

Three others reach what those rows cannot:

- `shared_field`, for a Gaussian field with one mixing variable. Weakly dependent sites can exceed in more combinations
  than any sampler could visit, and this sums over them exactly. It uses the same importance sampler as `anchored`.
- `storms`, for max-stable models and their inversions and mixtures. A row is the maximum of a random number of storms,
  so it is no function of a fixed number of normals, and plain rows give out near a chance of 1e-4.
- `pairs`, for two sites with a joint law. Some models have no sampler given one site, and quadrature is exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtail.errors import InputError, option
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs
from jaxtail.models.events import MOST_SITES
from jaxtail.numerics.importance import Effort

FULL_EFFORT = Effort()


class Exceedance(NamedTuple):
    """The result of `exceedance_probability`.

    Attributes:
        log_probability: The natural log of the event's probability in one row.
        relative_se: The numerical standard error of the probability, as a share of it.
    """

    log_probability: Array
    relative_se: Array


def check_supported(model: Model, sites: int) -> None:
    """Refuse a question about more sites than the model's route can take."""
    most = model._most_sites()
    if sites <= most:
        return
    if most == MOST_SITES:
        raise InputError(f"{sites:,} sites are too many. Pick at most {MOST_SITES:,} ({option('columns')}).")
    raise InputError(
        f"The {model.name} model gives joint probabilities for at most {most} sites at a time, not {sites}. "
        f"Pick them with {option('columns')}, or fit hw."
    )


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
        The log probability and its relative standard error. An invalid model, level or k gives NaN. If no
        simulated row had the event, they are −inf and inf.
    """
    model, u, coords = checked_inputs(model, u, coords)
    check_supported(model, len(u))
    k = jnp.asarray(k)
    found = model._route(len(u))(key, u, k, coords, effort)
    is_valid = model.is_valid() & ((u > 0) & (u < 1)).all() & (k >= 1) & (k <= len(u))
    return Exceedance(jnp.where(is_valid, found.log_value, jnp.nan), jnp.where(is_valid, found.relative_se, jnp.nan))
