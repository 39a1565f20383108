"""Maximisation in a box, by optax's L-BFGS in coordinates whitened by the objective's own information."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxtail.numerics.linear import cholesky, solve_lower
from jaxtail.numerics.trees import select

_LONGEST_STEP = 1.5
# Keeps a direction in which the objective is flat from asking for an endless step.
RIDGE = 0.01
# The lower and the upper limits.
Box = tuple[Array, Array]


class Evaluation(NamedTuple):
    value: Array
    gradient: Array
    information: Array  # a positive semi-definite stand-in for minus the Hessian
    extra: Any


class Optimum(NamedTuple):
    """The best iterate so far, which is a local maximum once the search has converged."""

    x: Array
    evaluation: Evaluation
    gain: Array  # over the start
    step: Array  # the next one that would have been tried
    converged: Array
    evaluations: Array


class _QuasiNewton(NamedTuple):
    """What L-BFGS has learnt of the curvature since it last restarted."""

    memory: Any
    whitener: Array  # the Cholesky factor of the information at the restart
    movable: Array  # the free coordinates that no side of the box holds back
    direction: Array


class OptimiserState(NamedTuple):
    """The state between two evaluations."""

    start: Array
    best: Optimum
    quasi_newton: _QuasiNewton


def restrict(matrix: Array, keep: Array) -> Array:
    """The rows and columns in `keep`, and the identity elsewhere."""
    return jnp.where(keep[:, None] & keep, matrix, jnp.eye(len(keep)))


def _lbfgs(x: Array, gradient: Array, memory: tuple | None) -> tuple[Array, tuple]:
    """The step downhill and the new memory; or with none, a blank one. A program from the cache needs no optax."""
    import optax

    method = optax.scale_by_lbfgs(memory_size=6, scale_init_precond=False)
    if memory is None:
        return gradient, tuple(method.init(x))
    update, state = method.update(gradient, optax.ScaleByLBFGSState(*memory), x)
    return update, tuple(state)


def initial_state(start: Array, blank: Evaluation, free: Array) -> OptimiserState:
    """The state before the first evaluation, which will be at `start`. `blank` has the objective's shapes."""
    no_step = jnp.zeros_like(start)
    best = Optimum(
        x=start,
        evaluation=blank._replace(value=jnp.array(-jnp.inf)),
        gain=jnp.zeros(()),
        step=no_step,
        converged=jnp.array(False),
        evaluations=jnp.array(0),
    )
    _, no_memory = _lbfgs(start, no_step, None)
    return OptimiserState(start, best, _QuasiNewton(no_memory, jnp.eye(len(start)), free, no_step))


def trial_point(state: OptimiserState, box: Box, free: Array) -> Array:
    """Where the objective is wanted next."""
    lower, upper = box
    return jnp.where(free, jnp.clip(state.best.x + state.best.step, lower, upper), state.start)


def _leaves_box(x: Array, direction: Array, box: Box) -> Array:
    """Mark the coordinates that are on a side of the box, and that `direction` would take out of it."""
    lower, upper = box
    return ((x <= lower) & (direction < 0)) | ((x >= upper) & (direction > 0))


def _with_new_direction(quasi_newton: _QuasiNewton, x: Array, gradient: Array, box: Box) -> _QuasiNewton:
    """One update of L-BFGS. With the whitener L, it works on the coordinates Lᵀx, whose gradient is L⁻¹g."""
    root = quasi_newton.whitener
    whitened_gradient = solve_lower(root, gradient * quasi_newton.movable)
    update, memory = _lbfgs(root.T @ x, -whitened_gradient, quasi_newton.memory)
    direction = solve_lower(root, -update, transposed=True)
    return quasi_newton._replace(memory=memory, direction=jnp.where(_leaves_box(x, direction, box), 0, direction))


def _longest_multiple(x: Array, direction: Array, box: Box) -> Array:
    """The largest multiple of `direction` that stays in the box, and moves no coordinate by over `_LONGEST_STEP`."""
    lower, upper = box
    room = jnp.where(direction > 0, upper - x, x - lower) * (1 + 1e-9)
    multiples = jnp.where(direction != 0, jnp.minimum(room, _LONGEST_STEP) / jnp.abs(direction), jnp.inf)
    return multiples.min(initial=jnp.inf)


