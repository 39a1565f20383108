"""The search for a maximum that may be noisy or have rivals, as a sequence of stages.

Profile the class parameter coarsely, polish each peak, refine the best until the Monte Carlo error is
small, difference its gradient, and refine the point where the classes divide.
Every stage is the same `Task`, so the kernel is compiled once. It is `tune_plan`, then `evaluate` and `absorb` in
turn, then `end_stage`. These are pure, so the loop around them may be compiled too or be Python's. In Python's, only
the likelihood and its plan are compiled, and the rest runs in NumPy.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.estimation.curvature import Curvature, invert_information
from jaxtail.estimation.kernel import EvaluationPoint, answer, completed, tuned_plan
from jaxtail.estimation.monte_carlo_error import MonteCarloErrors, loglik_target, measure_errors, reallocate
from jaxtail.estimation.problem import Problem, canonical
from jaxtail.estimation.profile_peaks import MAX_PEAKS, Points, distinct_peaks, find_peaks
from jaxtail.estimation.sandwich import rank_effect, slopes_by_hazard
from jaxtail.integration.evaluate import whole_blocks
from jaxtail.likelihoods.censoring import starting_blocks
from jaxtail.margins.smoothed import HAZARD_GRID
from jaxtail.numerics.arrays import namespace, switch
from jaxtail.numerics.linear import solve_positive
from jaxtail.numerics.optimise import (
    RIDGE,
    Evaluation,
    OptimiserState,
    Optimum,
    initial_state,
    needs_evaluation,
    restrict,
    trial_point,
    updated_state,
)
from jaxtail.numerics.sobol import salted
from jaxtail.numerics.trees import put_one, select, take
from jaxtail.parameters import vector_of

_REPLICATES = 4
_MAX_ROUNDS = 6
# An error this many times its target, which more points then raise, is that of an integral that diverges.
_FAR_TOO_NOISY = 30.0
# Peaks this near the highest are refined too.
_CLOSE = 5.0
_RIVAL_PRECISION = 0.2
# A value in the data loosens the profile's tolerance by this much: large data sets have steep profiles.
_PROFILE_SLACK = 2e-4
# So does this share of the distance from the top.
_PROFILE_SHARE = 0.1
# In standard errors: the steps by which the gradient is differenced, in float64 and in float32.
_DIFFERENCE_STEP = 2e-4
_SINGLE_DIFFERENCE_STEP = 0.02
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
_NEAR_GAIN = 0.015
_NEAR_MOVE = 0.3


class Task(NamedTuple):
    phase: Array
    slot: Array  # which point of the profile, which peak, or which finite difference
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
    xp = namespace(values, index)
    return Task(xp.asarray(phase, int), xp.asarray(index, int), values, free, xp.zeros((), int))


def _profile_task(problem: Problem, index: Array | int, values: Array) -> Task:
    held = problem.profiled
    return _task(Phase.PROFILE, index, problem.xp.where(held, problem.grid[index], values), problem.free & ~held)


def _refine_task(problem: Problem, index: Array | int, values: Array) -> Task:
    values = vector_of(canonical(problem.model.from_vector(values), problem.free))
    snapped, free = problem.scale.snap(values, problem.free)
    return _task(Phase.REFINE, index, snapped, free)


def _margin_effects(problem: Problem, by_levels: Array) -> tuple[Array, Array]:
    events = problem.likelihood.rows.events
    return rank_effect(by_levels, events, problem.ranks), slopes_by_hazard(by_levels, events)


def begin(problem: Problem, plan: Any) -> Search:
    """The search before its first stage, with the likelihood's blank `plan`."""
    xp = problem.xp
    values = vector_of(problem.model)
    free = problem.free
    rows = problem.likelihood.rows
    task = select(free.any(), _task(Phase.POLISH, 0, values, free), _refine_task(problem, 0, values))
    task = select((free & problem.profiled).any() & ~problem.warm, _profile_task(problem, 0, values), task)
    task = task._replace(phase=xp.where(problem.is_valid, task.phase, Phase.DONE))
    best = problem.likelihood._blank(len(values))._replace(value=xp.array(-np.inf))
    no_effects = xp.zeros_like(rows.counts), xp.zeros((rows.events.seen.shape[1], len(HAZARD_GRID)))
    return Search(
        task=task,
        plan=plan,
        anchor=task.values,
        needs_plan=xp.array(True),
        blocks=starting_blocks(rows.counts),
        rounds=xp.zeros((), int),
        profile=Points.blank(len(problem.grid), values),
        peaks=Points.blank(MAX_PEAKS, values),
        corrections=xp.full(MAX_PEAKS, np.nan),
        values=values,
        best=best,
        converged=xp.array(False),
        curvature=Curvature.blank(len(values), no_effects),
        errors=MonteCarloErrors(xp.zeros(()), xp.zeros_like(values), xp.zeros(()), xp.zeros_like(rows.counts)),
        null=take(Points.blank(1, values), 0),
    )


