"""A fit compiled in parts and driven from Python, so that it can report progress and be interrupted."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.problem import pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Phase, advance, begin
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.runtime.cache import run_compiled


def _start(seed: Array, sample: Sample, request: tuple, margin: Margin | None, kind: Any, **censoring: Any) -> Any:
    """Given the margin, a direct search runs at once, as it is too quick to be worth dividing."""
    problem = pose(jax.random.key(seed), kind.prepare(sample, **censoring), *request)
    return (problem, begin(problem)) if margin is None else solve_directly(problem, margin)


def run_search(
    sample: Sample,
    model: Model,
    free: np.ndarray,
    settings: Settings,
    warm: bool,
    on_stage: Callable[[Phase, int], None],
) -> Solution:
    """What `fit_censored` or `fit_maxima` returns, as NumPy arrays."""
    kind, margin = likelihood_for(likelihood_name(settings), model), margin_of(settings)
    request = jax.tree.map(np.float64, model), free, np.float64(settings.precision), np.bool_(warm)
    static = {"kind": kind, "censoring": settings.censoring, "bound_ties": settings.bound_ties}
    found = run_compiled(
        _start, np.int64(settings.seed), sample, request, margin if kind.is_for_maxima else None, **static
    )
    if not kind.is_for_maxima:
        problem, search = found
        while int(search.task.phase) != Phase.DONE:
            search = run_compiled(advance, problem, search)
            on_stage(Phase(int(search.task.phase)), int(search.task.slot))
        found = run_compiled(conclude, problem, search, margin)
    return jax.device_get(found)