def _accepted(
    state: OptimiserState, x: Array, at: Evaluation, box: Box, free: Array, tolerance: Array
) -> tuple[Optimum, _QuasiNewton]:
    """Make `x` the iterate, and choose the next step from it."""
    best = state.best
    is_first = best.evaluations == 0
    movable = free & ~_leaves_box(x, at.gradient, box)
    is_concave = (x - best.x) @ (at.gradient - best.evaluation.gradient) < 0

    whitener = cholesky(restrict(at.information, movable) + RIDGE * jnp.eye(len(x)))
    _, no_memory = _lbfgs(x, x, None)
    restarted = _QuasiNewton(no_memory, whitener, movable, state.quasi_newton.direction)
    restarts = is_first | (movable != state.quasi_newton.movable).any() | ~is_concave
    quasi_newton = _with_new_direction(select(restarts, restarted, state.quasi_newton), x, at.gradient, box)
    direction = quasi_newton.direction

    # On a steep slope that is not concave, the information may be far too large, so the steps must grow.
    is_steep = ~is_first & ~is_concave & (at.value > best.evaluation.value + 1)
    growth = 4 * jnp.abs(x - best.x).max() / jnp.maximum(jnp.abs(direction).max(), 1e-300)
    step_length = jnp.minimum(_longest_multiple(x, direction, box), jnp.where(is_steep, jnp.maximum(growth, 1), 1))
    predicted_gain = jnp.abs(at.gradient @ direction) / 2
    iterate = Optimum(
        x=x,
        evaluation=at,
        gain=jnp.where(is_first, 0, best.gain + at.value - best.evaluation.value),
        step=step_length * direction,
        converged=predicted_gain < tolerance,
        evaluations=best.evaluations,
    )
    return iterate, quasi_newton


def _backtracked(best: Optimum, trial_value: Array, tolerance: Array) -> Optimum:
    """The line search: shorten a step that went too far, to the maximum of the parabola through what is known.

    With f and g at the iterate, a step s and the value f₁ at its end, that is at the share gᵀs / 2(gᵀs + f − f₁) of s.
    """
    linear_gain = best.evaluation.gradient @ best.step
    share = linear_gain / (2 * (linear_gain + best.evaluation.value - trial_value))
    share = jnp.clip(jnp.nan_to_num(share), 0.1, 0.5)
    return best._replace(step=best.step * share, converged=(best.evaluations > 0) & (linear_gain * share < tolerance))


def updated_state(state: OptimiserState, at: Evaluation, box: Box, free: Array, tolerance: Array) -> OptimiserState:
    """Take in the objective at `trial_point`. The search converges once its predicted gain is under `tolerance`."""
    is_finite = jnp.isfinite(at.value) & jnp.isfinite(at.information).all()
    is_better = is_finite & ((state.best.evaluations == 0) | (at.value > state.best.evaluation.value))
    if_better = _accepted(state, trial_point(state, box, free), at, box, free, tolerance)
    if_worse = (_backtracked(state.best, at.value, tolerance), state.quasi_newton)
    best, quasi_newton = select(is_better, if_better, if_worse)
    return OptimiserState(state.start, best._replace(evaluations=best.evaluations + 1), quasi_newton)


def needs_evaluation(state: OptimiserState, max_evaluations: Array) -> Array:
    """Whether the search goes on. It stops at once if the objective is not finite at the start."""
    best = state.best
    is_alive = (best.evaluations == 0) | jnp.isfinite(best.evaluation.value)
    return ~best.converged & is_alive & (best.evaluations < max_evaluations)


def maximise(
    objective: Callable[[Array], Evaluation],
    start: Array,
    blank: Evaluation,
    box: Box,
    free: Array,
    tolerance: Array,
    max_evaluations: Array,
) -> Optimum:
    """The local maximum that is reached from `start`. The objective is traced once, which keeps compilation short."""

    def step(state: OptimiserState) -> OptimiserState:
        return updated_state(state, objective(trial_point(state, box, free)), box, free, tolerance)

    first = initial_state(start, blank, free)
    return lax.while_loop(lambda state: needs_evaluation(state, max_evaluations), step, first).best
