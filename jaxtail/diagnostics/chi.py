"""Empirical χ_u."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def empirical_chi_u(u: ArrayLike, level: ArrayLike) -> Array:
    """The share of complete rows in which every site exceeds `level`, over the mean share for one site.

    `u` is (times, sites) on the uniform scale, and `level` has any shape. With no exceedance it is NaN.
    """
    u = jnp.asarray(u)
    complete = ~jnp.isnan(u).any(axis=-1, keepdims=True)
    exceeds = (u > jnp.asarray(level)[..., None, None]) & complete
    return exceeds.all(axis=-1).sum(axis=-1) * u.shape[-1] / exceeds.sum(axis=(-2, -1))