def _values_at(problem: Problem, task: Task, x: Array) -> tuple[Array, Array]:
    values, slopes = problem.scale.inverse(x)
    return problem.xp.where(task.free, values, task.values), slopes


def start_optimiser(problem: Problem, search: Search) -> OptimiserState:
    """The optimiser's state at the start of the present stage."""
    task = search.task
    blank = problem.likelihood._blank(len(task.values))
    return initial_state(problem.scale.forward(task.values), blank, task.free)


def request_of(problem: Problem, search: Search, optimiser: OptimiserState) -> EvaluationPoint:
    """Where the likelihood is wanted next, and with which random points."""
    task = search.task
    is_fine = ((task.phase == Phase.REFINE) | (task.phase == Phase.NULL)) & (not problem.likelihood.is_exact)
    values, slopes = _values_at(problem, task, trial_point(optimiser, problem.scale.box, task.free))
    salt = salted(problem.salt, search.rounds)
    return EvaluationPoint(values, slopes, salt, search.blocks, problem.xp.where(is_fine, _REPLICATES, 1))


def tune_plan(problem: Problem, search: Search, is_due: Array | bool = True) -> Search:
    """Tune the integration's points to the start of the present stage, if that is far from where they were tuned."""
    plan = tuned_plan(problem.likelihood, problem.model, search.plan, search.task.values, search.needs_plan & is_due)
    return search._replace(plan=plan)


def evaluate(problem: Problem, search: Search, optimiser: OptimiserState) -> Any:
    return answer(problem.likelihood, problem.model, search.plan, request_of(problem, search, optimiser))


def _tolerance(problem: Problem, search: Search, at: Evaluation) -> Array:
    """The predicted gain under which the stage stops."""
    xp = problem.xp
    phase = search.task.phase
    likelihood = problem.likelihood
    held = problem.profiled
    least = xp.asarray(_TOLERANCE)[phase] / xp.where(phase == Phase.REFINE, xp.minimum(problem.precision, 100) ** 2, 1)
    # A noisier likelihood's peak is further from where refining will put it, so it is polished less.
    least = least * xp.where(phase == Phase.POLISH, likelihood._loglik_slack**2, 1)
    least = least + (phase == Phase.PROFILE) * _PROFILE_SLACK * problem.cells
    if not likelihood.is_exact:  # The null's last step is predicted, and need be no surer than its points.
        least = xp.maximum(least, (phase == Phase.NULL) * loglik_target(problem) / xp.maximum(problem.precision, 1))
    # The top is at least as high as the profile so far, and as one step along it would reach.
    ahead = (at.gradient @ held) ** 2 / (2 * (held @ at.information @ held + RIDGE))
    shortfall = xp.nan_to_num(xp.maximum(search.profile.loglik.max() - at.value, ahead), posinf=0)
    return least * problem.uses + (phase == Phase.PROFILE) * _PROFILE_SHARE * shortfall


def absorb(problem: Problem, search: Search, optimiser: OptimiserState, found: Any) -> tuple[OptimiserState, Array]:
    """The optimiser's state after that evaluation, and whether the stage goes on."""
    xp = problem.xp
    task = search.task
    # The first refinement takes no step: that would be wasted until the points are known to be enough.
    limit = xp.where((task.phase == Phase.REFINE) & (search.rounds == 0), 1, xp.asarray(_MAX_EVALUATIONS)[task.phase])
    at = completed(problem.likelihood, found)
    optimiser = updated_state(optimiser, at, problem.scale.box, task.free, _tolerance(problem, search, at))
    return optimiser, needs_evaluation(optimiser, limit)


def _point(problem: Problem, found: Optimum, values: Array) -> Points:
    return Points(values, found.evaluation.value, found.evaluation.gradient @ problem.profiled)


def _profile_point(problem: Problem, task: Task, found: Optimum) -> Points:
    """Where one more step would lead, with the gain that it would bring."""
    point = _point(problem, found, _values_at(problem, task, found.x + found.converged * found.step)[0])
    return point._replace(loglik=point.loglik + found.converged * (found.evaluation.gradient @ found.step) / 2)


def _along_ridge(problem: Problem, values: Array, found: Optimum, target: Array) -> Array:
    """Where the information says that the other parameters go, when the profiled one moves to `target`."""
    xp = problem.xp
    x = problem.scale.forward(values)
    others = problem.interior(values) & ~problem.profiled
    move = problem.scale.forward(xp.where(problem.profiled, target, values)) - x
    information = found.evaluation.information + RIDGE * xp.eye(len(x))
    step = xp.nan_to_num(-solve_positive(restrict(information, others), others * (information @ move)))
    return xp.where(others, problem.scale.inverse(x + step / xp.maximum(xp.abs(step).max(), 1))[0], values)


