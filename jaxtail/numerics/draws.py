"""Random numbers from a JAX key or a NumPy generator, as arrays of the same library and of its `field_dtype`.

Write as for JAX, and never use a key twice. A generator moves on by itself, so it serves as each of its own splits.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.numerics import normal
from jaxtail.numerics.arrays import namespace

Key = Any  # a `jax.random.key` or a `numpy.random.Generator`

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def _is_generator(key: Key) -> bool:
    return isinstance(key, np.random.Generator)


def key_for(xp: Any, seed: Any, stream: int) -> Key:
    """One of a seed's independent streams."""
    return np.random.default_rng([seed, stream]) if xp is np else jax.random.fold_in(jax.random.key(seed), stream)


def split(key: Key, count: int = 2) -> Any:
    return [key] * count if _is_generator(key) else jax.random.split(key, count)


def fold_in(key: Key, number: Any) -> Key:
    return key if _is_generator(key) else jax.random.fold_in(key, number)


def standard_normal(key: Key, shape: tuple[int, ...]) -> Any:
    return key.standard_normal(shape, np.float32) if _is_generator(key) else normal.sample(key, shape)


def exponential(key: Key, shape: tuple[int, ...]) -> Any:
    return key.standard_exponential(shape, np.float32) if _is_generator(key) else jax.random.exponential(key, shape)


def gumbel(key: Key, shape: tuple[int, ...]) -> Any:
    return -np.log(exponential(key, shape) + 1e-12) if _is_generator(key) else jax.random.gumbel(key, shape)


def uniform(key: Key, shape: tuple[int, ...] = ()) -> Any:
    """In float64, whichever the library."""
    return key.random(shape) if _is_generator(key) else jax.random.uniform(key, shape)


class Draws(NamedTuple):
    """All the randomness in a batch of simulated points. Two models that are given the same draws differ least."""

    normals: Any  # (dimensions, points)
    uniforms: Any  # (points,), for a discrete choice

    @property
    def seed(self) -> Any:
        """A random integer, for whatever cannot be written as a function of the normals."""
        return (self.uniforms[0] * 2.0**52).astype(np.int64)


def independent_draws(key: Key, dimensions: int, points: int) -> Draws:
    normal_key, uniform_key = split(key)
    return Draws(standard_normal(normal_key, (dimensions, points)), uniform(uniform_key, (points,)))


def stratified_draws(key: Key, dimensions: int, points: int) -> Draws:
    """For averages. The uniforms are a randomly shifted lattice, so each choice gets almost exactly its share."""
    normal_key, offset_key = split(key)
    normals = standard_normal(normal_key, (dimensions, points))
    xp = namespace(normals)
    lattice = uniform(offset_key) + _GOLDEN_RATIO * xp.arange(points)
    return Draws(normals, lattice - xp.floor(lattice))
