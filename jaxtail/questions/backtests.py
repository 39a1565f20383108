"""Backtesting a checked request: what `validate`, `compare` and the report share."""

from dataclasses import replace

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.event_fits import estimate_from, record_of
from jaxtail.errors import FitError, InputError, option, whole_number
from jaxtail.models.base import Model
from jaxtail.models.events import MOST_SITES
from jaxtail.prediction.exceedance import MOST_COMPILED
from jaxtail.presentation.backtest import explained_validation
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.validation.backtest import Backtest, Validation
from jaxtail.validation.selection import FEW_RESAMPLES

# Maxima have no threshold, so their counts start from this quantile.
_HIGH_MAXIMUM = 0.5


def backtest_of(analysis: Analysis, folds: int, threshold: float | None = None) -> Backtest:
    """The counts start at `threshold`, or by default at the analysis's own."""
    folds, dataset, settings = whole_number("The number of folds", folds, 2, 20), analysis.dataset, analysis.settings
    if len(dataset.names) > (most := MOST_SITES if analysis.model.abilities & {"field", "events"} else MOST_COMPILED):
        raise InputError(f"{len(dataset.names):,} sites are too many to validate. Pick {most:,} ({option('columns')}).")
    if analysis.model.abilities.isdisjoint({"distribution", "events"}):
        raise InputError(f"The {analysis.model.name} model describes only a tail, so it predicts no counts.")
    settings = replace(settings, threshold=threshold or settings.threshold or _HIGH_MAXIMUM)
    return Backtest(record_of(dataset, analysis.ranks(), settings), folds)


def validated(analysis: Analysis, backtest: Backtest, report: Report) -> Validation:
    """Everything is estimated again without each fold, including the weights of `auto`."""
    dataset, settings, notes = analysis.dataset, analysis.settings, [*analysis.dataset.notes, *analysis.notes]

    def fitted_without(number: int) -> Model:
        rows = ~backtest.folds[number].rows
        if settings.is_by_events:
            record = replace(backtest.record.part(rows, FEW_RESAMPLES), threshold=settings.threshold)  # type: ignore[arg-type]
            chosen, _ = estimate_from(record, analysis.model, analysis.fixed, settings.method, lambda *_: None)
            if chosen.estimate is None or not chosen.estimate.converged:
                raise InputError(f"The {analysis.model.name} model could not be fitted without fold {number + 1}.")
            notes.extend(
                f"Without fold {number + 1}, {x.model} is left out. {x.failure}" for x in chosen.members if x.failure
            )
            if chosen.unvalidated:
                notes.append(
                    f"Without fold {number + 1} the record is too short to weigh the members, so they count equally."
                )
            return chosen.estimate.model
        part = replace(
            dataset, values=dataset.values[rows], times=None if dataset.times is None else dataset.times[rows]
        )
        if not (fit := replace(analysis, dataset=part, seasons=(), is_replicate=True).run()).ok:
            raise FitError(fit)
        return fit.model

    with numerical_settings():
        models = []
        report("Fitting without each fold", 0)
        for model in map_on_cores(fitted_without, range(len(backtest.folds))):
            models.append(model)
            report("Fitting without each fold", 0.9 * len(models) / len(backtest.folds))
        result = backtest.validation(describe_model(models[0]), models.__getitem__)
    return explained_validation(
        result, backtest.record.blocks, sorted(notes, key=lambda x: x.startswith("Without") * x)
    )
