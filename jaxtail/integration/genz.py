"""Gaussian densities times orthant probabilities, by sequential conditioning (Genz 1992).

With Z = L Y, each coordinate in turn is either `exact` (Z equals its bound, and gives a density) or
censored (Z is below its bound: it gives a probability, and Y is drawn from a truncated normal).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics import normal

# A bound that a standard normal never reaches, to switch a coordinate off.
UNBOUNDED = 30.0


def standardise(cholesky: Array) -> tuple[Array, Array]:
    """The conditional standard deviations, and the strictly lower factor in units of them."""
    scale = jnp.sum(cholesky * jnp.eye(len(cholesky)), axis=1)
    return scale, jnp.tril(cholesky, -1) / scale[:, None]


class _Path(NamedTuple):
    draws: Array
    gaps: Array  # each conditional bound, less the tilt
    log_weight: Array


@jax.custom_batching.custom_vmap
def _set_row(matrices: Array, i: Array, rows: Array) -> Array:
    return lax.dynamic_update_index_in_dim(matrices, rows, i, matrices.ndim - 2, allow_negative_indices=False)


@_set_row.def_vmap
def _set_row_in_place(size: int, batched: list[bool], matrices: Array, i: Array, rows: Array) -> tuple:
    """vmap's own rule gives a scatter, whose bounds checks cost more than the sweep's arithmetic."""
    if batched[1]:
        raise NotImplementedError("The loop index is never batched.")
    matrices = matrices if batched[0] else lax.broadcast(matrices, (size,))
    return _set_row(matrices, i, rows if batched[2] else lax.broadcast(rows, (size,))), True


def sweep(factor: Array, bounds: Array, exact: Array, tilt: Array, log_uniforms: Array) -> _Path:
    """`log_weights` with the draws behind them."""

    def step(state: tuple[Array, Array], site: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (draws, log_weight), (i, row, bound, is_exact, mean, log_uniform) = state, site
        gap = bound - mean - row @ draws
        log_mass = normal.log_cdf(gap)
        draw = jnp.where(is_exact, gap, mean + normal.quantile_of_log(log_mass + log_uniform))
        return (
            _set_row(draws, i, draw),
            log_weight + jnp.where(is_exact, normal.log_pdf(gap), log_mass),
        ), gap

    # A loop, not unrolled: XLA would recompute each fused draw at every later use.
    zeros = jnp.zeros_like(bounds)
    sites = jnp.arange(len(bounds)), factor, bounds, exact, tilt, log_uniforms
    (draws, log_weight), gaps = lax.scan(step, (zeros, zeros[0]), sites)
    return _Path(draws, gaps, log_weight + tilt @ tilt / 2 - tilt @ draws)


@jax.custom_vjp
def log_weights(factor: Array, bounds: Array, exact: Array, tilt: Array, log_uniforms: Array) -> Array:
    """One unbiased weight a point, on the log scale. Derivatives are in `factor` and `bounds` only.

    `factor` comes from `standardise`, and `bounds` (dimensions, points) are divided by its scale.
    `tilt` is the mean of each draw before truncation, and 0 where `exact`.
    """
    return sweep(factor, bounds, exact, tilt, log_uniforms).log_weight


def _keep_path(*arguments: Array) -> tuple[Array, tuple]:
    path = sweep(*arguments)
    return path.log_weight, (arguments, path)


def _adjoint(saved: tuple, cotangent: Array) -> tuple:
    """One backward triangular sweep, at a fraction of the cost of differentiating the loop."""
    (factor, _, exact, tilt, log_uniforms), (draws, gaps, _) = saved
    exact, tilt = exact[:, None], tilt[:, None]
    centred = draws - tilt
    slopes = jnp.where(exact, 1.0, jnp.exp(log_uniforms + (centred - gaps) * (centred + gaps) / 2))
    direct = cotangent * jnp.where(exact, -gaps, normal.mills(gaps) - tilt * slopes)

    def step(adjoint: Array, site: tuple[Array, ...]) -> tuple[Array, None]:
        i, column, own, slope = site
        return _set_row(adjoint, i, own - slope * (column @ adjoint)), None

    sites = jnp.arange(len(gaps)), factor.T, direct, slopes
    adjoint, _ = lax.scan(step, jnp.zeros_like(gaps), sites, reverse=True)
    return -(adjoint @ draws.T), adjoint, None, None, None


log_weights.defvjp(_keep_path, _adjoint)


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
            order.at[i].set(pivot),
            columns.at[i].set(column),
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


def minimax_tilt(factor: Array, bounds: Array, exact: Array, steps: int = 3) -> Array:
    """The exponential tilt of Botev (2017), which flattens the weights. Any tilt leaves them unbiased."""
    identity = jnp.eye(len(bounds))
    known = jax.scipy.linalg.solve_triangular(identity + factor, bounds, lower=True) * exact
    free = ~exact
    bounds = jnp.where(free, bounds - factor @ known, UNBOUNDED)
    factor = factor * free
    coupling = factor + factor.T + factor @ factor.T

    def newton(_: int, gaps: Array) -> Array:
        # The saddle point solves gaps = bounds + coupling @ mills(gaps); scaled, its Jacobian is symmetric.
        mills = normal.mills(gaps)
        root = jnp.sqrt(jnp.clip(mills * (mills + gaps), 0, 1 - 1e-9))
        residual = gaps - bounds - coupling @ mills
        cholesky = lax.linalg.cholesky(identity + root[:, None] * coupling * root, symmetrize_input=False)
        return gaps - residual + coupling @ (root * jax.scipy.linalg.cho_solve((cholesky, True), root * residual))

    tilt = -normal.mills(lax.fori_loop(0, steps, newton, jnp.maximum(bounds, 0))) @ factor
    return jnp.where(jnp.isfinite(tilt).all(), tilt, 0)
