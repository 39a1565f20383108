"""Maximisation in a box, by L-BFGS that starts from the objective's own information. Each step runs in NumPy or JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax

from jaxtail.numerics.arrays import fori_loop, namespace
from jaxtail.numerics.linear import solve_positive
from jaxtail.numerics.trees import select

_LONGEST_STEP = 1.5
_REMEMBERED_STEPS = 6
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

    inverse: Array  # of the information at the restart
    steps: Array  # the last few, from the oldest. Rows of zeros stand for none.
    drops: Array  # of the gradient, over those steps
    movable: Array  # the free coordinates that no side of the box holds back


class OptimiserState(NamedTuple):
    """The state between two evaluations."""

    start: Array
    best: Optimum
    quasi_newton: _QuasiNewton


def restrict(matrix: Array, keep: Array) -> Array:
    """The rows and columns in `keep`, and the identity elsewhere."""
    xp = namespace(matrix, keep)
    return xp.where(keep[:, None] & keep, matrix, xp.eye(len(keep)))


def _restarted(inverse: Array, movable: Array) -> _QuasiNewton:
    nothing = namespace(inverse).zeros((_REMEMBERED_STEPS, len(movable)))
    return _QuasiNewton(inverse, nothing, nothing, movable)


def _remembering(quasi_newton: _QuasiNewton, step: Array, drop: Array) -> _QuasiNewton:
    xp = namespace(step)
    steps = xp.concatenate([quasi_newton.steps[1:], step[None]])
    drops = xp.concatenate([quasi_newton.drops[1:], drop[None]])
    return quasi_newton._replace(steps=steps, drops=drops)


def _inverse_curvature(quasi_newton: _QuasiNewton) -> Array:
    """Apply BFGS's update, H ← (I − s yᵀ / sᵀy) H (I − y sᵀ / sᵀy) + s sᵀ / sᵀy, for each step s and drop y."""
    xp = namespace(quasi_newton.inverse)

    def update(turn: Array, inverse: Array) -> Array:
        step = quasi_newton.steps[turn]
        drop = quasi_newton.drops[turn]
        product = step @ drop
        scaled = step / xp.where(product == 0, np.inf, product)
        half = inverse - scaled[:, None] * (drop @ inverse)
        return half + (step - half @ drop)[:, None] * scaled

    return fori_loop(xp, _REMEMBERED_STEPS, update, quasi_newton.inverse)


def initial_state(start: Array, blank: Evaluation, free: Array) -> OptimiserState:
    """The state before the first evaluation, which will be at `start`. `blank` has the objective's shapes."""
    xp = namespace(start)
    no_step = xp.zeros_like(start)
    best = Optimum(
        x=start,
        evaluation=blank._replace(value=xp.array(-np.inf)),
        gain=xp.zeros(()),
        step=no_step,
        converged=xp.array(False),
        evaluations=xp.array(0),
    )
    return OptimiserState(start, best, _restarted(xp.eye(len(start)), free))


def trial_point(state: OptimiserState, box: Box, free: Array) -> Array:
    """Where the objective is wanted next."""
    xp = namespace(state.start)
    lower, upper = box
    return xp.where(free, xp.clip(state.best.x + state.best.step, lower, upper), state.start)


def _leaves_box(x: Array, direction: Array, box: Box) -> Array:
    """Mark the coordinates that are on a side of the box, and that `direction` would take out of it."""
    lower, upper = box
    return ((x <= lower) & (direction < 0)) | ((x >= upper) & (direction > 0))


def _longest_multiple(x: Array, direction: Array, box: Box) -> Array:
    """The largest multiple of `direction` that stays in the box, and moves no coordinate by over `_LONGEST_STEP`."""
    xp = namespace(x)
    lower, upper = box
    room = xp.where(direction > 0, upper - x, x - lower) * (1 + 1e-9)
    multiples = xp.where(direction != 0, xp.minimum(room, _LONGEST_STEP) / xp.abs(direction), np.inf)
    return multiples.min(initial=np.inf)


def _accepted(
    state: OptimiserState, x: Array, at: Evaluation, box: Box, free: Array, tolerance: Array
) -> tuple[Optimum, _QuasiNewton]:
    """Make `x` the iterate, and choose the next step from it."""
    xp = namespace(x)
    best = state.best
    is_first = best.evaluations == 0
    movable = free & ~_leaves_box(x, at.gradient, box)
    moved = x - best.x
    drop = best.evaluation.gradient - at.gradient
    is_concave = moved @ drop > 0

    identity = xp.eye(len(x))
    restarted = _restarted(solve_positive(restrict(at.information, movable) + RIDGE * identity, identity), movable)
    restarts = is_first | (movable != state.quasi_newton.movable).any() | ~is_concave
    quasi_newton = select(restarts, restarted, _remembering(state.quasi_newton, moved, drop * movable))
    direction = _inverse_curvature(quasi_newton) @ (at.gradient * movable)
    direction = xp.where(_leaves_box(x, direction, box), 0, direction)

    # On a steep slope that is not concave, the information may be far too large, so the steps must grow.
    is_steep = ~is_first & ~is_concave & (at.value > best.evaluation.value + 1)
    growth = 4 * xp.abs(moved).max() / xp.maximum(xp.abs(direction).max(), 1e-300)
    step_length = xp.minimum(_longest_multiple(x, direction, box), xp.where(is_steep, xp.maximum(growth, 1), 1))
    predicted_gain = xp.abs(at.gradient @ direction) / 2
    iterate = Optimum(
        x=x,
        evaluation=at,
        gain=xp.where(is_first, 0, best.gain + at.value - best.evaluation.value),
        step=step_length * direction,
        converged=predicted_gain < tolerance,
        evaluations=best.evaluations,
    )
    return iterate, quasi_newton


def _backtracked(best: Optimum, trial_value: Array, tolerance: Array) -> Optimum:
    """The line search: shorten a step that went too far, to the maximum of the parabola through what is known.

    With f and g at the iterate, a step s and the value f₁ at its end, that is at the share gᵀs / 2(gᵀs + f − f₁) of s.
    """
    xp = namespace(trial_value)
    linear_gain = best.evaluation.gradient @ best.step
    share = linear_gain / (2 * (linear_gain + best.evaluation.value - trial_value))
    share = xp.clip(xp.nan_to_num(share), 0.1, 0.5)
    return best._replace(step=best.step * share, converged=(best.evaluations > 0) & (linear_gain * share < tolerance))


def updated_state(state: OptimiserState, at: Evaluation, box: Box, free: Array, tolerance: Array) -> OptimiserState:
    """Take in the objective at `trial_point`. The search converges once its predicted gain is under `tolerance`."""
    xp = namespace(at.value)
    is_finite = xp.isfinite(at.value) & xp.isfinite(at.information).all()
    is_better = is_finite & ((state.best.evaluations == 0) | (at.value > state.best.evaluation.value))
    if_better = _accepted(state, trial_point(state, box, free), at, box, free, tolerance)
    if_worse = (_backtracked(state.best, at.value, tolerance), state.quasi_newton)
    best, quasi_newton = select(is_better, if_better, if_worse)
    return OptimiserState(state.start, best._replace(evaluations=best.evaluations + 1), quasi_newton)


def needs_evaluation(state: OptimiserState, max_evaluations: Array) -> Array:
    """Whether the search goes on. It stops at once if the objective is not finite at the start."""
    best = state.best
    is_alive = (best.evaluations == 0) | namespace(best.x).isfinite(best.evaluation.value)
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
