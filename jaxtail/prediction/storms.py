"""The chance that at least k sites exceed, for models built on a Poisson process of storms.

A storm with spectral function W and size s, uniform on the half line, strikes site i if s < rate_i · W_i.
"""

from collections.abc import Callable
from math import comb
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.extremal_functions import normalised_functions
from jaxtail.prediction.importance import BATCH, Effort

MOST_FOR_SUBSETS = 10
_GROUPS = 8


def _storms(model: MaxStable, coords: Array | None, rates: Array) -> Callable[[Array], Array]:
    functions = model.extremal_functions(coords)

    def draw(key: Array) -> Array:
        spectra = normalised_functions(key, functions, BATCH, len(rates))
        return spectra * (rates / spectra.mean(axis=0))

    return draw


def _one_batch(key: Array, reach: Array, k: Array) -> Array:
    """Either one storm strikes k sites, or lesser ones do between them. Both are averaged over their number."""
    top, kth = reach.max(axis=1), jnp.sort(reach, axis=1)[:, -k]
    shares, lesser_rate = jnp.cumsum(top - kth), jnp.mean(top - kth)

    def add_storm(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, struck, chance = state
        which, size = jax.random.uniform(jax.random.fold_in(key, count), (2, len(reach)))
        storm = jnp.searchsorted(shares[:-1], which * shares[-1])
        now = struck | (reach[storm] > (kth[storm] + size * (top - kth)[storm])[:, None])
        completed = jnp.mean((now.sum(axis=1) >= k) & (struck.sum(axis=1) < k))
        return count + 1, now, chance + completed * jax.scipy.special.gammainc(count * 1.0, lesser_rate)

    def matters(state: tuple[Array, Array, Array]) -> Array:
        count, struck, chance = state
        left = jnp.mean(struck.sum(axis=1) < k) * jax.scipy.special.gammainc(count * 1.0, lesser_rate)
        return left > 1e-4 * (chance + kth.mean()) + 1e-300

    together = lax.while_loop(matters, add_storm, (jnp.array(1), jnp.zeros(reach.shape, bool), jnp.zeros(())))[2]
    return -jnp.expm1(-kth.mean()) + jnp.exp(-kth.mean()) * together


def _max_stable(key: Array, model: MaxStable, u: Array, k: Array, coords: Array | None, effort: Effort) -> tuple:
    storms = _storms(model, coords, -jnp.log(u))

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        storm_key, chain_key = jax.random.split(jax.random.fold_in(key, state[0]))
        return state[0] + 1, state[1] + _one_batch(chain_key, storms(storm_key), k) ** np.array([1, 2])

    def error(state: tuple[Array, Array]) -> Array:
        count, (total, squares) = state
        return jnp.sqrt(jnp.maximum(count * squares / total**2 - 1, 0) / (count - 1))

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] < effort.fewest) | ((error(state) > effort.relative_se) & (state[0] < effort.most))

    state = lax.while_loop(unfinished, add, (jnp.array(0), jnp.zeros(2)))
    return jnp.log(state[1][0] / state[0]), error(state)


def _sum_over_subsets(table: Array) -> Array:
    """Entry B, read as a set by its bits, becomes the sum of the entries of B's subsets."""
    for bit in range(len(table).bit_length() - 1):
        table = jnp.cumsum(table.reshape(-1, 2, 1 << bit), axis=1).ravel()
    return table


def _exponents(key: Array, model: MaxStable, coords: Array | None, rates: Array, batches: int) -> Array:
    """(groups, subsets): independent estimates of the rate of storms that strike each set of sites."""
    storms, bits = _storms(model, coords, rates), 1 << np.arange(len(rates))

    def group(key: Array) -> Array:
        def add(batch: Array, patterns: Array) -> Array:
            reach = storms(jax.random.fold_in(key, batch))
            also = reach[:, None] >= reach[:, :, None]
            width = reach - jnp.where(also, 0, reach[:, None]).max(axis=-1)
            return patterns.at[also @ bits].add(width / (len(reach) * batches))

        within = _sum_over_subsets(lax.fori_loop(0, batches, add, jnp.zeros(1 << len(rates))))
        return within[-1] - within[::-1]

    return lax.map(group, jax.random.split(key, _GROUPS))


def _by_subsets(key: Array, model: Any, u: Array, k: Array, coords: Array | None, effort: Effort) -> tuple:
    """Inclusion and exclusion, over the chances that all the sites of each set exceed."""
    sizes = np.bitwise_count(np.arange(1 << len(u))).astype(int)
    signs, counts = (-1.0) ** sizes, range(1, len(u) + 1)
    factors = jnp.array([[(-1) ** (j + at) * comb(j - 1, at - 1) if j else 0 for j in sizes] for at in counts])[k - 1]
    weight, dependent, inverted = model._storm_parts()
    key, other_key = (key, key) if dependent is None else jax.random.split(key)
    tables = [_exponents(key, inverted, coords, -jnp.log1p(-jnp.minimum(u ** (1 - weight), 1 - 1e-16)), effort.fewest)]
    if dependent is not None:
        tables.append(weight * _exponents(other_key, dependent, coords, -jnp.log(u), effort.fewest))

    def chance(inverted: Array, dependent: Array | None = None) -> Array:
        above = jnp.exp(-inverted)
        if dependent is not None:
            # Adding the change that the dependent part makes keeps small chances from cancelling.
            above += _sum_over_subsets(signs * jnp.expm1(-dependent) * _sum_over_subsets(signs * above))
        return factors @ above

    pooled = chance(*(table.mean(axis=0) for table in tables))
    return jnp.log(pooled), jax.vmap(chance)(*tables).std(ddof=1) / (pooled * _GROUPS**0.5)


def storm_exceedance(
    key: Array, model: Any, u: Array, k: Array, coords: Array | None, effort: Effort
) -> tuple[Array, Array]:
    """The log probability and its relative standard error."""
    if "max-stable" in model.abilities:
        return _max_stable(key, model, u, k, coords, effort)
    return _by_subsets(key, model, u, k, coords, effort)
