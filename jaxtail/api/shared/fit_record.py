"""From a solution's arrays to the record of a fit."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxtail.estimation.dependence_class import with_verdict
from jaxtail.estimation.fit import DataSummary, Fit, Point, Settings
from jaxtail.estimation.profile_peaks import Points
from jaxtail.estimation.solution import Solution, Status
from jaxtail.margins.site_scales import GevScale, SiteScale
from jaxtail.numerics.precision import finite
from jaxtail.space.sites import Sites


def _matrix(values: Any) -> tuple[tuple[float | None, ...], ...]:
    return tuple(tuple(map(finite, row)) for row in values)


def _se_method(solution: Solution, settings: Settings) -> str:
    if settings.is_for_maxima:
        wider = '. Those "with ranks" allow for estimated margins, and are the ones to quote'
        return "sandwich, for independent rows and known margins" + wider * (settings.margins != "uniform")
    allowed = f"serial dependence (a window of {int(solution.window)} rows)"
    return f"sandwich, allowing for {allowed}" + " and estimated margins" * (settings.margins != "uniform")


def _tie_notes(rows: int) -> list[str]:
    note = (
        f"In {rows} of the largest events three or more sites tie for the lowest value. The density is infinite "
        "there, so those values count as lower bounds. Many such events bias delta down; GPD margins avoid them."
    )
    return [note] if rows else []


def record_fit(
    solution: Solution,
    fixed: Collection[str],
    settings: Settings,
    data: DataSummary,
    sites: Sites | None,
    scales: tuple[SiteScale | GevScale, ...],
    notes: Iterable[str],
) -> Fit:
    names, is_full = list(solution.params), settings.method != "pairwise" or len(data.names) == 2

    def by_name(values: dict[str, Any]) -> dict[str, float | None]:
        return {name: finite(values[name]) for name in names}

    def marked(mask: Iterable[Any]) -> tuple[str, ...]:
        return tuple(name for name, mark in zip(names, mask, strict=True) if mark)

    def points(found: Points) -> tuple[Point, ...]:
        pairs = zip(found.values.tolist(), found.loglik.tolist(), strict=True)
        return tuple(Point(dict(zip(names, at, strict=True)), height) for at, height in pairs if np.isfinite(height))

    fit = Fit(
        model=jax.tree.map(float, solution.model),
        status=Status(int(solution.status)).name.lower(),
        se=by_name(solution.se),
        se_method=_se_method(solution, settings),
        hessian_se=by_name(solution.hessian_se),
        mc_se=by_name(solution.mc_se),
        covariance=_matrix(solution.covariance),
        loglik=finite(solution.loglik),
        loglik_mc_se=finite(solution.loglik_mc_se),
        aic=finite(2 * (len(names) - len(fixed) - solution.loglik)) if is_full else None,
        clic=finite(2 * (solution.effective_parameters - solution.loglik)),
        fixed=marked(name in fixed for name in names),
        on_boundary=marked(solution.on_boundary),
        undetermined=marked(solution.undetermined),
        profile=points(solution.profile),
        rivals=points(solution.rivals),
        notes=(*notes, *_tie_notes(int(solution.tied_rows))),
        settings=settings,
        data=data,
        sites=sites,
        scales=scales,
    )
    if (ranked := solution.rank_covariance) is not None and settings.margins != "uniform":
        errors = dict(zip(names, map(finite, np.sqrt(np.diag(ranked))), strict=True))
        fit = replace(fit, rank_se=errors, rank_covariance=_matrix(ranked))
    return with_verdict(fit)
