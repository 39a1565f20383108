"""A copula's draws and density over a batch of models, with a distribution's broadcasting."""

import math
from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.errors import InputError
from jaxtail.likelihoods.censored import contributions_by
from jaxtail.likelihoods.censoring import FEW_SITES, censor
from jaxtail.models.base import Model
from jaxtail.models.copula import FixedPlan, checked_inputs, copula_log_pdf, fixed_plan, row_by_row, sample
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.trees import STATIC, Pytree
from jaxtail.parameters import batch_of, flattened_batch


class TunedPoints(Pytree):
    """The number of points for each row with an exceedance, and where they go."""

    count: Any
    plan: FixedPlan
    rows: int = field(metadata=STATIC)


def tuned_points(
    u: Any, model: Model, coords: Any, threshold: Any, censoring: str, count: Any, tame: bool
) -> TunedPoints:
    """Beyond a few sites they are computed in float32, as a fit's are."""
    model, u, coords = checked_inputs(model, u, coords)
    if threshold is None or u.ndim != 2 or not supplies(model).gaussian_field:
        raise InputError("Tuned points need (rows, sites) values, a threshold, and a model with a Gaussian field.")
    events = censor(u, threshold, censoring, model.singular_at_ties).events
    dtype = jnp.float32 if u.shape[1] > FEW_SITES else float
    return TunedPoints(count, fixed_plan(row_by_row(model, len(u)), coords, events, dtype, tame), len(u))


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
    count, plan = (points.count, points.plan) if isinstance(points, TunedPoints) else (points, None)
    if plan is not None and (threshold is None or shape != (points.rows,)):
        raise InputError(f"These points are for {points.rows} censored rows, not for values of the shape {u.shape}.")

    def of_group(item: tuple[Array, Model, Array]) -> Array:
        number, member, rows = item
        if threshold is None:
            return copula_log_pdf(member, rows, coords, points=points)
        member, rows, places = checked_inputs(member, rows, coords)
        return contributions_by(jax.random.key(number), member, rows, places, threshold, censoring, count, plan)

    if groups.shape[1] == 1 and len(groups) > 1:  # Each row has a model of its own, which the kernel can take at once.
        values = of_group((jnp.array(0), flattened_batch(model, batch), groups[:, 0]))
    else:
        values = lax.map(of_group, (jnp.arange(len(groups)), models, groups))
    return jnp.where(outside.any(axis=-1), -jnp.inf, values.T.reshape(shape))
