"""The search for a maximum that may be noisy or have rivals, as a sequence of stages.

Profile the class parameter coarsely, polish each peak, refine the best until the Monte Carlo error is
small, difference its gradient, and refine the point where the classes divide.
Every stage is the same `Task`, so the kernel is compiled once. It is `place_points`, then `evaluate` and `absorb` in
turn, then `end_stage`. These are pure, so the loop around them may be compiled too or be Python's.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.estimation.curvature import Curvature, invert_information
from jaxtail.estimation.kernel import EvaluationPoint, answer, completed, placed
from jaxtail.estimation.monte_carlo_error import MonteCarloErrors, loglik_target, measure_errors, reallocate
from jaxtail.estimation.problem import Problem, canonical
from jaxtail.estimation.profile_peaks import MAX_PEAKS, Points, distinct_peaks, find_peaks
from jaxtail.estimation.sandwich import rank_effect, slopes_by_score
from jaxtail.integration.evaluate import whole_blocks
from jaxtail.likelihoods.censoring import starting_blocks
from jaxtail.numerics.linear import solve_positive
from jaxtail.numerics.optimise import (
    RIDGE,
    Climb,
    Evaluation,
    Optimum,
    begin_climb,
    is_climbing,
    learn,
    next_point,
    restrict,
)
from jaxtail.numerics.sobol import salt_of, salted
from jaxtail.numerics.trees import put_one, select, take

_REPLICATES = 4
_MAX_ROUNDS = 6
# Peaks this near the highest are refined too.
_CLOSE = 5.0
_RIVAL_PRECISION = 0.2
# A value in the data loosens the profile's tolerance by this much: large data sets have steep profiles.
_PROFILE_SLACK = 2e-4
# So does this share of the distance from the top.
_PROFILE_SHARE = 0.1
# In standard errors: the steps by which the gradient is differenced, in float64 and in float32.
_PROBE, _SINGLE_PROBE = 2e-4, 0.02
# The profile ends once it is falling and has lost this much a distinct row.
_HOPELESS = 0.3
# The divide is refined if it is this near the top, so that it may decide a test.
_ARGUABLE = 25.0


class Phase(IntEnum):
    PROFILE = 0
    POLISH = 1
    REFINE = 2
    CURVATURE = 3
    NULL = 4
    DONE = 5


# By phase: the gain at which to stop, the most evaluations, and the gain a row that makes a plan stale.
_TOLERANCE = np.array([0.2, 2e-3, 1e-3, 0.0, 0.02])
_MAX_EVALUATIONS = np.array([6, 60, 25, 1, 40])
_STALE_GAIN = np.array([0.25, 0.02, 0.02, np.inf, 0.02])
# A plan is kept within this gain a row, and this distance on the working scale.
_NEAR_GAIN, _NEAR_MOVE = 0.015, 0.3


class Task(NamedTuple):
    phase: Array
    slot: Array  # which point of the profile, peak or probe
    values: Array
    free: Array
    repeats: Array


class Search(NamedTuple):
    task: Task
    plan: Any
    anchor: Array  # the values to which the plan is tuned
    needs_plan: Array
    blocks: Array
    rounds: Array
    profile: Points
    peaks: Points
    corrections: Array  # what refining added to each peak; NaN until then
    values: Array
    best: Evaluation
    converged: Array
    curvature: Curvature
    errors: MonteCarloErrors
    null: Points  # the best point on the divide, once refined


def _task(phase: Phase, index: Array | int, values: Array, free: Array) -> Task:
    return Task(jnp.asarray(phase, int), jnp.asarray(index, int), values, free, jnp.zeros((), int))


def _profile_task(problem: Problem, index: Array | int, values: Array) -> Task:
    held = problem.profiled
    return _task(Phase.PROFILE, index, jnp.where(held, problem.grid[index], values), problem.free & ~held)


def _refine_task(problem: Problem, index: Array | int, values: Array) -> Task:
    values = canonical(problem.model.from_vector(values), problem.free).to_vector()
    return _task(Phase.REFINE, index, *problem.scale.snap(values, problem.free))


def _strongly_typed(state: Any) -> Any:
    """Weakly typed leaves would make the next stage compile again."""
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), state)


def _margin_effects(problem: Problem, by_levels: Array) -> tuple[Array, Array]:
    events = problem.likelihood.rows.events
    return rank_effect(by_levels, events, problem.ranks), slopes_by_score(by_levels, events)


def begin(problem: Problem) -> Search:
    values, free, rows = problem.model.to_vector(), problem.free, problem.likelihood.rows
    task = select(free.any(), _task(Phase.POLISH, 0, values, free), _refine_task(problem, 0, values))
    task = select((free & problem.profiled).any() & ~problem.warm, _profile_task(problem, 0, values), task)
    task = task._replace(phase=jnp.where(problem.is_valid, task.phase, Phase.DONE))
    best = problem.likelihood._blank(len(values))._replace(value=jnp.array(-jnp.inf))
    search = Search(
        task,
        problem.likelihood._plan(None),
        task.values,
        jnp.array(True),
        starting_blocks(rows.counts),
        jnp.zeros((), int),
        Points.blank(len(problem.grid), values),
        Points.blank(MAX_PEAKS, values),
        jnp.full(MAX_PEAKS, jnp.nan),
        values,
        best,
        jnp.array(False),
        Curvature.blank(len(values), _margin_effects(problem, best.extra.by_levels)),
        MonteCarloErrors(jnp.zeros(()), jnp.zeros_like(values), jnp.zeros(()), jnp.zeros_like(rows.counts)),
        take(Points.blank(1, values), 0),
    )
    return _strongly_typed(search)


def _values_at(problem: Problem, task: Task, x: Array) -> tuple[Array, Array]:
    values, slopes = problem.scale.inverse(x)
    return jnp.where(task.free, values, task.values), slopes


def fresh_climb(problem: Problem, search: Search) -> Climb:
    task = search.task
    blank = problem.likelihood._blank(len(task.values))
    return _strongly_typed(begin_climb(problem.scale.forward(task.values), blank, task.free))


def request_of(problem: Problem, search: Search, climb: Climb) -> EvaluationPoint:
    task = search.task
    is_fine = ((task.phase == Phase.REFINE) | (task.phase == Phase.NULL)) & (not problem.likelihood.is_exact)
    values, slopes = _values_at(problem, task, next_point(climb, problem.scale.box, task.free))
    salt = salted(salt_of(problem.key), search.rounds)
    return _strongly_typed(EvaluationPoint(values, slopes, salt, search.blocks, jnp.where(is_fine, _REPLICATES, 1)))


def place_points(problem: Problem, search: Search, is_due: Array | bool = True) -> Search:
    values, is_due = search.task.values, search.needs_plan & is_due
    return search._replace(plan=placed(problem.likelihood, problem.model, search.plan, values, is_due))


def evaluate(problem: Problem, search: Search, climb: Climb) -> Any:
    return answer(problem.likelihood, problem.model, search.plan, request_of(problem, search, climb))


def _tolerance(problem: Problem, search: Search, at: Evaluation) -> Array:
    """The gain under which a climb stops."""
    phase, likelihood, rows, held = search.task.phase, problem.likelihood, problem.likelihood.rows, problem.profiled
    least = jnp.asarray(_TOLERANCE)[phase] / jnp.where(
        phase == Phase.REFINE, jnp.minimum(problem.precision, 100) ** 2, 1
    )
    least += (phase == Phase.PROFILE) * _PROFILE_SLACK * (rows.events.seen.sum(axis=1) @ (rows.counts > 0))
    if not likelihood.is_exact:  # The null's last step is predicted, and need be no surer than its points.
        least = jnp.maximum(
            least, (phase == Phase.NULL) * loglik_target(likelihood) / jnp.maximum(problem.precision, 1)
        )
    # The top is at least as high as the profile so far, and as one step along it would reach.
    ahead = (at.gradient @ held) ** 2 / (2 * (held @ at.information @ held + RIDGE))
    shortfall = jnp.nan_to_num(jnp.maximum(search.profile.loglik.max() - at.value, ahead), posinf=0)
    return least * likelihood._uses() + (phase == Phase.PROFILE) * _PROFILE_SHARE * shortfall


def absorb(problem: Problem, search: Search, climb: Climb, found: Any) -> tuple[Climb, Array]:
    """The climb after that evaluation, and whether it goes on."""
    task, likelihood = search.task, problem.likelihood
    # The first refinement only looks: climbing is wasted until the points are known to be enough.
    limit = jnp.where((task.phase == Phase.REFINE) & (search.rounds == 0), 1, jnp.asarray(_MAX_EVALUATIONS)[task.phase])
    at = completed(likelihood, found)
    climb = learn(climb, at, problem.scale.box, task.free, _tolerance(problem, search, at))
    return _strongly_typed(climb), is_climbing(climb, limit)


def _point(problem: Problem, found: Optimum, values: Array) -> Points:
    return Points(values, found.evaluation.value, found.evaluation.gradient @ problem.profiled)


def _profile_point(problem: Problem, task: Task, found: Optimum) -> Points:
    """Where one more step would lead, with the gain that it would bring."""
    point = _point(problem, found, _values_at(problem, task, found.x + found.converged * found.step)[0])
    return point._replace(loglik=point.loglik + found.converged * (found.evaluation.gradient @ found.step) / 2)


def _along_ridge(problem: Problem, values: Array, found: Optimum, place: Array) -> Array:
    """Where the information says that the other parameters go, when the profiled one moves to `place`."""
    x, others = problem.scale.forward(values), problem.interior(values) & ~problem.profiled
    move = problem.scale.forward(jnp.where(problem.profiled, place, values)) - x
    information = found.evaluation.information + RIDGE * jnp.eye(len(x))
    step = jnp.nan_to_num(-solve_positive(restrict(information, others), others * (information @ move)))
    return jnp.where(others, problem.scale.inverse(x + step / jnp.maximum(jnp.abs(step).max(), 1))[0], values)


def _after_profile(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index, point = search.task.slot, _profile_point(problem, search.task, found)
    profile = put_one(search.profile, index, point)
    peaks = find_peaks(profile)
    hopeless = (point.slope < 0) & (point.loglik < profile.loglik.max() - _HOPELESS * problem.size)
    onward = _profile_task(problem, index + 1, _along_ridge(problem, point.values, found, problem.grid[index + 1]))
    polish = _task(Phase.POLISH, 0, peaks.values[0], problem.free)
    task = select((index + 1 < len(problem.grid)) & ~hopeless, onward, polish)
    return search._replace(task=task, profile=profile, peaks=peaks)


def _refine_next_peak(problem: Problem, search: Search) -> Search:
    """Turn to a peak that noise alone could have put behind, if one is unrefined; else to the highest."""
    loglik, refined = search.peaks.loglik, ~jnp.isnan(search.corrections)
    close = distinct_peaks(search.peaks, search.profile, problem.profiled) & (loglik > loglik.max() - _CLOSE)
    waiting = close & ~refined
    index = jnp.where(waiting.any(), jnp.where(waiting, loglik, jnp.inf).argmin(), loglik.argmax())
    task = _refine_task(problem, index, search.peaks.values[index])
    return search._replace(task=task, blocks=starting_blocks(problem.likelihood.rows.counts), rounds=jnp.zeros((), int))


def _after_polish(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index = search.task.slot + 1
    peaks = put_one(search.peaks, index - 1, _point(problem, found, values))
    another = (index < MAX_PEAKS) & jnp.isfinite(peaks.loglik[index])
    search = search._replace(task=_task(Phase.POLISH, index, peaks.values[index], problem.free), peaks=peaks)
    return select(another, search, _refine_next_peak(problem, search))


def _probe_task(problem: Problem, search: Search, index: Array | int) -> Task:
    """Probe 0 is the maximum itself; probe k steps the k-th parameter that is inside its limits."""
    interior = problem.interior(search.values)
    step = (interior & (jnp.cumsum(interior) == index)) @ search.curvature.steps
    moved, _ = problem.scale.inverse(problem.scale.forward(search.values) + step)
    return _task(Phase.CURVATURE, index, jnp.where(interior, moved, search.values), jnp.zeros_like(interior))


def _null_task(problem: Problem, search: Search) -> Task:
    """The profile's own point on the divide is too coarse for a likelihood-ratio test."""
    coarse = take(search.profile, problem.divide)
    top = jnp.max(search.peaks.loglik - jnp.nan_to_num(search.corrections))  # with the profile's points
    is_arguable = top - coarse.loglik < _ARGUABLE * problem.likelihood._uses()
    is_apart = (search.values - coarse.values) @ problem.profiled != 0
    task = _task(Phase.NULL, 0, coarse.values, problem.free & ~problem.profiled)
    return task._replace(phase=jnp.where(is_arguable & is_apart, Phase.NULL, Phase.DONE))


