"""Spearman's ρ and the empirical tail measures of every pair at once, from the rows that each pair shares."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtail.estimation.dependence_class import Z_95


def spearman(u: Array) -> Array:
    """The correlation of the sites' own average ranks, (sites, sites)."""
    seen, centred = ~jnp.isnan(u) * 1.0, jnp.nan_to_num(u - 0.5)
    rows, sums = seen.T @ seen, centred.T @ seen
    variances = (centred**2).T @ seen - sums**2 / rows
    return (centred.T @ centred - sums * sums.T / rows) / jnp.sqrt(variances * variances.T)


def wilson(successes: Array, trials: Array) -> tuple[Array, Array, Array]:
    """A proportion, and its 95% score interval."""
    centre, size = successes + Z_95**2 / 2, trials + Z_95**2
    reach = Z_95 * jnp.sqrt(successes * (1 - successes / trials) + Z_95**2 / 4)
    return successes / trials, (centre - reach) / size, (centre + reach) / size


def with_interval(name: str, values: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))


def pair_measures(u: Array, level: Array) -> dict[str, Array]:
    """χ_u, and the χ(u) and χ̄(u) of Coles, Heffernan and Tawn, with 95% intervals for independent rows."""
    seen, high, low = (mask * 1.0 for mask in (~jnp.isnan(u), u > level, u < level))
    rows, both, single = seen.T @ seen, high.T @ high, high.T @ seen
    chi = (2 - jnp.log(share) / jnp.log(level) for share in wilson(low.T @ low, rows))
    chi_bar = (2 * jnp.log1p(-level) / jnp.log(share) - 1 for share in wilson(both, rows))
    return {
        "rows": rows,
        "joint": both,
        **with_interval("chi_u", wilson(both, (single + single.T) / 2)),
        **with_interval("chi", tuple(jnp.minimum(value, 1) for value in chi)),
        **with_interval("chi_bar", tuple(jnp.where(both > 0, jnp.minimum(value, 1), jnp.nan) for value in chi_bar)),
    }
