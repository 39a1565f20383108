"""Random numbers from a JAX key or a NumPy generator, as arrays of the same library and of its `field_dtype`.

Write as for JAX, and never use a key twice. A generator moves on by itself, so it serves as each of its own splits.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.numerics import normal
from jaxtail.numerics.arrays import namespace

Key = Any  # a `jax.random.key` or a `numpy.random.Generator`

_PAIRS_AT_ONCE = 8192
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


def _box_muller(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """NumPy vectorises these functions, which makes this three times as quick as its own method. It reaches 6.7.

    The blocks fit the processor's cache. They are all of one size, so a longer run begins as a shorter one does.
    """
    count = math.prod(shape)
    blocks = np.empty((-(-count // (2 * _PAIRS_AT_ONCE)), 2, _PAIRS_AT_ONCE), np.float32)
    for block in blocks:
        for_radius, for_angle = rng.bit_generator.random_raw(_PAIRS_AT_ONCE).view(np.uint32).reshape(2, -1)
        radius = np.sqrt(-2 * np.log((for_radius.astype(np.float32) + 0.5) * 2.0**-32))
        angle = for_angle.astype(np.float32) * (2 * math.pi * 2.0**-32)
        np.multiply(radius, np.cos(angle), out=block[0])
        np.multiply(radius, np.sin(angle), out=block[1])
    return blocks.ravel()[:count].reshape(shape)


def standard_normal(key: Key, shape: tuple[int, ...]) -> Any:
    return _box_muller(key, shape) if _is_generator(key) else normal.sample(key, shape)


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