def _after_profile(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index = search.task.slot
    point = _profile_point(problem, search.task, found)
    profile = put_one(search.profile, index, point)
    peaks = find_peaks(profile)
    hopeless = (point.slope < 0) & (point.loglik < profile.loglik.max() - _HOPELESS * problem.size)
    following = problem.xp.minimum(index + 1, len(problem.grid) - 1)
    onward = _profile_task(problem, following, _along_ridge(problem, point.values, found, problem.grid[following]))
    polish = _task(Phase.POLISH, 0, peaks.values[0], problem.free)
    task = select((index + 1 < len(problem.grid)) & ~hopeless, onward, polish)
    return search._replace(task=task, profile=profile, peaks=peaks)


def _refine_next_peak(problem: Problem, search: Search) -> Search:
    """Turn to a peak that noise alone could have put behind, if one is unrefined; else to the highest."""
    xp = problem.xp
    loglik = search.peaks.loglik
    refined = ~xp.isnan(search.corrections)
    close = distinct_peaks(search.peaks, search.profile, problem.profiled) & (loglik > loglik.max() - _CLOSE)
    waiting = close & ~refined
    index = xp.where(waiting.any(), xp.where(waiting, loglik, np.inf).argmin(), loglik.argmax())
    task = _refine_task(problem, index, search.peaks.values[index])
    return search._replace(task=task, blocks=starting_blocks(problem.likelihood.rows.counts), rounds=xp.zeros((), int))


def _after_polish(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    xp = problem.xp
    polished = search.task.slot
    peaks = put_one(search.peaks, polished, _point(problem, found, values))
    index = xp.minimum(polished + 1, MAX_PEAKS - 1)
    another = (index > polished) & xp.isfinite(peaks.loglik[index])
    search = search._replace(task=_task(Phase.POLISH, index, peaks.values[index], problem.free), peaks=peaks)
    return select(another, search, _refine_next_peak(problem, search))


def _difference_task(problem: Problem, search: Search, index: Array | int) -> Task:
    """Evaluation 0 is at the maximum itself. Evaluation k is a step away, for the k-th parameter inside its limits."""
    xp = problem.xp
    interior = problem.interior(search.values)
    step = (interior & (xp.cumsum(interior) == index)) @ search.curvature.steps
    moved, _ = problem.scale.inverse(problem.scale.forward(search.values) + step)
    return _task(Phase.CURVATURE, index, xp.where(interior, moved, search.values), xp.zeros_like(interior))


def _null_task(problem: Problem, search: Search) -> Task:
    """The profile's own point on the divide is too coarse for a likelihood-ratio test."""
    xp = problem.xp
    coarse = take(search.profile, problem.divide)
    top = xp.max(search.peaks.loglik - xp.nan_to_num(search.corrections))  # with the profile's points
    is_arguable = top - coarse.loglik < _ARGUABLE * problem.uses
    is_apart = (search.values - coarse.values) @ problem.profiled != 0
    task = _task(Phase.NULL, 0, coarse.values, problem.free & ~problem.profiled)
    return task._replace(phase=xp.where(is_arguable & is_apart, Phase.NULL, Phase.DONE))


def _judge(
    problem: Problem, search: Search, information: Array, is_top: Array | bool = True
) -> tuple[Search, Array, Search]:
    """The search with its errors measured through `information`, whether to refine again, and how."""
    xp = problem.xp
    interior = problem.interior(search.values)
    covariance = invert_information(information, interior)
    precision = problem.precision * xp.where(is_top, 1, _RIVAL_PRECISION)
    errors = measure_errors(problem, search.best.extra.noise, covariance, interior, precision)
    is_hopeless = (errors.excess > search.errors.excess) & (search.errors.excess > _FAR_TOO_NOISY)
    search = search._replace(errors=errors, rounds=xp.where(is_hopeless, _MAX_ROUNDS, search.rounds))
    task = _refine_task(problem, search.peaks.loglik.argmax(), search.values)
    again = (errors.excess > 1) | (xp.abs(task.values - search.values) > 1e-9).any()
    more = reallocate(search.blocks, errors.by_row, problem.likelihood._block_costs())
    blocks = xp.where(errors.excess > 1, more, search.blocks)
    retry = search._replace(task=task, blocks=blocks, rounds=search.rounds + 1)
    return search, again & (retry.rounds < _MAX_ROUNDS), retry


def _after_refine(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    xp = problem.xp
    index = search.task.slot
    loglik = found.evaluation.value
    correction = xp.nan_to_num(search.corrections[index]) + loglik - search.peaks.loglik[index]
    search = search._replace(
        values=values,
        best=found.evaluation,
        converged=found.converged,
        peaks=put_one(search.peaks, index, _point(problem, found, values)),
        corrections=put_one(search.corrections, index, xp.where(xp.isfinite(correction), correction, 0)),
    )
    search, again, retry = _judge(problem, search, found.evaluation.information, search.peaks.loglik.argmax() == index)
    again = again | ~found.converged & (search.rounds == 0) & xp.isfinite(loglik)
    ahead, _ = _values_at(problem, search.task, found.x + found.step)
    retry = retry._replace(task=_refine_task(problem, index, ahead))
    other = _refine_next_peak(problem, search)
    onward = _start_differences(problem, search, found.evaluation)
    return select(again, retry, select(other.task.slot != index, other, onward))


def _start_differences(problem: Problem, search: Search, at_maximum: Evaluation) -> Search:
    """Turn to differencing the gradient at the maximum, unless no parameter there can have a standard error."""
    xp = problem.xp
    x = problem.scale.forward(search.values)
    lower, upper = problem.scale.box
    interior = problem.interior(search.values)
    length = _SINGLE_DIFFERENCE_STEP if problem.likelihood._is_single else _DIFFERENCE_STEP
    curvature = search.curvature.with_steps(at_maximum.information, interior, x - lower, upper - x, length)
    first = _task(Phase.CURVATURE, 0, search.values, xp.zeros_like(problem.free))
    has_errors = interior.any() & xp.isfinite(at_maximum.value)
    return search._replace(task=select(has_errors, first, _null_task(problem, search)), curvature=curvature)


def _after_difference(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    index = search.task.slot
    interior = problem.interior(search.values)
    by_levels = problem.likelihood._by_levels(problem.model.from_vector(values), found.evaluation)
    curvature = search.curvature.record(index, interior, found.evaluation.gradient, _margin_effects(problem, by_levels))
    search = search._replace(curvature=curvature)

    def onward() -> Search:
        return search._replace(task=_difference_task(problem, search, index + 1))

    def at_last() -> Search:
        judged, again, retry = _judge(problem, search, search.curvature.information)
        return select(again, retry, judged._replace(task=_null_task(problem, judged)))

    return switch((index < interior.sum()).astype(int), [at_last, onward])


def _after_null(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
    done = search.task._replace(phase=problem.xp.asarray(Phase.DONE, int))
    return search._replace(task=done, null=_profile_point(problem, search.task, found))


def _with_plan_due(problem: Problem, search: Search, information: Array) -> Search:
    """A plan serves the points near its anchor. Finite differences keep the maximum's, so that they are smooth."""
    xp = problem.xp
    task = search.task
    move = problem.scale.forward(task.values) - problem.scale.forward(search.anchor)
    # A parameter held at the end of its domain has no information to judge the move by.
    is_near = (move @ information @ move / 2 < _NEAR_GAIN * problem.plan_size) & (xp.abs(move).max() < _NEAR_MOVE)
    is_due = ~is_near & (task.phase != Phase.CURVATURE)
    return search._replace(needs_plan=is_due, anchor=xp.where(is_due, task.values, search.anchor))


def end_stage(problem: Problem, search: Search, optimiser: OptimiserState) -> tuple[Search, OptimiserState]:
    """Turn to the next task. One that travelled far from where its points were tuned is run again."""
    xp = problem.xp
    task = search.task
    found = optimiser.best
    search = search._replace(blocks=whole_blocks(search.blocks) * 1.0)
    stale = found.gain > xp.asarray(_STALE_GAIN)[task.phase] * problem.plan_size

    def repeat(problem: Problem, search: Search, found: Optimum, values: Array) -> Search:
        return search._replace(task=task._replace(values=values, repeats=task.repeats + 1))

    branch = xp.where(stale & (task.repeats < 2), Phase.DONE, task.phase)
    sequels = [_after_profile, _after_polish, _after_refine, _after_difference, _after_null, repeat]
    search = switch(branch, sequels, problem, search, found, _values_at(problem, task, found.x)[0])
    search = _with_plan_due(problem, search, found.evaluation.information)
    return search, start_optimiser(problem, search)


def advance(problem: Problem, search: Search) -> Search:
    """Run one whole stage."""
    search = tune_plan(problem, search)

    def goes_on(carried: tuple[OptimiserState, Array]) -> Array:
        _, is_unfinished = carried
        return is_unfinished

    def step(carried: tuple[OptimiserState, Array]) -> tuple[OptimiserState, Array]:
        optimiser, _ = carried
        return absorb(problem, search, optimiser, evaluate(problem, search, optimiser))

    optimiser, _ = lax.while_loop(goes_on, step, (start_optimiser(problem, search), jnp.array(True)))
    search, _ = end_stage(problem, search, optimiser)
    return search


def is_running(search: Search) -> Array:
    return search.task.phase != Phase.DONE
