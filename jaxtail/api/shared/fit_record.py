"""From a solution's arrays to the record of a fit."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxtail.estimation.fit import DataSummary, Fit, Point, Settings, is_composite, margin_of
from jaxtail.estimation.profile_peaks import Points
from jaxtail.estimation.solution import Solution, Status
from jaxtail.margins.site_scales import AnyScale
from jaxtail.numerics.precision import finite
from jaxtail.presentation.fit import se_method, tie_notes, with_verdict
from jaxtail.space.sites import Sites


def _matrix(values: Any) -> tuple[tuple[float | None, ...], ...]:
    return tuple(tuple(map(finite, row)) for row in values)


def record_fit(
    solution: Solution,
    fixed: Collection[str],
    settings: Settings,
    data: DataSummary,
    sites: Sites | None,
    scales: tuple[AnyScale, ...],
    notes: Iterable[str],
) -> Fit:
    names, is_full = list(solution.params), not is_composite(settings, len(data.names))

    def by_name(values: dict[str, Any]) -> dict[str, float | None]:
        return {name: finite(values[name]) for name in names}

    def marked(mask: Iterable[Any]) -> tuple[str, ...]:
        return tuple(name for name, mark in zip(names, mask, strict=True) if mark)

    def points(found: Points) -> tuple[Point, ...]:
        pairs = zip(found.values.tolist(), found.loglik.tolist(), strict=True)
        return tuple(Point(dict(zip(names, at, strict=True)), height) for at, height in pairs if np.isfinite(height))

    fit = Fit(
        model=jax.tree.map(lambda leaf: leaf if leaf.ndim else float(leaf), solution.model),
        status=Status(int(solution.status)).name.lower(),
        se=by_name(solution.se),
        se_method=se_method(solution, settings),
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
        notes=(*notes, *tie_notes(int(solution.tied_rows))),
        settings=settings,
        data=data,
        sites=sites,
        scales=scales,
    )
    if (ranked := solution.rank_covariance) is not None and margin_of(settings).is_estimated:
        errors = dict(zip(names, map(finite, np.sqrt(np.diag(ranked))), strict=True))
        fit = replace(fit, rank_se=errors, rank_covariance=_matrix(ranked))
    return with_verdict(fit)
