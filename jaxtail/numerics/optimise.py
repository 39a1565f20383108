"""Maximisation in a box, by optax's L-BFGS in coordinates whitened by the objective's own information."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxtail.numerics.trees import select

_LONGEST_STEP = 1.5
# Keeps a direction in which the objective is flat from asking for an endless step.
RIDGE = 0.01


class Evaluation(NamedTuple):
    value: Array
    gradient: Array
    information: Array  # a positive semi-definite stand-in for minus the Hessian
    extra: Any


class Optimum(NamedTuple):
    x: Array
    evaluation: Evaluation
    gain: Array  # over the start
    step: Array  # the next one that would have been tried
    converged: Array
    evaluations: Array


class _Course(NamedTuple):
    memory: Any
    whitener: Array
    movable: Array
    direction: Array


def restrict(matrix: Array, keep: Array) -> Array:
    """The rows and columns in `keep`, and the identity elsewhere."""
    return jnp.where(keep[:, None] & keep, matrix, jnp.eye(len(keep)))


def maximise(
    objective: Callable[[Array], Evaluation],
    start: Array,
    blank: Evaluation,
    box: tuple[Array, Array],
    free: Array,
    tolerance: Array,
    max_evaluations: Array,
) -> Optimum:
    """Climb until the predicted further gain is under `tolerance`. `blank` has the objective's shapes.

    The objective is traced once, which is what keeps compilation short.
    """
    lower, upper = box
    lbfgs = optax.scale_by_lbfgs(memory_size=6, scale_init_precond=False)
    identity = jnp.eye(len(start))

    def blocked(x: Array, towards: Array) -> Array:
        return ((x <= lower) & (towards < 0)) | ((x >= upper) & (towards > 0))

    def steer(x: Array, at: Evaluation, course: _Course) -> _Course:
        root = course.whitener
        gradient = lax.linalg.triangular_solve(root, at.gradient * course.movable, left_side=True, lower=True)
        update, memory = lbfgs.update(-gradient, course.memory, root.T @ x)
        direction = lax.linalg.triangular_solve(root, -update, left_side=True, lower=True, transpose_a=True)
        return course._replace(memory=memory, direction=jnp.where(blocked(x, direction), 0, direction))

    def iterate(state: tuple[Optimum, _Course]) -> tuple[Optimum, _Course]:
        best, course = state
        x = jnp.where(free, optax.projections.projection_box(best.x + best.step, *box), start)
        at = objective(x)
        first = best.evaluations == 0
        finite = jnp.isfinite(at.value) & jnp.isfinite(at.information).all()
        accept = finite & (first | (at.value > best.evaluation.value))

        movable = free & ~blocked(x, at.gradient)
        bends_down = (x - best.x) @ (at.gradient - best.evaluation.gradient) < 0
        whitener = jnp.linalg.cholesky(restrict(at.information, movable) + RIDGE * identity)
        restart = first | (movable != course.movable).any() | ~bends_down
        ahead = steer(x, at, select(restart, _Course(lbfgs.init(x), whitener, movable, course.direction), course))
        slope = at.gradient @ ahead.direction
        room = jnp.where(ahead.direction > 0, upper - x, x - lower) * (1 + 1e-9)
        reach = jnp.where(ahead.direction != 0, jnp.minimum(room, _LONGEST_STEP) / jnp.abs(ahead.direction), 1)
        gain = jnp.where(first, 0, best.gain + at.value - best.evaluation.value)
        stride = reach.min(initial=1)
        there = Optimum(x, at, gain, stride * ahead.direction, jnp.abs(slope) / 2 < tolerance, best.evaluations)

        # After a step too far, shrink towards the peak of the parabola through what is known.
        rise = best.evaluation.gradient @ best.step
        shrink = jnp.clip(jnp.nan_to_num(rise / (2 * (rise + best.evaluation.value - at.value))), 0.1, 0.5)
        here = best._replace(step=best.step * shrink, converged=~first & (rise * shrink < tolerance))
        best, course = select(accept, (there, ahead), (here, course))
        return best._replace(evaluations=best.evaluations + 1), course

    def unfinished(state: tuple[Optimum, _Course]) -> Array:
        best, _ = state
        alive = (best.evaluations == 0) | jnp.isfinite(best.evaluation.value)
        return ~best.converged & alive & (best.evaluations < max_evaluations)

    still = jnp.zeros_like(start)
    blank = blank._replace(value=jnp.array(-jnp.inf))
    nothing = Optimum(start, blank, jnp.zeros(()), still, jnp.array(False), jnp.array(0))
    return lax.while_loop(unfinished, iterate, (nothing, _Course(lbfgs.init(start), identity, free, still)))[0]