def _judge(
    problem: Problem, search: Search, information: Array, is_top: Array | bool = True
) -> tuple[Search, Array, Search]:
    """The search with its errors measured through `information`, whether to refine again, and how."""
    interior = problem.interior(search.values)
    covariance = invert_information(information, interior)
    precision = problem.precision * jnp.where(is_top, 1, _RIVAL_PRECISION)
    errors = measure_errors(problem.likelihood, search.best.extra.noise, covariance, interior, precision)
    search = search._replace(errors=errors)
    task = _refine_task(problem, search.peaks.loglik.argmax(), search.values)
    again = (errors.excess > 1) | (jnp.abs(task.values - search.values) > 1e-9).any()
    blocks = jnp.where(errors.excess > 1, reallocate(search.blocks, errors.by_row), search.blocks)
    retry = search._replace(task=task, blocks=blocks, rounds=search.rounds + 1)
    return search, again & (retry.rounds < _MAX_ROUNDS), retry


def _after_refine(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index, loglik = search.task.slot, found.evaluation.value
    correction = jnp.nan_to_num(search.corrections[index]) + loglik - search.peaks.loglik[index]
    search = search._replace(
        values=values,
        best=found.evaluation,
        converged=found.converged,
        peaks=put_one(search.peaks, index, _point(problem, found, values)),
        corrections=put_one(search.corrections, index, jnp.where(jnp.isfinite(correction), correction, 0)),
    )
    search, again, retry = _judge(problem, search, found.evaluation.information, search.peaks.loglik.argmax() == index)
    again |= ~found.converged & (search.rounds == 0) & jnp.isfinite(loglik)
    ahead, _ = _values_at(problem, search.task, found.x + found.step)
    retry = retry._replace(task=_refine_task(problem, index, ahead))
    other = _refine_next_peak(problem, search)
    x, (lower, upper) = problem.scale.forward(values), problem.scale.box
    reach = _SINGLE_PROBE if problem.likelihood._is_single else _PROBE
    aimed = search.curvature.aimed(
        found.evaluation.information, problem.interior(values), (x - lower, upper - x), reach
    )
    probe = _task(Phase.CURVATURE, 0, values, jnp.zeros_like(problem.free))
    worth_probing = problem.interior(values).any() & jnp.isfinite(loglik)
    onward = search._replace(task=select(worth_probing, probe, _null_task(problem, search)), curvature=aimed)
    return select(again, retry, select(other.task.slot != index, other, onward))


def _after_probe(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index, interior = search.task.slot, problem.interior(search.values)
    probe = found.evaluation
    effect = _margin_effects(problem, problem.likelihood._by_levels(problem.model.from_vector(values), probe))
    search = search._replace(curvature=search.curvature.record(index, interior, probe.gradient, effect))
    judged, again, retry = _judge(problem, search, search.curvature.information)
    done = select(again, retry, judged._replace(task=_null_task(problem, judged)))
    return select(index < interior.sum(), search._replace(task=_probe_task(problem, search, index + 1)), done)


def _after_null(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    done = search.task._replace(phase=jnp.asarray(Phase.DONE, int))
    return search._replace(task=done, null=_profile_point(problem, search.task, found))


def _with_plan_due(problem: Problem, search: Search, information: Array) -> Search:
    """A plan serves the points near its anchor. The probes keep the maximum's, so that their differences are smooth."""
    task = search.task
    move = problem.scale.forward(task.values) - problem.scale.forward(search.anchor)
    # A parameter held at the end of its domain has no information to judge the move by.
    is_near = (move @ information @ move / 2 < _NEAR_GAIN * problem.size) & (jnp.abs(move).max() < _NEAR_MOVE)
    is_due = ~is_near & (task.phase != Phase.CURVATURE)
    return search._replace(needs_plan=is_due, anchor=jnp.where(is_due, task.values, search.anchor))


def end_stage(problem: Problem, search: Search, climb: Climb) -> tuple[Search, Climb]:
    """Turn to the next task. One that travelled far from where its points were tuned is run again."""
    task, found = search.task, climb.best
    search = search._replace(blocks=whole_blocks(search.blocks) * 1.0)
    stale = found.gain > jnp.asarray(_STALE_GAIN)[task.phase] * problem.size

    def repeat(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
        return search._replace(task=task._replace(values=values, repeats=task.repeats + 1))

    branch = jnp.where(stale & (task.repeats < 2), Phase.DONE, task.phase)
    sequels = [_after_profile, _after_polish, _after_refine, _after_probe, _after_null, repeat]
    search = lax.switch(branch, sequels, problem, search, found, _values_at(problem, task, found.x)[0])
    search = _with_plan_due(problem, search, found.evaluation.information)
    return _strongly_typed(search), fresh_climb(problem, search)


def advance(problem: Problem, search: Search) -> Search:
    """Run one whole stage."""
    search = place_points(problem, search)

    def iterate(state: tuple[Climb, Array]) -> tuple[Climb, Array]:
        return absorb(problem, search, state[0], evaluate(problem, search, state[0]))

    climb, _ = lax.while_loop(lambda state: state[1], iterate, (fresh_climb(problem, search), jnp.array(True)))
    return end_stage(problem, search, climb)[0]


def is_running(search: Search) -> Array:
    return search.task.phase != Phase.DONE
