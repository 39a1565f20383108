"""Gaussian densities times orthant probabilities, by sequential conditioning (Genz 1992).

With Z = L Y, each coordinate in turn is either `exact` (Z equals its bound, and gives a density) or
censored (Z is below its bound: it gives a probability, and Y is drawn from a truncated normal).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics import normal
from jaxtail.numerics.linear import solve_lower, solve_positive
from jaxtail.numerics.trees import put_one

# A bound that a standard normal never reaches, to switch a coordinate off.
UNBOUNDED = 30.0
# Up to this size, a product of matrices is quickest a row at a time.
_SMALL = 28
_NEWTON_STEPS = 3
# Beyond so many sites those steps may leave a tilt that is worse than none, so they go on until they settle.
_FEW_SITES, _MOST_NEWTON_STEPS, _SETTLED = 20, 20, 0.1


def standardise(cholesky: Array) -> tuple[Array, Array]:
    """The conditional standard deviations, and the strictly lower factor in units of them."""
    scale = jnp.sum(cholesky * jnp.eye(len(cholesky)), axis=1)
    return scale, jnp.tril(cholesky, -1) / scale[:, None]


class _Path(NamedTuple):
    draws: Array
    gaps: Array  # each conditional bound, less the tilt
    log_weight: Array


def _on_whole_batches(function: Callable[..., Any]) -> Any:
    """For a function that takes any leading axes. vmap's own scatters would cost more than its arithmetic."""
    batched = jax.custom_batching.custom_vmap(function)

    @batched.def_vmap
    def _(size: int, has_axis: list[bool], *arguments: Array) -> tuple:
        found = batched(*(x if has else lax.broadcast(x, (size,)) for x, has in zip(arguments, has_axis, strict=True)))
        return found, jax.tree.map(lambda _: True, found)

    return batched


