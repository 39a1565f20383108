"""Empirical tail dependence, from counts of joint exceedances."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtail.estimation.dependence_class import Z_95


class Tallies(NamedTuple):
    """Counts that add over data sets."""

    pairs: Array  # (2, levels): pairs that both exceed, and pairs whose first does
    every: Array  # (2, levels): complete rows in which every site exceeds, and in which one given site does
    counts: Array  # (sites + 1,): rows by their number of threshold exceedances


def tally(u: Array, levels: Array, thresholds: Array) -> Tallies:
    """For uniform-scale (times, sites) data with NaN where missing."""
    sites, seen = u.shape[1], jnp.sum(~jnp.isnan(u), axis=1)
    high = jnp.sum(u > levels[:, None, None], axis=-1)
    pairs = jnp.stack([jnp.sum(high * (high - 1), axis=1), high @ (seen - 1)])
    every = jnp.stack([jnp.sum(high == sites, axis=1), high @ (seen == sites) / sites])
    return Tallies(pairs, every, jnp.bincount(jnp.sum(u > thresholds, axis=1), length=sites + 1))


def exponential_sums(u: Array) -> Array:
    """Each row's sum over its observed sites, on unit exponential margins."""
    return -jnp.nansum(jnp.log1p(-u), axis=1)


def chi_u_of_pairs(u: Array, level: Array) -> Array:
    """Empirical χ_u of every pair, (sites, sites), each from the rows in which both are observed."""
    high, seen = (u > level) * 1.0, ~jnp.isnan(u) * 1.0
    single = high.T @ seen
    return 2 * high.T @ high / (single + single.T)


def empirical_chi_u(u: ArrayLike, level: ArrayLike) -> Array:
    """Estimate χ_u from data: the chance that every site exceeds a level, given that one does.

    It is the share of complete rows in which every site exceeds, over the mean share for one site.

    Args:
        u: (times, sites) on the uniform scale, with NaN where missing.
        level: The levels on the uniform scale, of any shape.

    Returns:
        χ_u, with the shape of `level`. It is NaN where there is no exceedance.
    """
    u = jnp.asarray(u)
    complete = ~jnp.isnan(u).any(axis=-1, keepdims=True)
    exceeds = (u > jnp.asarray(level)[..., None, None]) & complete
    return exceeds.all(axis=-1).sum(axis=-1) * u.shape[-1] / exceeds.sum(axis=(-2, -1))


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
