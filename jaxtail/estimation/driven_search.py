"""A fit whose loop is Python's. Its steps run in NumPy, and its rows are shared among the cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.kernel import Kernel
from jaxtail.estimation.lock_step import in_lock_step
from jaxtail.estimation.problem import Problem, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import (
    Phase,
    absorb,
    begin,
    end_stage,
    is_running,
    request_of,
    start_optimiser,
)
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.registry import likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.numerics.sobol import salt_of_seed
from jaxtail.numerics.trees import take
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.programs import Program
from jaxtail.runtime.settings import tuning_for
from jaxtail.runtime.threads import free_cores, side_by_side

# In values of rows with an exceedance, for each core that takes a share.
_WORTH_A_CORE = 3_000


class SearchInputs(NamedTuple):
    """The arrays that a search's programs take."""

    salt: Any
    sample: Sample
    model: Model
    free: Any
    precision: Any
    warm: Any


class LikelihoodChoice(NamedTuple):
    """What is fixed when they are compiled."""

    kind: type[Likelihood]
    censoring: str
    bound_ties: bool


def _inputs_of(sample: Sample, model: Model, free: np.ndarray, settings: Settings, warm: bool) -> SearchInputs:
    return SearchInputs(
        salt=salt_of_seed(np.int64(settings.seed)),
        sample=sample,
        model=jax.tree.map(np.float64, model),
        free=free,
        precision=np.float64(settings.precision),
        warm=np.bool_(warm),
    )


def _choice_of(model: Model, settings: Settings) -> LikelihoodChoice:
    return LikelihoodChoice(likelihood_for(likelihood_name(settings), model), settings.censoring, settings.bound_ties)


def _posed_with(likelihood: Likelihood, inputs: SearchInputs) -> Problem:
    return pose(inputs.salt, likelihood, inputs.model, inputs.free, inputs.precision, inputs.warm)


def _posed(inputs: SearchInputs, choice: LikelihoodChoice) -> Problem:
    likelihood = choice.kind.prepare(inputs.sample, censoring=choice.censoring, bound_ties=choice.bound_ties)
    return _posed_with(likelihood, inputs)


def _start(inputs: SearchInputs, choice: LikelihoodChoice) -> tuple[Problem, Any]:
    problem = _posed(inputs, choice)
    return problem, problem.likelihood._plan(None)


def _started(inputs: SearchInputs, choice: LikelihoodChoice, fits: int) -> tuple[Problem, Any]:
    """The problem and a blank plan, in NumPy's arrays."""
    likelihood = choice.kind._prepared_in_numpy(inputs.sample, choice.censoring, choice.bound_ties)
    if likelihood is not None:
        return _posed_with(likelihood, inputs), likelihood._plan(None)
    tuning = tuning_for(inputs.sample.u.size * fits)
    return jax.device_get(run_compiled(_start, inputs, tuning=tuning, choice=choice))


def _solve(margin: Margin, inputs: SearchInputs, choice: LikelihoodChoice) -> Solution:
    return solve_directly(_posed(inputs, choice), margin)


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
    inputs = _inputs_of(sample, model, free, settings, warm)
    choice = _choice_of(model, settings)
    margin = margin_of(settings)
    if choice.kind.is_for_maxima:  # Too quick to be worth dividing.
        return jax.device_get(run_compiled(_solve, margin, inputs, choice=choice))
    return drive(inputs, choice, margin, fits, on_stage)


def drive(
    inputs: SearchInputs,
    choice: LikelihoodChoice,
    margin: Margin,
    fits: int,
    on_stage: Callable[[Phase, int], None] = lambda phase, slot: None,
    on_compiled: Callable[[Program], None] = lambda program: None,
) -> Solution:
    """A staged search from start to end."""
    sample = inputs.sample
    size = int((sample.u > sample.thresholds).any(axis=1).sum()) * sample.u.shape[1]
    cores = max(min(free_cores(), size // _WORTH_A_CORE), 1) if choice.kind._shares_rows else 1
    # Both sides of each choice are worked out, as under JAX, and one of them may be NaN.
    with side_by_side(free_cores()) as each, np.errstate(all="ignore"):
        problem, plan = _started(inputs, choice, fits)
        search = begin(problem, None)
        optimiser = start_optimiser(problem, search)
        request = request_of(problem, search, optimiser)
        likelihood, family, plan = jax.device_put((problem.likelihood, problem.model, plan))
        kernel = Kernel(likelihood, family, plan, fits, cores, each, on_compiled)
        run_likelihood, run_plan = each(partial(kernel.answering, request), partial(kernel.planning, request.values))
        while is_running(search):
            on_stage(Phase(int(search.task.phase)), int(search.task.slot))
            if search.needs_plan:
                plan = run_plan(search.task.values)
            goes_on: Any = True
            while goes_on:
                found = run_likelihood(plan, request_of(problem, search, optimiser))
                optimiser, goes_on = absorb(problem, search, optimiser, jax.tree.map(np.asarray, found))
            search, optimiser = end_stage(problem, search, optimiser)
        on_stage(Phase.DONE, 0)
        return jax.device_get(conclude(problem, search, margin))


def _together(margin: Margin, inputs: SearchInputs, lanes: int, choice: LikelihoodChoice) -> Solution:
    problems = jax.vmap(partial(_posed, choice=choice))(inputs)
    if choice.kind.is_for_maxima:
        return jax.vmap(solve_directly, (0, None))(problems, margin)
    return jax.vmap(conclude, (0, 0, None))(problems, in_lock_step(problems, lanes).searches, margin)


def run_searches(
    fits: Sequence[tuple[Sample, Settings]], model: Model, free: np.ndarray, warm: bool, lanes: int
) -> list[Solution]:
    """`run_search` in lock step, for samples of one shape whose settings differ only in the seed."""
    inputs = [_inputs_of(sample, model, free, settings, warm) for sample, settings in fits]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *inputs)
    _, settings = fits[0]
    found = run_compiled(_together, margin_of(settings), stacked, lanes=lanes, choice=_choice_of(model, settings))
    found = jax.device_get(found)
    return [take(found, number) for number in range(len(fits))]
