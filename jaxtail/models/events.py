"""Whole events, given that one site exceeds its level. Risks, backtests and fits by matching are counted from these.

They are drawn in NumPy, so that no number of sites or of events needs compiling. Arrays are (sites, events).
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxtail.integration.mixing import Mixing
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.correlation import Unstructured

# The logistic coordinate of a field model's mixing variable, far enough for a chance of 1e-13 at a site.
_NODES = np.linspace(-25, 55, 1024)
_SCORES = np.linspace(-7, 9, 513)
_LEVELS_AT_ONCE = 8
# An event costs the square of the number of sites.
MOST_SITES = 3000
_SURELY = 40.0
_MOST_FOR_SYMMETRIC, _ROUNDING = 300, 1e-6


class SamplerRequest(NamedTuple):
    coords: np.ndarray | None  # of all the model's sites
    sites: np.ndarray  # the numbers of those asked about
    chances: np.ndarray  # of each one's exceeding its level
    # Where a model may keep random material that is costly to make. Requests that share it get the same.
    store: dict[Any, Any]
    seed: int
    is_whole: bool = False  # whether `hazards` will be asked for, so that no value may be cut off at the levels


class ExtremeSampler(NamedTuple):
    """`draw` takes the site that exceeds in each event, and (`size`, events) standard normal scores.

    It gives values that are positive where a site exceeds, and larger the further it does. If the events given each
    site are all of one law, `routes` takes a site and lists the scores from which to look for its widespread events.
    `hazards` is as `draw`, but gives −log(1 − u). Unless it `has_own_margins`, those are only nearly exponential.
    """

    size: int
    draw: Callable[[np.ndarray, np.ndarray], np.ndarray]
    routes: Callable[[int], list[np.ndarray]] | None = None
    hazards: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    has_own_margins: bool = True


def _root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric root changes least with the matrix, so near models turn the same scores into near fields."""
    if len(matrix) > _MOST_FOR_SYMMETRIC:  # It takes twenty times as long as Cholesky's.
        return np.linalg.cholesky(matrix + _ROUNDING * np.eye(len(matrix)))
    values, vectors = np.linalg.eigh(matrix)
    if not values[0] > -_ROUNDING:
        raise np.linalg.LinAlgError
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


class GaussianField:
    def __init__(self, matrix: np.ndarray) -> None:
        self.root, self.matrix = _root(matrix).astype(np.float32), matrix.astype(np.float32)

    def given(self, site: np.ndarray, value: np.ndarray, scores: np.ndarray) -> np.ndarray:
        field = self.root @ scores
        field += self.matrix.take(site, axis=1) * (value - field[site, np.arange(len(site))]).astype(np.float32)
        return field


def field_for(correlation: Any, request: SamplerRequest) -> GaussianField:
    return GaussianField(correlation._numbers(request.coords)[np.ix_(request.sites, request.sites)])


def pick(cumulative: Any, site: Any, uniform: Any) -> Any:
    """A column for each site, by the shares that rise to 1 along that site's row. In NumPy or JAX."""
    xp, (count, width) = uniform.__array_namespace__(), cumulative.shape
    stacked = (cumulative + xp.arange(count)[:, None]).ravel()
    return xp.searchsorted(stacked, site + xp.clip(uniform, 1e-12, 1 - 1e-12)) - site * width


def _levels_by_node(model: Any, chances: Array, rarest: Array) -> tuple[Array, Array]:
    """The Gaussian level that each site must pass at each value of the mixing variable, and their log masses."""
    mixing: Mixing = model.mixing()
    x = mixing.quantile(1 - jnp.append(chances, rarest))
    z, _, log_density = mixing.to_gaussian(x[:-1], x[-1], jnp.asarray(_NODES if mixing.is_random else _NODES[:1]))
    log_masses = log_density + np.log(_NODES[1] - _NODES[0]) * mixing.is_random
    beyond = jnp.full((len(chances), 1), -_SURELY)
    return jnp.hstack([jnp.clip(z, -_SURELY, _SURELY), beyond]), jnp.append(log_masses, mixing.log_mass_above(x[-1]))


def _hazards_by_node(model: Any, rarest: Array) -> Array:
    """(nodes, `_SCORES`)."""
    mixing: Mixing = model.mixing()
    t = jnp.asarray(_NODES if mixing.is_random else _NODES[:1])
    x = mixing.from_gaussian(0 * t + _SCORES[:, None], mixing.quantile(1 - rarest), t)
    return -jnp.log(jnp.maximum(1 - mixing.cdf(x), 1e-16)).T


def field_events(model: Any, request: SamplerRequest) -> ExtremeSampler | None:
    """For a Gaussian field seen through one mixing variable. None if the nodes do not resolve that variable."""
    model, (chances, level_of) = jax.tree.map(np.float64, model), np.unique(request.chances, return_inverse=True)
    padded = np.resize(chances, (-(-len(chances) // _LEVELS_AT_ONCE), _LEVELS_AT_ONCE))
    # Without its arrays, the program does not depend on the number of sites.
    bare = dataclasses.replace(model, correlation=Unstructured()) if model.correlation._constants() else model
    rarest = np.float64(1e-15) if request.is_whole else chances[0]
    found = [jax.device_get(run_compiled(_levels_by_node, bare, some, rarest)) for some in padded]
    levels = np.vstack([z for z, _ in found])[: len(chances)]
    log_above = scipy.special.log_ndtr(-levels)
    cumulative = np.cumsum(np.exp(found[0][1] + log_above), axis=1)
    if not np.allclose(cumulative[:, -1], chances, rtol=0.01, atol=0):
        return None
    cumulative /= cumulative[:, -1:]
    field, by_site = field_for(model.correlation, request), levels[level_of].astype(np.float32)

    def latent(site: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = level_of[site]
        node = pick(cumulative, level, scipy.special.ndtr(scores[0].astype(float)))
        value = -scipy.special.ndtri_exp(
            log_above[level, node] + scipy.special.log_ndtr(-scores[1].astype(float)) - 1e-16
        )
        return field.given(site, value, scores[2:]), node

    def draw(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
        gaps, node = latent(site, scores)
        gaps -= by_site[0, node] if len(chances) == 1 else by_site.take(node, axis=1)
        return gaps

    table = cache(lambda: np.asarray(run_compiled(_hazards_by_node, bare, rarest)))

    def hazards(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
        z, node = latent(site, scores)
        place = ((z - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clip(0, len(_SCORES) - 1.001)
        cell, node = place.astype(np.int32), np.minimum(node, len(table()) - 1)
        low, high = (table().take(node * len(_SCORES) + cell + step) for step in (0, 1))
        return low + (place - cell) * (high - low)

    return ExtremeSampler(2 + len(level_of), draw, lambda site: [np.zeros(2 + len(level_of))], hazards)
