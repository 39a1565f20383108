"""A copula's draws and density over a batch of models, with a distribution's broadcasting."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.likelihoods.censored import censored_contributions
from jaxtail.models.base import Model
from jaxtail.models.copula import copula_log_pdf, sample
from jaxtail.numerics.precision import as_float64
from jaxtail.parameters import batch_of


def draw_rows(key: Array, model: Model, coords: Any, threshold: Any, censoring: str, shape: tuple[int, ...]) -> Array:
    """(*shape, *batch, sites). A censored value is given as its threshold."""
    (batch, models), rows = batch_of(as_float64(model)), math.prod(shape)
    keys = jax.random.split(key, math.prod(batch))
    u = lax.map(lambda item: sample(item[0], item[1], rows, coords), (keys, models))
    u = jnp.swapaxes(u, 0, 1).reshape(*shape, *batch, u.shape[-1]).clip(1e-16, 1 - 1e-16)
    if threshold is None:
        return u
    low = u <= threshold
    return jnp.where(low if censoring == "partial" else low.all(axis=-1, keepdims=True), threshold, u)


def log_density(u: Any, model: Model, coords: Any, threshold: Any, censoring: str, points: Any) -> Array:
    """Rows that share a model are evaluated together, so that their wholly censored ones are one term."""
    u = jnp.asarray(as_float64(u))
    own, model = batch_of(model)[0], as_float64(model)
    shape = jnp.broadcast_shapes(u.shape[:-1], own)
    batch, models = batch_of(model, shape[len(shape) - len(own) :])
    u = jnp.broadcast_to(u, (*shape, u.shape[-1]))
    outside = (u >= 1) | ((u <= 0) if threshold is None else (u < 0))
    groups = jnp.swapaxes(jnp.where(outside, 0.5, u).reshape(-1, math.prod(batch), u.shape[-1]), 0, 1)

    def of_group(item: tuple[Array, Model, Array]) -> Array:
        number, member, rows = item
        if threshold is None:
            return copula_log_pdf(member, rows, coords, points=points)
        options = {"threshold": threshold, "censoring": censoring, "points": points}
        return censored_contributions(jax.random.key(number), member, rows, coords, **options)

    values = lax.map(of_group, (jnp.arange(len(groups)), models, groups))
    return jnp.where(outside.any(axis=-1), -jnp.inf, values.T.reshape(shape))
