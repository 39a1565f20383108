"""Which rows a block bootstrap draws. Each scheme is a pure function of a key, to be vmapped."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.data.dataset import Dataset
from jaxtail.data.seasons import season_starts
from jaxtail.errors import whole_number
from jaxtail.runtime.cache import run_compiled

# A rarer pattern of absent sites has too few blocks to draw from.
_SMALLEST_STRATUM = 5
Resampler = Callable[[int], np.ndarray]


def stationary_rows(key: Array, season_starts: Array, mean_length: Array) -> Array:
    """Politis and Romano's (1994) blocks of geometric length, cut where a season ends.

    No block runs into a season's first row, so blocks start there more often: every row is then equally likely.
    """
    rows, stop = len(season_starts), 1 / mean_length
    first_key, start_key, stop_key = jax.random.split(key, 3)
    weights = jnp.where(season_starts, 1.0, stop)
    starts = jax.random.choice(start_key, rows, (rows,), p=weights / weights.sum())

    def step(row: Array, draw: tuple[Array, Array]) -> tuple[Array, Array]:
        start, stops = draw
        return jnp.where(stops | season_starts[(row + 1) % rows], start, row + 1), row

    first = jax.random.randint(first_key, (), 0, rows, starts.dtype)
    return lax.scan(step, first, (starts, jax.random.bernoulli(stop_key, stop, (rows,))))[1]


def cut_blocks(season_starts: np.ndarray, seen: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first rows of consecutive blocks within seasons, and each block's stratum.

    Blocks of a stratum lack the same sites. A short block at the end of a season joins the one before.
    """
    edges = np.r_[np.flatnonzero(season_starts), len(seen)]
    seasons = pairwise(edges)
    firsts = np.concatenate([np.arange(start, max(end - length, start) + 1, length) for start, end in seasons])
    _, strata, sizes = np.unique(np.add.reduceat(seen, firsts) > 0, axis=0, return_inverse=True, return_counts=True)
    return firsts, np.where(sizes[strata] < _SMALLEST_STRATUM, -1, strata)


def block_rows(key: Array, firsts: Array, strata: Array, places: Array) -> Array:
    """Each block replaced by one of its stratum. `places` is the rows' own numbers; the result is as long."""
    draw_key, spare_key = jax.random.split(key)
    order = jnp.argsort(strata)
    low, high = (jnp.searchsorted(strata[order], strata, side) for side in ("left", "right"))
    drawn = order[jax.random.randint(draw_key, strata.shape, low, high)]
    # Blocks differ in length, so spare ones stand ready to fill the last rows.
    drawn = jnp.concatenate([drawn, jax.random.randint(spare_key, strata.shape, 0, len(strata))])
    lengths = jnp.diff(firsts, append=len(places))[drawn]
    ends = jnp.cumsum(lengths)
    places %= ends[-1]
    block = jnp.searchsorted(ends, places, "right")
    return firsts[drawn[block]] + places - (ends - lengths)[block]


def persisting(key: Array, u: Array, chance: Array) -> Array:
    """Each row repeats the one before with this chance. A trace of noise keeps the repeats from tying."""
    repeat_key, noise_key = jax.random.split(key)
    is_new = ~jax.random.bernoulli(repeat_key, chance, (len(u),))
    return u[jnp.cumsum(is_new) - is_new[0]] * (1 - 1e-12 * jax.random.uniform(noise_key, u.shape))


def automatic_block_length(exceeds: Any) -> Any:
    """Politis and White's (2004) length for an AR(1) series, from the persistence of the exceedance count.

    It takes NumPy's arrays or JAX's, and gives a whole number of the same kind.
    """
    xp = exceeds.__array_namespace__()
    count = exceeds.sum(axis=1) - exceeds.sum(axis=1).mean()
    rho = xp.clip(count[1:] @ count[:-1] / xp.maximum(count @ count, 1e-300), 0, 0.97)
    length = (2 * rho / (1 - rho**2)) ** (2 / 3) * len(count) ** (1 / 3)
    return xp.clip(xp.round(length), 1, max(len(count) // 10, 1)).astype(int)


def replicate_key(seed: Array, replicate: Array) -> Array:
    # A stream apart from that of `simulate`, whose data a user may be resampling with the same seed.
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), 1), replicate)


def _stationary(seed: Array, replicate: Array, starts: Array, length: Array) -> Array:
    return stationary_rows(replicate_key(seed, replicate), starts, length)


def _blocks(seed: Array, replicate: Array, firsts: Array, strata: Array, places: Array) -> Array:
    return block_rows(replicate_key(seed, replicate), firsts, strata, places)


def block_resampler(
    dataset: Dataset, threshold: float, kind: str, block_length: int | None, season_length: int | None, seed: int
) -> tuple[Resampler, int]:
    values, starts = dataset.values, season_starts(dataset, season_length)
    if block_length is None:
        block_length = int(automatic_block_length(values > np.nanquantile(values, threshold, axis=0)))
    length = whole_number("The block length", block_length, 1, max(len(values) // 5, 1))
    scheme: Callable[..., Array] = _stationary
    layout: tuple = starts, np.float64(length)
    if kind == "block":
        scheme, layout = _blocks, (*cut_blocks(starts, ~np.isnan(values), length), np.arange(len(values)))
    return lambda number: values[np.asarray(run_compiled(scheme, np.int64(seed), np.int64(number), *layout))], length


def autoregressive(key: Array, u: Array, correlation: Array) -> Array:
    """The same uniform rows, in an order in which their mean normal score rises and falls as an autoregression does."""
    noise = jax.random.normal(key, (len(u),))

    def step(last: Array, new: Array) -> tuple[Array, Array]:
        return (correlation * last + jnp.sqrt(1 - correlation**2) * new,) * 2

    _, series = jax.lax.scan(step, noise[0], noise[1:])
    ranks = jnp.argsort(jnp.argsort(jnp.append(noise[0], series)))
    return u[jnp.argsort(jax.scipy.special.ndtri(u).mean(axis=1))[ranks]]
