"""Uncertainty from refits to resampled years, for estimators that have no likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.errors import InputError
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.dependence_class import UNDECIDED
from jaxtail.estimators.fitted import Fitted
from jaxtail.models.base import Model
from jaxtail.runtime.progress import Report

CLASS_ADVICE = "To test the class, fit hw by likelihood."
_FAILED = "The estimator did not reach valid estimates."


class Refittable(NamedTuple):
    """An estimate with no errors yet, and a function that refits its model to the resample of a given number."""

    fitted: Fitted
    refit: Callable[[int], Model]


def is_valid(model: Model) -> bool:
    try:
        model.check()
    except InputError:
        return False
    return True


def block_notes(blocks: TimeBlocks) -> list[str]:
    if blocks.are_years:
        return []
    return [
        f"The data have no dates that span eight years, so {blocks.size} blocks of consecutive rows stand in for years."
    ]


def _covariance(fitted: Fitted, refits: list[Model]) -> np.ndarray | None:
    """The refits of a mixture are of its members, so its weights have no errors."""
    if any(refit.name != fitted.model.name for refit in refits):
        return None
    is_free = np.array([name not in fitted.fixed for name in fitted.model.entries], bool)
    values = np.array([list(refit.entries.values()) for refit in refits], float)
    return np.where(np.outer(is_free, is_free), np.atleast_2d(np.cov(values.T)), np.nan)


def _as_failure(fitted: Fitted, cause: str) -> Fitted:
    # An estimate outside its domain could not be saved and opened again.
    domains = fitted.model.domains
    outside = {name: np.nan for name, value in fitted.model.entries.items() if not domains[name].contains(value)}
    return replace(
        fitted,
        model=fitted.model.replace(**outside),
        status="not_converged",
        message=f"{cause} These numbers are not estimates.",
        dependence=UNDECIDED,
        conclusion="The fit failed, so it says nothing about the dependence class.",
    )


def with_refits(found: Refittable, record: Record, report: Report) -> Fitted:
    """Complete an estimate with its refits and their covariance. It fails if most of the refits do."""
    fitted = replace(found.fitted, notes=(*found.fitted.notes, *block_notes(record.blocks)))
    if not fitted.ok:
        return _as_failure(fitted, fitted.message or _FAILED)
    refits = []
    for number in range(record.resamples):
        report("Refitting to resampled years", 0.7 + 0.3 * number / record.resamples)
        refit = found.refit(number)
        if is_valid(refit):
            refits.append(refit)
    failed = record.resamples - len(refits)
    failures = f"{failed} of the {record.resamples} refits to resampled years failed"
    if failed > len(refits):
        return _as_failure(fitted, f"{failures}.")
    if failed:
        fitted = replace(fitted, notes=(*fitted.notes, f"{failures}, so the intervals may be too narrow."))
    unit = "years" if record.blocks.are_years else "blocks of rows"
    undecided = f"This fit is for predicting, and does not test the dependence class. {CLASS_ADVICE}"
    return replace(
        fitted,
        refits=tuple(refits),
        covariance=_covariance(fitted, refits),
        se_method=f"{len(refits)} refits to resamples of the {record.blocks.size} {unit}",
        dependence=fitted.dependence or UNDECIDED,
        conclusion=fitted.conclusion or undecided,
    )


def assuming(fitted: Fitted, dependence: str) -> Fitted:
    """Record that the model has only one dependence class."""
    conclusion = f"This model assumes {dependence}. {CLASS_ADVICE}"
    return replace(fitted, dependence=f"assumed {dependence}", conclusion=conclusion)