def _row(matrices: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(matrices, i, matrices.ndim - 2, False, allow_negative_indices=False)


def _with_row(matrices: Array, i: Array, rows: Array) -> Array:
    return lax.dynamic_update_index_in_dim(matrices, rows, i, matrices.ndim - 2, allow_negative_indices=False)


def _combined(weights: Array, rows: Array) -> Array:
    batch = tuple(range(weights.ndim - 1))
    return lax.dot_general(weights, rows, (((len(batch),),) * 2, (batch, batch)))


@_on_whole_batches
def sweep(factor: Array, bounds: Array, exact: Array, tilt: Array, uniforms: Array) -> _Path:
    """`log_weights` with the draws behind them."""
    exact, means = exact[..., None], tilt[..., None]

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        draws, gaps = state
        gap = _row(gaps, i) - _combined(_row(factor, i), draws)
        draw = jnp.where(_row(exact, i), gap, _row(means, i) + normal.quantile_below(gap, _row(uniforms, i)))
        return _with_row(draws, i, draw), _with_row(gaps, i, gap)

    # A loop, not unrolled: XLA would recompute each fused draw at every later use.
    draws, gaps = lax.fori_loop(0, tilt.shape[-1], step, (jnp.zeros_like(bounds), bounds - means))
    terms = jnp.where(exact, normal.log_pdf(gaps), normal.log_cdf(gaps)) + means * (means / 2 - draws)
    return _Path(draws, gaps, _combined(jnp.ones_like(tilt), terms))


@jax.custom_vjp
def log_weights(factor: Array, bounds: Array, exact: Array, tilt: Array, uniforms: Array) -> Array:
    """One unbiased weight a point, on the log scale. Derivatives are in `factor` and `bounds` only.

    `factor` comes from `standardise`, and `bounds` (dimensions, points) are divided by its scale.
    `tilt` is the mean of each draw before truncation, and 0 where `exact`.
    """
    return sweep(factor, bounds, exact, tilt, uniforms).log_weight


def _keep_path(factor: Array, bounds: Array, *rest: Array) -> tuple[Array, tuple]:
    path = sweep(factor, bounds, *rest)
    return path.log_weight, (factor, *rest, path.draws, path.gaps)


@_on_whole_batches
def _adjoint(
    factor: Array, exact: Array, tilt: Array, uniforms: Array, draws: Array, gaps: Array, cotangent: Array
) -> tuple[Array, Array]:
    """One backward triangular sweep, at a fraction of the cost of differentiating the loop."""
    size, exact, means, columns = tilt.shape[-1], exact[..., None], tilt[..., None], jnp.swapaxes(factor, -1, -2)
    centred = draws - means
    # A draw moves no faster than its bound, whatever rounding makes of it far out in a tail.
    slopes = jnp.where(exact, 1.0, jnp.minimum(uniforms * jnp.exp((centred - gaps) * (centred + gaps) / 2), 1))
    direct = cotangent[..., None, :] * jnp.where(exact, -gaps, normal.mills(gaps) - means * slopes)

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (adjoint, outer) = size - 1 - done, state
        own = _row(direct, i) - _row(slopes, i) * _combined(_row(columns, i), adjoint)
        if size <= _SMALL:
            outer = _with_row(outer, i, jnp.einsum("...dp,...p->...d", draws, own))
        return _with_row(adjoint, i, own), outer

    adjoint, outer = lax.fori_loop(0, size, step, (jnp.zeros_like(direct), jnp.zeros_like(factor)))
    return -(outer if size <= _SMALL else jnp.einsum("...ip,...jp->...ij", adjoint, draws)), adjoint


log_weights.defvjp(_keep_path, lambda saved, cotangent: (*_adjoint(*saved, cotangent), None, None, None))


def priority_order(covariance: Array, bounds: Array, exact: Array, seen: Array) -> tuple[Array, Array]:
    """Exact coordinates, then the most binding censored ones, then the unseen; and that order's factor.

    This is the greedy ordering of Gibson, Glasbey and Elston, a Cholesky factorisation with pivoting.
    """
    size = len(bounds)

    def step(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        order, columns, variances, gaps, placed = state
        deviations = jnp.sqrt(jnp.maximum(variances, 1e-300))
        urgency = jnp.where(exact, -1e300, jnp.where(seen, jnp.minimum(gaps / deviations, 1e200), 1e300))
        pivot = jnp.argmin(jnp.where(placed, jnp.inf, urgency))
        column = jnp.where(placed, 0, covariance[pivot] - columns[:, pivot] @ columns) / deviations[pivot]
        gap = gaps[pivot] / deviations[pivot]
        mean = jnp.where(exact[pivot], gap, -normal.mills(gap))
        return (
            put_one(order, i, pivot),
            columns.at[i].set(column) if size > _SMALL else put_one(columns, i, column),
            variances - column**2,
            gaps - column * mean,
            placed | (jnp.arange(size) == pivot),
        )

    start = (
        jnp.zeros(size, int),
        jnp.zeros_like(covariance),
        jnp.diag(covariance),
        bounds,
        jnp.zeros(size, bool),
    )
    order, columns, *_ = lax.fori_loop(0, size, step, start)
    return order, columns.T[order]


def minimax_tilt(factor: Array, bounds: Array, exact: Array) -> Array:
    """The exponential tilt of Botev (2017), which flattens the weights. Any tilt leaves them unbiased."""
    identity = jnp.eye(len(bounds))
    known = solve_lower(identity + factor, bounds) * exact
    free = ~exact
    bounds = jnp.where(free, bounds - factor @ known, UNBOUNDED)
    factor = factor * free
    coupling = factor + factor.T + factor @ factor.T

    def newton(_: int, gaps: Array) -> Array:
        # The saddle point solves gaps = bounds + coupling @ mills(gaps); scaled, its Jacobian is symmetric.
        mills = normal.mills(gaps)
        root = jnp.sqrt(jnp.clip(mills * (mills + gaps), 0, 1 - 1e-9))
        residual = gaps - bounds - coupling @ mills
        scaled = solve_positive(identity + root[:, None] * coupling * root, root * residual)
        return gaps - residual + coupling @ (root * scaled)

    def onward(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, gaps, _ = state
        moved = newton(0, gaps)
        return steps + 1, moved, jnp.linalg.norm((normal.mills(moved) - normal.mills(gaps)) @ factor)

    if len(bounds) <= _FEW_SITES:
        gaps, change = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.maximum(bounds, 0)), jnp.zeros(())
    else:
        start = jnp.zeros((), int), jnp.maximum(bounds, 0), jnp.array(jnp.inf, bounds.dtype)
        _, gaps, change = lax.while_loop(lambda x: (x[0] < _MOST_NEWTON_STEPS) & (x[2] > _SETTLED), onward, start)
    tilt = -normal.mills(gaps) @ factor
    return jnp.where(jnp.isfinite(tilt).all() & (change <= _SETTLED), tilt, 0)
