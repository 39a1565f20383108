"""The pure search, driven a stage at a time so that it can report progress and be interrupted."""

import jax
import numpy as np
from jax import Array

from jaxtail.inference.fit import Settings
from jaxtail.inference.problem import Problem, Request, pose
from jaxtail.inference.search import Phase, Search, advance, begin
from jaxtail.inference.solution import Solution, conclude
from jaxtail.models.base import Model
from jaxtail.workflows.compiled import run_compiled
from jaxtail.workflows.progress import Report
from jaxtail.workflows.uniform import Padded

_STAGES = {
    Phase.PROFILE: ("Profiling the dependence class", 0.05),
    Phase.POLISH: ("Climbing each peak", 0.45),
    Phase.REFINE: ("Cutting the Monte Carlo error", 0.6),
    Phase.CURVATURE: ("Measuring standard errors", 0.85),
}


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
