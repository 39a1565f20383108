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


class Climb(NamedTuple):
    """The state between two evaluations."""

    start: Array
    best: Optimum
    course: _Course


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


def begin_climb(start: Array, blank: Evaluation, free: Array) -> Climb:
    """`blank` has the objective's shapes."""
    still, blank = jnp.zeros_like(start), blank._replace(value=jnp.array(-jnp.inf))
    nothing = Optimum(start, blank, jnp.zeros(()), still, jnp.array(False), jnp.array(0))
    return Climb(start, nothing, _Course(_lbfgs(start, still, None)[1], jnp.eye(len(start)), free, still))


def next_point(climb: Climb, box: tuple[Array, Array], free: Array) -> Array:
    return jnp.where(free, jnp.clip(climb.best.x + climb.best.step, *box), climb.start)


def learn(climb: Climb, at: Evaluation, box: tuple[Array, Array], free: Array, tolerance: Array) -> Climb:
    """Take in the objective at `next_point`. The climb converges once its predicted gain is under `tolerance`."""
    (_, best, course), (lower, upper), x = climb, box, next_point(climb, box, free)

    def blocked(towards: Array) -> Array:
        return ((x <= lower) & (towards < 0)) | ((x >= upper) & (towards > 0))

    def steer(course: _Course) -> _Course:
        root = course.whitener
        gradient = solve_lower(root, at.gradient * course.movable)
        update, memory = _lbfgs(root.T @ x, -gradient, course.memory)
        direction = solve_lower(root, -update, transposed=True)
        return course._replace(memory=memory, direction=jnp.where(blocked(direction), 0, direction))

    first = best.evaluations == 0
    finite = jnp.isfinite(at.value) & jnp.isfinite(at.information).all()
    accept = finite & (first | (at.value > best.evaluation.value))

    movable = free & ~blocked(at.gradient)
    bends_down = (x - best.x) @ (at.gradient - best.evaluation.gradient) < 0
    whitener = cholesky(restrict(at.information, movable) + RIDGE * jnp.eye(len(x)))
    restart = first | (movable != course.movable).any() | ~bends_down
    ahead = steer(select(restart, _Course(_lbfgs(x, x, None)[1], whitener, movable, course.direction), course))
    slope = at.gradient @ ahead.direction
    room = jnp.where(ahead.direction > 0, upper - x, x - lower) * (1 + 1e-9)
    reach = jnp.where(ahead.direction != 0, jnp.minimum(room, _LONGEST_STEP) / jnp.abs(ahead.direction), jnp.inf)
    gain = jnp.where(first, 0, best.gain + at.value - best.evaluation.value)
    # On a steep slope that does not bend down, the information may be far too large, so the steps must grow.
    is_steep = ~first & ~bends_down & (at.value > best.evaluation.value + 1)
    growth = 4 * jnp.abs(x - best.x).max() / jnp.maximum(jnp.abs(ahead.direction).max(), 1e-300)
    stride = jnp.minimum(reach.min(initial=jnp.inf), jnp.where(is_steep, jnp.maximum(growth, 1), 1))
    there = Optimum(x, at, gain, stride * ahead.direction, jnp.abs(slope) / 2 < tolerance, best.evaluations)

    # After a step too far, shrink towards the peak of the parabola through what is known.
    rise = best.evaluation.gradient @ best.step
    shrink = jnp.clip(jnp.nan_to_num(rise / (2 * (rise + best.evaluation.value - at.value))), 0.1, 0.5)
    here = best._replace(step=best.step * shrink, converged=~first & (rise * shrink < tolerance))
    best, course = select(accept, (there, ahead), (here, course))
    return Climb(climb.start, best._replace(evaluations=best.evaluations + 1), course)


def is_climbing(climb: Climb, max_evaluations: Array) -> Array:
    best = climb.best
    alive = (best.evaluations == 0) | jnp.isfinite(best.evaluation.value)
    return ~best.converged & alive & (best.evaluations < max_evaluations)


def maximise(
    objective: Callable[[Array], Evaluation],
    start: Array,
    blank: Evaluation,
    box: tuple[Array, Array],
    free: Array,
    tolerance: Array,
    max_evaluations: Array,
) -> Optimum:
    """The whole climb. The objective is traced once, which is what keeps compilation short."""

    def iterate(climb: Climb) -> Climb:
        return learn(climb, objective(next_point(climb, box, free)), box, free, tolerance)

    climb = begin_climb(start, blank, free)
    return lax.while_loop(lambda climb: is_climbing(climb, max_evaluations), iterate, climb).best
