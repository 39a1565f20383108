"""A fit whose loop is Python's. Its small programs compile side by side, and its rows are shared among the cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.kernel import Kernel
from jaxtail.estimation.lock_step import in_lock_step
from jaxtail.estimation.problem import Problem, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Phase, Search, absorb, begin, end_stage, fresh_climb, request_of
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Climb
from jaxtail.numerics.trees import take
from jaxtail.runtime.cache import executable_for, run_compiled
from jaxtail.runtime.settings import Tuning, tuning_for
from jaxtail.runtime.threads import free_cores, side_by_side

# In values of rows with an exceedance, over all the fits to come. Under this, tuning the small programs does not pay.
_WORTH_TUNING = 40_000
# In those of one fit, for each core that takes a share.
_WORTH_A_CORE = 3_000


def _posed(seed: Array, sample: Sample, request: tuple, kind: Any, **censoring: Any) -> Problem:
    return pose(jax.random.key(seed), kind.prepare(sample, **censoring), *request)


def _start(*arguments: Any, **static: Any) -> Any:
    search = begin(problem := _posed(*arguments, **static))
    return problem, search, (climb := fresh_climb(problem, search)), request_of(problem, search, climb)


def _absorb(problem: Problem, search: Search, climb: Climb, found: Any) -> Any:
    climb, goes_on = absorb(problem, search, climb, found)
    return climb, goes_on, request_of(problem, search, climb)


def _end_stage(problem: Problem, search: Search, climb: Climb) -> Any:
    search, climb = end_stage(problem, search, climb)
    return search, climb, request_of(problem, search, climb)


def _solve(margin: Margin, *arguments: Any, **static: Any) -> Solution:
    return solve_directly(_posed(*arguments, **static), margin)


def _given(sample: Sample, model: Model, free: np.ndarray, settings: Settings, warm: bool) -> tuple[Any, dict]:
    """The arguments of `_posed`, and its constants."""
    request = jax.tree.map(np.float64, model), free, np.float64(settings.precision), np.bool_(warm)
    kind = likelihood_for(likelihood_name(settings), model)
    static = {"kind": kind, "censoring": settings.censoring, "bound_ties": settings.bound_ties}
    return (np.int64(settings.seed), sample, request), static


def run_search(
    sample: Sample,
    model: Model,
    free: np.ndarray,
    settings: Settings,
    warm: bool,
    fits: int,
    on_stage: Callable[[Phase, int], None],
) -> Solution:
    """What `fit_censored` or `fit_maxima` returns, as NumPy arrays. It is one of about so many `fits` of its kind."""
    (given, static), margin = _given(sample, model, free, settings, warm), margin_of(settings)
    if (kind := static["kind"]).is_for_maxima:  # Too quick to be worth dividing.
        return jax.device_get(run_compiled(_solve, margin, *given, **static))

    size = int((sample.u > sample.thresholds).any(axis=1).sum()) * sample.u.shape[1]
    of_rest = Tuning.FULL if size * fits >= _WORTH_TUNING else Tuning.NONE
    cores = max(min(free_cores(), size // _WORTH_A_CORE), 1) if kind._shares_rows else 1
    problem, search, climb, request = run_compiled(_start, *given, tuning=tuning_for(sample.u.size * fits), **static)
    # The plan stays here, so that the small programs need not copy it.
    plan, search, wanted = search.plan, search._replace(plan=None), partial(partial, executable_for)
    blank = climb.best.evaluation.extra if kind._shares_rows else climb.best.evaluation
    with side_by_side(free_cores()) as each:
        kernel = Kernel(problem.likelihood, problem.model, plan, fits, cores, each)
        answered, ended, placed, absorbed, concluded = each(
            partial(kernel.answering, request),
            wanted(_end_stage, problem, search, climb, tuning=of_rest),
            partial(kernel.placing, request.values),
            wanted(_absorb, problem, search, climb, blank, tuning=of_rest),
            wanted(conclude, problem, search, margin, tuning=Tuning.NONE),
        )
        while (phase := Phase(int(search.task.phase))) != Phase.DONE:
            on_stage(phase, int(search.task.slot))
            plan, goes_on = placed(search.task.values) if search.needs_plan else plan, True
            while goes_on:
                climb, goes_on, request = absorbed(problem, search, climb, answered(plan, request))
            search, climb, request = ended(problem, search, climb)
    on_stage(phase, 0)
    return jax.device_get(concluded(problem, search, margin))


def _together(margin: Margin, given: Any, lanes: int, **static: Any) -> Solution:
    problems = jax.vmap(lambda own: _posed(*own, **static))(given)
    if static["kind"].is_for_maxima:
        return jax.vmap(solve_directly, (0, None))(problems, margin)
    return jax.vmap(conclude, (0, 0, None))(problems, in_lock_step(problems, lanes).searches, margin)


def run_searches(
    fits: Sequence[tuple[Sample, Settings]], model: Model, free: np.ndarray, warm: bool, lanes: int
) -> list[Solution]:
    """`run_search` in lock step, for samples of one shape whose settings differ only in the seed."""
    given, statics = zip(*(_given(sample, model, free, settings, warm) for sample, settings in fits), strict=True)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *given)
    found = jax.device_get(run_compiled(_together, margin_of(fits[0][1]), stacked, lanes=lanes, **statics[0]))
    return [take(found, number) for number in range(len(fits))]
