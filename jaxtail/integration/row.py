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
from jaxtail.numerics.linear import cholesky
from jaxtail.numerics.trees import cast

_NOTHING = -1e30


def _permute(symmetric: Array, order: Array) -> Array:
    # Rows are gathered as whole slices, columns only element by element.
    return symmetric[order].T[order]


def _set_up(event: Events, dtype: Any, mixing: Mixing, correlation: Array, x: Array) -> tuple[Integrand, Array]:
    """The integrand, and the log of the constant before the integral."""
    correlation, x, log_factor = mixing.of_row(correlation, x, event.exact)
    scale, factor = genz.standardise(cholesky(event_correlation(correlation, event)))
    integrand = Integrand(mixing, x, ceiling_of(x, event), scale, factor)
    return cast(integrand, dtype), log_factor - jnp.sum(jnp.where(event.exact, fast_log(scale), 0))


def _log_weights(event: Events, plan: Plan, uniforms: Array, integrand: Integrand) -> tuple[Array, Array]:
    """Each point's, and that of the mass which the mixing coordinate leaves out."""
    t, log_jacobian = mixing_points(plan, uniforms[0])
    log_weights = integrand.log_weights(event, t, plan.tilt, uniforms[1:])
    beyond = jnp.where(event.capped.any(), _NOTHING, integrand.mixing.log_mass_above(integrand.ceiling))
    return log_weights + log_jacobian if integrand.mixing.is_random else log_weights, beyond


def integrate_row(
    mixing: Mixing,
    correlation: Array,
    blocks: Array,
    with_gradient: bool,
    event: Events,
    x: Array,
    plan: Plan,
    shift: Array,
    first_block: Array,
) -> tuple[Array, Any]:
    """The log integral over `blocks` blocks, and its gradient in the mixing, the correlation and x.

    `event` and x, its levels on the mixing's own scale, are in the plan's order.
    """
    inputs, size, dtype = (mixing, _permute(correlation, plan.order), x), len(x), plan.tilt.dtype
    (integrand, log_constant), pull_back = jax.vjp(partial(_set_up, event, dtype), *inputs)

    # The sequence's first dimensions are its best: they go to the mixing variable and the first draws.
    draws = jnp.maximum(jnp.arange(size) - event.exact.sum() + mixing.is_random, 0)
    dimensions = jnp.concatenate([jnp.zeros(1, int), draws])
    points = jnp.asarray(sobol.first_block(size + 1))[dimensions] ^ shift[:, None]

    def add_block(block: Array, state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        """The sums of the weights and of their gradients are in units of exp(top)."""
        offset = sobol.block_offset(first_block + block, size + 1)[dimensions]
        weigh = partial(_log_weights, event, plan, sobol.to_unit(points ^ offset[:, None], dtype))
        (logs, beyond), slopes = jax.vjp(weigh, integrand) if with_gradient else (weigh(integrand), None)
        top = jnp.maximum(state[0], jnp.maximum(logs.max(), beyond))
        weights, kept = (jnp.exp(logs - top), sobol.BLOCK * jnp.exp(beyond - top)), jnp.exp(state[0] - top)
        added = weights[0].sum() + weights[1], slopes(weights)[0] if slopes else None
        total, gradient = jax.tree.map(lambda old, new: kept * old + new, state[1:], added)
        return top, total, gradient

    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), integrand) if with_gradient else None
    top, total, gradient = lax.fori_loop(0, blocks, add_block, (jnp.array(_NOTHING, dtype), jnp.zeros(()), zeros))
    value = log_constant + top + jnp.log(total / (blocks * sobol.BLOCK))
    if not with_gradient:
        return value, None
    mean = cast(jax.tree.map(lambda leaf: leaf / total, gradient), dtype)
    by_mixing, by_correlation, by_x = pull_back((mean, jnp.ones(())))
    return value, (by_mixing, _permute(by_correlation, plan.places), by_x)
