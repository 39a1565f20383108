"""The chance that at least k sites exceed, for models built on a Poisson process of storms.

A storm with spectral function W and size s, uniform on the half line, strikes site i if s < rateᵢ · Wᵢ. That bound is
the storm's reach at the site. Only W is simulated, and the sizes are integrated out, so the level costs nothing.
"""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.models.joint_risk.chance import LogChance
from jaxtail.models.max_stable.extremal_functions import normalised_functions
from jaxtail.numerics.importance import BATCH, Effort

MOST_FOR_SUBSETS = 10
_GROUPS = 8


def _reaches(model: Any, coords: Array | None, rates: Array) -> Callable[[Array], Array]:
    """From a key to the reaches of a batch of storms, (storms, sites), whose means are the `rates`."""
    functions = model.extremal_functions(coords)

    def draw(key: Array) -> Array:
        spectra = normalised_functions(key, functions, BATCH, len(rates))
        return spectra * (rates / spectra.mean(axis=0))

    return draw


class _LesserStorms(NamedTuple):
    number: Array  # of the next one
    struck: Array  # (chains, sites)
    chance: Array  # that the storms so far strike k sites between them


def _chance_in_batch(key: Array, reach: Array, k: Array) -> Array:
    """Either one storm strikes k sites, or lesser ones do between them. Both are averaged over their number."""
    furthest = reach.max(axis=1)
    kth = jnp.sort(reach, axis=1)[:, -k]
    lesser = furthest - kth
    cumulative = jnp.cumsum(lesser)
    wide_rate = kth.mean()

    def chance_of_at_least(number: Array) -> Array:
        return jax.scipy.special.gammainc(number * 1.0, lesser.mean())

    def add_storm(state: _LesserStorms) -> _LesserStorms:
        which, size = jax.random.uniform(jax.random.fold_in(key, state.number), (2, len(reach)))
        storm = jnp.searchsorted(cumulative[:-1], which * cumulative[-1])
        struck = state.struck | (reach[storm] > (kth[storm] + size * lesser[storm])[:, None])
        completed = jnp.mean((struck.sum(axis=1) >= k) & (state.struck.sum(axis=1) < k))
        return _LesserStorms(state.number + 1, struck, state.chance + completed * chance_of_at_least(state.number))

    def matters(state: _LesserStorms) -> Array:
        left = jnp.mean(state.struck.sum(axis=1) < k) * chance_of_at_least(state.number)
        return left > 1e-4 * (state.chance + wide_rate) + 1e-300

    start = _LesserStorms(jnp.array(1), jnp.zeros(reach.shape, bool), jnp.zeros(()))
    return -jnp.expm1(-wide_rate) + jnp.exp(-wide_rate) * lax.while_loop(matters, add_storm, start).chance


class _Batches(NamedTuple):
    number: Array
    total: Array
    squares: Array

    @property
    def relative_se(self) -> Array:
        return jnp.sqrt(jnp.maximum(self.number * self.squares / self.total**2 - 1, 0) / (self.number - 1))


def by_storms(model: Any, key: Array, u: Array, k: Array, coords: Array | None, effort: Effort) -> LogChance:
    """For a max-stable model."""
    reaches = _reaches(model, coords, -jnp.log(u))

    def add(batches: _Batches) -> _Batches:
        storm_key, chain_key = jax.random.split(jax.random.fold_in(key, batches.number))
        chance = _chance_in_batch(chain_key, reaches(storm_key), k)
        return _Batches(batches.number + 1, batches.total + chance, batches.squares + chance**2)

    def is_unfinished(batches: _Batches) -> Array:
        is_imprecise = batches.relative_se > effort.relative_se
        return (batches.number < effort.fewest) | (is_imprecise & (batches.number < effort.most))

    batches = lax.while_loop(is_unfinished, add, _Batches(jnp.array(0), jnp.zeros(()), jnp.zeros(())))
    return LogChance(jnp.log(batches.total / batches.number), batches.relative_se)


def _sum_over_subsets(table: Array) -> Array:
    """Entry B, read as a set by its bits, becomes the sum of the entries of B's subsets."""
    for bit in range(len(table).bit_length() - 1):
        table = jnp.cumsum(table.reshape(-1, 2, 1 << bit), axis=1).ravel()
    return table


def _exponents(key: Array, model: Any, coords: Array | None, rates: Array, batches: int) -> Array:
    """(groups, subsets): independent estimates of the rate of storms that strike some site of each set."""
    reaches = _reaches(model, coords, rates)
    bits = 1 << np.arange(len(rates))

    def group(key: Array) -> Array:
        def add(batch: Array, patterns: Array) -> Array:
            reach = reaches(jax.random.fold_in(key, batch))
            also = reach[:, None] >= reach[:, :, None]
            width = reach - jnp.where(also, 0, reach[:, None]).max(axis=-1)
            return patterns.at[also @ bits].add(width / (len(reach) * batches))

        within = _sum_over_subsets(lax.fori_loop(0, batches, add, jnp.zeros(1 << len(rates))))
        return within[-1] - within[::-1]

    return lax.map(group, jax.random.split(key, _GROUPS))


class MaxMixtureParts(NamedTuple):
    """The model max(weight · Z, (1 − weight) · Z′), for a max-stable Z and an inverted max-stable Z′."""

    inverted: Any
    max_stable: Any = None
    weight: Any = 0.0


def by_subsets(
    parts: MaxMixtureParts, key: Array, u: Array, k: Array, coords: Array | None, effort: Effort
) -> LogChance:
    """Inclusion and exclusion: Σ (−1)^(j − k) C(j − 1, k − 1) P(all of a set exceed), over the sets of each size j."""
    sizes = np.bitwise_count(np.arange(1 << len(u))).astype(int)
    signs = (-1.0) ** sizes
    by_count = [[(-1) ** (j + at) * comb(j - 1, at - 1) if j else 0 for j in sizes] for at in range(1, len(u) + 1)]
    factors = jnp.array(by_count)[k - 1]
    inverted_key, max_stable_key = (key, key) if parts.max_stable is None else jax.random.split(key)
    inverted_rates = -jnp.log1p(-jnp.minimum(u ** (1 - parts.weight), 1 - 1e-16))
    tables = [_exponents(inverted_key, parts.inverted, coords, inverted_rates, effort.fewest)]
    if parts.max_stable is not None:
        tables.append(parts.weight * _exponents(max_stable_key, parts.max_stable, coords, -jnp.log(u), effort.fewest))

    def chance(inverted: Array, max_stable: Array | None = None) -> Array:
        above = jnp.exp(-inverted)
        if max_stable is not None:
            # Adding the change that the max-stable part makes keeps small chances from cancelling.
            above += _sum_over_subsets(signs * jnp.expm1(-max_stable) * _sum_over_subsets(signs * above))
        return factors @ above

    pooled = chance(*(table.mean(axis=0) for table in tables))
    return LogChance(jnp.log(pooled), jax.vmap(chance)(*tables).std(ddof=1) / (pooled * _GROUPS**0.5))
