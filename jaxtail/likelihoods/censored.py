"""The censored log-likelihood as a fit sees it: pooled over randomisations, with their scatter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.integration.evaluate import Schedule, integrate, random_shifts
from jaxtail.integration.plan import Plan
from jaxtail.likelihoods.censoring import CensoredRows
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Evaluation


class RowDetail(NamedTuple):
    scores: Array  # (rows, parameters), on the working scale
    by_levels: Array  # (rows, sites)
    noise: Array  # (rows, 1 + parameters, 1 + parameters): Monte Carlo covariance of the value and scores


def blank_evaluation(rows: CensoredRows, parameters: int) -> Evaluation:
    size, sites = rows.events.levels.shape
    detail = RowDetail(
        jnp.zeros((size, parameters)),
        jnp.zeros((size, sites)),
        jnp.zeros((size, parameters + 1, parameters + 1)),
    )
    return Evaluation(jnp.zeros(()), jnp.zeros(parameters), jnp.zeros((parameters, parameters)), detail)


def evaluate(
    key: Array,
    model: Model,
    slopes: Array,
    coords: Array | None,
    rows: CensoredRows,
    plan: Plan,
    schedule: Schedule,
    replicates: Array,
) -> Evaluation:
    """The log-likelihood and its gradient on the scale whose derivatives are `slopes`.

    Likelihoods are pooled before their logs are taken, so the bias falls with the number of replicates.
    """
    blank = blank_evaluation(rows, len(slopes)).extra

    def add(done: Array, state: tuple[Array, Array, RowDetail]) -> tuple[Array, Array, RowDetail]:
        log_sum, mean, pooled = state
        shifts = random_shifts(jax.random.fold_in(key, done), rows.events)
        values, scores, by_levels = integrate(model, coords, rows.events, plan, schedule, shifts)
        scores = scores.to_vector() * slopes
        log_sum = jnp.logaddexp(log_sum, values)
        share = jnp.exp(values - log_sum)[:, None]
        gap = jnp.column_stack([values, scores]) - mean
        pooled = RowDetail(
            pooled.scores + share * (scores - pooled.scores),
            pooled.by_levels + share * (by_levels - pooled.by_levels),
            pooled.noise + gap[:, :, None] * gap[:, None] * done / (done + 1),
        )
        return log_sum, mean + gap / (done + 1), pooled

    start = jnp.full_like(rows.counts, -jnp.inf), blank.noise[:, 0], blank
    log_sum, _, detail = lax.fori_loop(0, replicates, add, start)
    noise = detail.noise * rows.counts[:, None, None] ** 2 / (replicates * jnp.maximum(replicates - 1, 1))
    gradient = rows.counts @ detail.scores
    centred = detail.scores - gradient / rows.counts.sum()
    value = rows.counts @ (log_sum - jnp.log(replicates * 1.0))
    return Evaluation(value, gradient, (centred.T * rows.counts) @ centred, detail._replace(noise=noise))
