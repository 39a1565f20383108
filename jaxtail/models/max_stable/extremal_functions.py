"""Exact simulation of max-stable vectors by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# Given a key and a site for each row: the logs of spectral functions that equal 1 there, (rows, sites).
Functions = Callable[[Array, Array], Array]

_LANES = 128


class _Lanes(NamedTuple):
    step: Array
    rows: Array  # the one that each lane is building
    maxima: Array
    levels: Array  # of each site's next Poisson point
    finished: Array


def sample_max_stable(key: Array, functions: Functions, rows: int, sites: int) -> Array:
    """The logs of unit Fréchet rows.

    Rows need very different numbers of functions, so a lane that finishes one takes up the next.
    """
    first_key, key = jax.random.split(key)
    first_levels, lanes = jax.random.gumbel(first_key, (rows, sites)), min(rows, max(_LANES, 4096 // sites))
    place = jnp.arange(sites)

    def advance(state: _Lanes) -> _Lanes:
        draw_key, wait_key = jax.random.split(jax.random.fold_in(key, state.step))
        site = jnp.where(state.levels > state.maxima, place, sites - 1).min(axis=1)
        level = state.levels[jnp.arange(lanes), site]
        candidate = functions(draw_key, site) + level[:, None]
        is_new = ~((candidate > state.maxima) & (place < site[:, None])).any(axis=1, keepdims=True)
        maxima = jnp.where(is_new, jnp.maximum(state.maxima, candidate), state.maxima)
        lower = -jnp.log(jnp.exp(-level) + jax.random.exponential(wait_key, (lanes,)))
        levels = state.levels.at[jnp.arange(lanes), site].set(lower)

        done = ~(levels > maxima).any(axis=1)
        following = jnp.where(done, state.rows.max() + jnp.cumsum(done), state.rows)
        return _Lanes(
            state.step + 1,
            following,
            jnp.where(done[:, None], -jnp.inf, maxima),
            jnp.where(done[:, None], first_levels[following], levels),
            state.finished.at[jnp.where(done, state.rows, rows)].set(maxima, mode="drop"),
        )

    empty = jnp.full((rows, sites), -jnp.inf)
    start = _Lanes(jnp.zeros((), int), jnp.arange(lanes), empty[:lanes], first_levels[:lanes], empty)
    return lax.while_loop(lambda state: state.rows.min() < rows, advance, start).finished


def normalised_functions(key: Array, functions: Functions, count: int, sites: int) -> Array:
    """About `count` spectral functions W that each sum to 1, such that ℓ(w) = sites × E max(w · W)."""
    logs = functions(key, jnp.arange(-(-count // sites) * sites) % sites)
    values = jnp.exp(jnp.minimum(logs, 600))
    return values / (values @ jnp.ones(sites))[:, None]
