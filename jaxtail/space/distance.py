"""Distances between sites, with geometric anisotropy."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def stretch(coords: Array, ratio: ArrayLike, angle: ArrayLike) -> Array:
    """Coordinates in which distance across the direction `angle` counts `ratio` times.

    A third coordinate (the globe's curvature) counts by the geometric mean of the other two, so
    that swapping the axes describes the same field.
    """
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    x, y = coords[:, :1], coords[:, 1:2]
    return jnp.hstack([cos * x + sin * y, ratio * (cos * y - sin * x), jnp.sqrt(ratio) * coords[:, 2:]])


def safe_lengths(offsets: Array) -> tuple[Array, Array]:
    """Which offsets are not zero, and their lengths; the others get 1, which keeps gradients finite."""
    squared = jnp.sum(offsets**2, axis=-1)
    apart = squared != 0
    return apart, jnp.sqrt(jnp.where(apart, squared, 1.0))


def safe_distances(coords: Array) -> tuple[Array, Array]:
    return safe_lengths(coords[:, None] - coords)


def typical_distance(coords: Array | None) -> Array:
    """The geometric mean of the distances between sites."""
    if coords is None:
        return jnp.ones(())
    apart, distances = safe_distances(coords)
    return jnp.exp(jnp.log(distances).sum() / apart.sum())


def pair_at(distance: ArrayLike, direction: ArrayLike = 0.0) -> Array:
    """Coordinates of two sites `distance` apart, along `direction` (radians from the x axis, or east)."""
    return jnp.array([[0.0, 0.0], [distance * jnp.cos(direction), distance * jnp.sin(direction)]])
