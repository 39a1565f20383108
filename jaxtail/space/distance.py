"""Distances between sites, with geometric anisotropy."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtail.numerics.arrays import namespace


def stretch(coords: Array, ratio: ArrayLike, angle: ArrayLike) -> Array:
    """Coordinates in which distance across the direction `angle` counts `ratio` times.

    A third coordinate (the globe's curvature) counts by the geometric mean of the other two, so
    that swapping the axes describes the same field.
    """
    xp = namespace(coords, ratio, angle)
    cos, sin = xp.cos(angle), xp.sin(angle)
    x, y = coords[..., :1], coords[..., 1:2]
    return xp.concatenate([cos * x + sin * y, ratio * (cos * y - sin * x), xp.sqrt(ratio) * coords[..., 2:]], -1)


def safe_lengths(offsets: Array) -> tuple[Array, Array]:
    """Which offsets are not zero, and their lengths; the others get 1, which keeps gradients finite."""
    xp = namespace(offsets)
    squared = xp.sum(offsets**2, axis=-1)
    apart = squared != 0
    return apart, xp.sqrt(xp.where(apart, squared, 1.0))


def safe_distances(coords: Array) -> tuple[Array, Array]:
    return safe_lengths(coords[:, None] - coords)


def typical_distance(coords: Any) -> Any:
    """The geometric mean of the distances between sites."""
    if coords is None:
        return np.ones(())
    xp = namespace(coords)
    apart, distances = safe_distances(coords)
    return xp.exp(xp.log(distances).sum() / apart.sum())


def pair_at(distance: ArrayLike, direction: ArrayLike = 0.0) -> Array:
    """Make the coordinates of two sites, to ask a model about a pair at some distance.

    Args:
        distance: How far apart they are, in the units of the model's `range`.
        direction: The direction from the first to the second, in radians from the x axis, or east.

    Returns:
        `coords` of shape (2, 2), with the first site at the origin.
    """
    return jnp.array([[0.0, 0.0], [distance * jnp.cos(direction), distance * jnp.sin(direction)]])


def all_pairs(sites: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(sites, 1))


def pairs_within(coords: np.ndarray | None, cutoff: float | None) -> np.ndarray:
    from scipy.spatial.distance import pdist

    pairs = all_pairs(2 if coords is None else len(coords))
    return pairs if coords is None or cutoff is None else pairs[pdist(coords) <= cutoff]
