"""The searches, compiled and driven from Python, so that they report progress and can be interrupted."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.estimation.direct_search import solve_maxima
from jaxtail.estimation.fit import Settings
from jaxtail.estimation.problem import Problem, Request, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Phase, Search, advance, begin
from jaxtail.likelihoods.maxima import lay_out
from jaxtail.margins.transform import Padded
from jaxtail.models.base import Model
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.progress import Report
from jaxtail.space.distance import pairs_within

_STAGES = {
    Phase.PROFILE: ("Profiling the dependence class", 0.05),
    Phase.POLISH: ("Climbing each peak", 0.45),
    Phase.REFINE: ("Cutting the Monte Carlo error", 0.6),
    Phase.CURVATURE: ("Measuring standard errors", 0.85),
}


def _solve(model: Any, free: Array, u: Array, coords: Array | None, pairs: Array, warm: Array) -> Solution:
    return solve_maxima(model, free, lay_out(u, coords, pairs, np.ones(len(pairs), bool)), warm)  # type: ignore[arg-type]


def solve_for_maxima(model: Model, free: np.ndarray, data: Padded, settings: Settings, warm: bool) -> Solution:
    arguments = free, data.values, data.coords, pairs_within(data.coords, settings.cutoff), np.bool_(warm)
    return jax.device_get(run_compiled(_solve, jax.tree.map(np.float64, model), *arguments))


def _start(seed: Array, request: Request, censoring: str, bound_ties: bool) -> tuple[Problem, Search]:
    problem = pose(jax.random.key(seed), request, censoring, bound_ties)
    return problem, begin(problem)


def solve(model: Model, free: np.ndarray, data: Padded, settings: Settings, warm: bool, report: Report) -> Solution:
    """What `fit_censored` returns, as NumPy arrays."""
    cutoff = (settings.cutoff or np.inf) if settings.method == "pairwise" else None
    model, precision, cutoff = jax.tree.map(np.float64, (model, settings.precision, cutoff))
    request = Request(model, free, *data, precision, cutoff, np.bool_(warm))  # type: ignore[arg-type, call-arg]
    problem, search = run_compiled(
        _start, np.int64(settings.seed), request, censoring=settings.censoring, bound_ties=settings.bound_ties
    )
    while int(search.task.phase) != Phase.DONE:
        search = run_compiled(advance, problem, search)
        doing, share = _STAGES.get(Phase(int(search.task.phase)), ("Finishing", 0.95))
        report(doing, share + 0.05 * int(search.task.slot) * (share < 0.5))
    return jax.device_get(run_compiled(conclude, problem, search, np.bool_(settings.margins != "uniform")))
