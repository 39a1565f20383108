"""A fit whose loop is Python's. Its small programs compile side by side, and its rows are shared among the cores."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.problem import Problem, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Phase, absorb, begin, end_stage, evaluate, fresh_climb, place_points
from jaxtail.integration.evaluate import Share
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.runtime.cache import executable_for, run_compiled
from jaxtail.runtime.settings import Tuning
from jaxtail.runtime.threads import free_cores, side_by_side

# In values of rows with an exceedance. Under this, one fit and all those to come are too quick to repay full tuning.
_WORTH_TUNING, _WORTH_TUNING_MANY = 1_500, 30_000
# The same, for each core that takes a share of one fit.
_WORTH_A_CORE = 1_000


def _posed(seed: Array, sample: Sample, request: tuple, kind: Any, **censoring: Any) -> Problem:
    return pose(jax.random.key(seed), kind.prepare(sample, **censoring), *request)


def _start(*arguments: Any, **static: Any) -> Any:
    search = begin(problem := _posed(*arguments, **static))
    return problem, search, fresh_climb(problem, search)


def _solve(margin: Margin, *arguments: Any, **static: Any) -> Solution:
    return solve_directly(_posed(*arguments, **static), margin)


def _joined(parts: list[Any]) -> Any:
    """Each row is 0 in all but one of them."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *leaves: sum(map(np.asarray, leaves)), *parts)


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
    kind, margin = likelihood_for(likelihood_name(settings), model), margin_of(settings)
    request = jax.tree.map(np.float64, model), free, np.float64(settings.precision), np.bool_(warm)
    given = np.int64(settings.seed), sample, request
    static: dict[str, Any] = {"kind": kind, "censoring": settings.censoring, "bound_ties": settings.bound_ties}
    if kind.is_for_maxima:  # Too quick to be worth dividing.
        return jax.device_get(run_compiled(_solve, margin, *given, **static))

    size = int((sample.u > sample.thresholds).any(axis=1).sum()) * sample.u.shape[1]
    is_long = size >= _WORTH_TUNING or size * fits * max(settings.precision, 1) ** 2 >= _WORTH_TUNING_MANY
    of_kernel, of_rest = (Tuning.FULL, Tuning.LIGHT) if is_long else (Tuning.LIGHT, Tuning.NONE)
    cores = max(min(free_cores(), size // _WORTH_A_CORE), 1) if kind._shares_rows else 1
    shares = [Share(np.int64(number), np.int64(cores)) for number in range(cores)]
    problem, search, climb = run_compiled(_start, *given, tuning=of_rest, **static)
    no_plan, wanted = search.plan, partial(partial, executable_for)
    with side_by_side(free_cores()) as each:
        evaluated, placed, ended, absorbed, concluded = each(
            wanted(evaluate, problem, search, climb, shares[0], tuning=of_kernel),
            wanted(place_points, problem, search, shares[0], tuning=of_kernel),
            wanted(end_stage, problem, search, climb, tuning=of_rest),
            wanted(absorb, problem, search, climb, climb.best.evaluation, tuning=of_rest),
            wanted(conclude, problem, search, margin, tuning=Tuning.NONE),
        )

        def in_shares(program: Any, *arguments: Any) -> Any:
            return _joined(each(*(partial(_finished, program, problem, *arguments, share) for share in shares)))

        while (phase := Phase(int(search.task.phase))) != Phase.DONE:
            on_stage(phase, int(search.task.slot))
            if phase != Phase.CURVATURE:
                search = search._replace(plan=in_shares(placed, search._replace(plan=no_plan)))
            goes_on = True
            while goes_on:
                climb, goes_on = absorbed(problem, search, climb, in_shares(evaluated, search, climb))
            search, climb = ended(problem, search, climb)
    on_stage(phase, 0)
    return jax.device_get(concluded(problem, search, margin))


def _finished(program: Any, *arguments: Any) -> Any:
    return jax.block_until_ready(program(*arguments))
