"""One row's log integral and its derivatives, accumulated over blocks of points."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.integration import genz
from jaxtail.integration.integrand import Events, Integrand, ceiling_of, event_correlation
from jaxtail.integration.mixing import Mixing
from jaxtail.integration.plan import Plan, mixing_points
from jaxtail.numerics import sobol
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.trees import take


def _permute(symmetric: Array, order: Array) -> Array:
    # Rows are gathered as whole slices, columns only element by element.
    return symmetric[order].T[order]


def _set_up(event: Events, mixing: Mixing, correlation: Array, levels: Array) -> tuple[Integrand, Array]:
    """The integrand, and the log of the constant before the integral."""
    x = mixing.quantile(levels)
    cholesky = lax.linalg.cholesky(event_correlation(correlation, event), symmetrize_input=False)
    scale, factor = genz.standardise(cholesky)
    log_constant = -jnp.sum(jnp.where(event.exact, fast_log(scale) + mixing.log_pdf(x), 0))
    return Integrand(mixing, x, ceiling_of(x, event), scale, factor), log_constant


def _log_mean_weight(event: Events, plan: Plan, uniforms: Array, integrand: Integrand) -> Array:
    t, log_jacobian = mixing_points(plan, uniforms[0])
    log_weights = integrand.log_weights(event, t, plan.tilt, fast_log(uniforms[1:]))
    if integrand.mixing.is_random:
        log_weights += log_jacobian
    beyond = jnp.where(event.capped.any(), -1e300, integrand.mixing.log_mass_above(integrand.ceiling))
    top = lax.stop_gradient(jnp.maximum(log_weights.max(), beyond))
    return top + fast_log(jnp.mean(jnp.exp(log_weights - top)) + jnp.exp(beyond - top))


def integrate_row(
    mixing: Mixing,
    correlation: Array,
    blocks: Array,
    with_gradient: bool,
    event: Events,
    plan: Plan,
    shift: Array,
    first_block: Array,
) -> tuple[Array, Any]:
    """The log integral over `blocks` blocks, and its gradient in the mixing, correlation and levels."""
    event, size = take(event, plan.order), len(plan.order)
    inputs = mixing, _permute(correlation, plan.order), event.levels
    (integrand, log_constant), pull_back = jax.vjp(partial(_set_up, event), *inputs)

    # The sequence's first dimensions are its best: they go to the mixing variable and the first draws.
    draws = jnp.maximum(jnp.arange(size) - event.exact.sum() + mixing.is_random, 0)
    dimensions = jnp.concatenate([jnp.zeros(1, int), draws])
    points = jnp.asarray(sobol.first_block(size + 1))[dimensions] ^ shift[:, None]

    def add_block(block: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
        log_sum, gradient = state
        offset = sobol.block_offset(first_block + block, size + 1)[dimensions]
        estimate = partial(_log_mean_weight, event, plan, sobol.to_unit(points ^ offset[:, None]))
        value, new = jax.value_and_grad(estimate)(integrand) if with_gradient else (estimate(integrand), None)
        log_sum = jnp.logaddexp(log_sum, value)
        share = jnp.exp(value - log_sum)
        return log_sum, jax.tree.map(lambda old, added: old + share * (added - old), gradient, new)

    zeros = jax.tree.map(jnp.zeros_like, integrand) if with_gradient else None
    log_sum, gradient = lax.fori_loop(0, blocks, add_block, (jnp.array(-1e300), zeros))
    value = log_constant + log_sum - jnp.log(blocks * 1.0)
    if not with_gradient:
        return value, None
    by_mixing, by_correlation, by_levels = pull_back((gradient, jnp.ones(())))
    inverse = jnp.arange(size) @ (plan.order[:, None] == jnp.arange(size))
    return value, (by_mixing, _permute(by_correlation, inverse), by_levels[inverse])
