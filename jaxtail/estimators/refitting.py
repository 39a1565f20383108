"""Uncertainty from refits to resampled years, for estimators that have no likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.errors import InputError
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.dependence_class import UNDECIDED, class_advice
from jaxtail.estimators.fitted import Fitted
from jaxtail.models.base import Model
from jaxtail.runtime.progress import Report

# What a fit may raise for data that do not suit it. `InputError` and LAPACK's errors are among them.
NUMERICAL_FAILURES = (ValueError, ArithmeticError)
_FAILED = "The estimator did not reach valid estimates."


class Refittable(NamedTuple):
    """An estimate with no errors yet, and a function that refits its model to the resample of a given number."""

    fitted: Fitted
    refit: Callable[[int], Model]
    start: Model | None = None  # where the estimator may leave some of its free parameters untouched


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


def _refits(refit: Callable[[int], Model], count: int, report: Report) -> tuple[list[Model], str]:
    """Return the refits that worked, and the first error that one raised, in brackets."""
    refits = []
    cause = ""
    for number in range(count):
        report("Refitting to resampled years", 0.7 + 0.3 * number / count)
        try:
            model = refit(number)
            model.check()
        except NUMERICAL_FAILURES as error:
            cause = cause or f" ({str(error).rstrip('.')})"
        else:
            refits.append(model)
    return refits, cause


def _holding_unmoved(fitted: Fitted, refits: list[Model], start: Model) -> Fitted:
    """A parameter that keeps its starting value in every refit was not estimated, and has no error of 0 to show."""
    every = [model.entries for model in (fitted.model, *refits)]
    starts = {name: value for name, value in start.entries.items() if name not in fitted.fixed}
    unmoved = [name for name, value in starts.items() if all(entries[name] == value for entries in every)]
    if not unmoved:
        return fitted
    note = f"The estimator never moved {' or '.join(unmoved)} from the start, which is why the table says fixed."
    return replace(fitted, fixed=fitted.fixed | set(unmoved), notes=(*fitted.notes, note))


def with_refits(found: Refittable, record: Record, report: Report) -> Fitted:
    """Complete an estimate with its refits and their covariance. It fails if most of the refits do."""
    fitted = replace(found.fitted, notes=(*found.fitted.notes, *block_notes(record.blocks)))
    if not fitted.ok:
        return _as_failure(fitted, fitted.message or _FAILED)
    refits, cause = _refits(found.refit, record.resamples, report)
    failed = record.resamples - len(refits)
    failures = f"{failed} of the {record.resamples} refits to resampled years failed{cause}"
    if failed > len(refits):
        return _as_failure(fitted, f"{failures}.")
    if failed:
        fitted = replace(fitted, notes=(*fitted.notes, f"{failures}, so the intervals may be too narrow."))
    if found.start is not None:
        fitted = _holding_unmoved(fitted, refits, found.start)
    unit = "years" if record.blocks.are_years else "blocks of rows"
    undecided = f"This fit is for predicting, and does not test the dependence class. {class_advice()}"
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
    conclusion = f"This model assumes {dependence}. {class_advice()}"
    return replace(fitted, dependence=f"assumed {dependence}", conclusion=conclusion)
