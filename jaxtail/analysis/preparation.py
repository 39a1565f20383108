"""From the options of a fit to an `Analysis`, with every check made before anything is compiled."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.dependence_formulas import covariates_of, regressors_for, split_formulas
from jaxtail.analysis.margins import (
    asks_for_pooled,
    covariates_in,
    family_of_rows,
    is_saved,
    margins_asked,
    margins_for,
    pooled_if_suited,
    usual_formulas,
    without_covariates,
    worked,
)
from jaxtail.analysis.networks import usable_network
from jaxtail.analysis.seasons import seasons_of
from jaxtail.analysis.time_models import with_time_model
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option, require_known
from jaxtail.estimation.fit import margin_of
from jaxtail.estimators.registry import estimator_for
from jaxtail.estimators.templates import choose_model
from jaxtail.io.readers.read import read_data
from jaxtail.likelihoods.censoring import SCHEMES
from jaxtail.margins.record import MarginFit
from jaxtail.margins.regression.formula import formula_texts, period_notes
from jaxtail.margins.regression.times import DAY
from jaxtail.margins.ties import TIES
from jaxtail.models.base import Model
from jaxtail.models.registry import with_values
from jaxtail.models.slopes import Slopes
from jaxtail.options import FitOptions
from jaxtail.runtime.settings import one_blas_thread
from jaxtail.temporal.registry import NO_MODEL


def prepare(dataset: Dataset, model: str | Model, fix: Mapping[str, Any] | None = None, **given: Any) -> Analysis:
    """Takes the arguments of `fit`."""
    options = FitOptions.of(given)
    fix = dict(fix or {})
    if options.formulas:
        of_dependence, others = split_formulas(options.formulas, _with_all_parameters(dataset, model, fix, options))
        if len(others) < len(formula_texts(options.formulas)):
            return _with_slopes(dataset, model, fix, replace(options, formulas=others), of_dependence)
    return _with_margins(dataset, model, fix, options)


def _with_all_parameters(dataset: Dataset, model: str | Model, fix: dict[str, Any], options: FitOptions) -> Model:
    """The model, for the names and domains of its parameters."""
    values = {name: value for name, value in fix.items() if "." not in name and not name.startswith("range_slopes")}
    return choose_model(model, options, values, dataset.sites is not None and "rho" not in fix)


def _with_slopes(
    dataset: Dataset, model: str | Model, fix: dict[str, Any], options: FitOptions, formulas: dict[str, str]
) -> Analysis:
    """Add formulas for the dependence. Any in the `options` are for the margins."""
    whole = dataset
    covariates = options.covariates
    if among_columns := covariates_of(formulas) & set(dataset.names):
        dataset = read_data(without_covariates(dataset, among_columns))
    held = {name: value for name, value in fix.items() if "." in name}
    of_margins = whole if covariates is None and among_columns else covariates
    options = replace(options, covariates=of_margins if covariates_in(options.formulas) else None)
    analysis = _with_margins(dataset, model, {name: fix[name] for name in fix if name not in held}, options)
    if not formulas:
        return analysis
    if not analysis.estimator.takes_formulas(analysis.model):
        raise InputError(
            "Formulas for the dependence need a model with a Gaussian field, such as hw, and "
            f"{option('method', 'censored')}."
        )
    if analysis.seasons or analysis.settings.time_model != NO_MODEL:
        raise InputError(f"Formulas for the dependence take no {option('seasons')} and no {option('time_model')}.")
    regressors = regressors_for(whole, formulas, covariates)
    model = with_values(replace(analysis.model, _slopes=Slopes.at_zero(regressors.units)), held)
    notes = (*analysis.notes, *period_notes(formulas))
    return replace(analysis, model=model, fixed=analysis.fixed.union(held), regressors=regressors, notes=notes)


def _with_margins(dataset: Dataset, model: str | Model, fix: dict[str, Any], options: FitOptions) -> Analysis:
    if options.joint and (
        options.formulas or options.seasons or is_saved(options.margins) or asks_for_pooled(options.margins)
    ):
        raise InputError(
            f"{option('joint')} fits steady margins of its own. They take no formulas, seasons or pooling."
        )
    if not (options.formulas or options.seasons or is_saved(options.margins)):
        if options.covariates is not None:
            raise InputError(f"{option('covariates')} needs {option('formulas')}.")
        is_asked = asks_for_pooled(options.margins)
        analysis = _prepare(dataset, model, fix, replace(options, margins=None) if is_asked else options)
        if is_asked or (options.margins is None and analysis.estimator.pools_margins):
            return _with_pooled(analysis, is_asked)
        return analysis
    if asks_for_pooled(options.margins):
        raise InputError(f"Pooled margins take no {option('formulas')} or {option('seasons')}. Give one or the other.")
    saved = margins_asked(options)
    covariates = covariates_in(options.formulas) if saved is None else set(saved.margin.covariates)
    if among_columns := covariates & set(dataset.names):
        if options.covariates is None:
            options = replace(options, covariates=dataset)
        dataset = read_data(without_covariates(dataset, among_columns))
    of_dependence = replace(options, formulas=None, covariates=None, seasons=None)
    if saved is not None:
        of_dependence = replace(of_dependence, margins=None, block=options.block or saved.block)
    return _with_formulas(_prepare(dataset, model, fix, of_dependence), options, saved)


def _with_pooled(analysis: Analysis, is_asked: bool) -> Analysis:
    """Unless they were asked for, data that do not suit pooled margins keep each site's own tail."""
    dataset = analysis.dataset
    settings = analysis.settings
    family = "gev" if settings.is_for_maxima else family_of_rows(dataset)
    margins, notes = pooled_if_suited(dataset, family, is_asked, block=settings.block)
    notes = [note for note in notes if note not in dataset.notes]
    return replace(analysis, margin_fit=margins, notes=(*analysis.notes, *notes))


def _with_formulas(analysis: Analysis, options: FitOptions, margins: MarginFit | None) -> Analysis:
    """Add margins by formulas: those that were given, or else fitted here."""
    dataset = analysis.dataset
    settings = analysis.settings
    family = "gev" if settings.is_for_maxima else "gpd"
    seasons = seasons_of(dataset, options.seasons) if options.seasons else ()
    refusal = f"{settings.margins.capitalize()} margins are known, so they take no {option('formulas')}."
    margin_of(settings)._refuse_if_known(refusal)
    if margin_of(settings).params:
        raise InputError(
            f"{option('formulas')} are for a GPD or a GEV, and would replace the {settings.margins} margins. "
            "Give one or the other."
        )
    if margins is None:
        formulas = options.formulas or usual_formulas(dataset, family, has_seasons=True, has_trend=False)
        threshold = None if settings.is_for_maxima else float(np.mean(settings.threshold))
        with one_blas_thread():
            margins = worked(
                margins_for(dataset, family, formulas, options.covariates, threshold=threshold, block=settings.block)
            )
    elif margins.family != family and settings.is_for_maxima:
        raise InputError(
            f"These margins are a GPD, and this fit is to maxima. Give {option('threshold')}, or fit a GEV."
        )
    margin = margins.margin
    if seasons and DAY not in margin.variables:
        raise InputError(f"{option('seasons')} needs seasonal margins. Add a term such as harmonics(doy, 2).")
    # Each refuses data that the margins do not cover.
    margin.times_of(dataset)
    margin.gauges.named(dataset.names)
    return replace(analysis, margin_fit=margins, seasons=seasons)


def _prepare(dataset: Dataset, model: str | Model, fix: dict[str, Any], options: FitOptions) -> Analysis:
    require_known("censoring", options.censoring, SCHEMES)
    require_known("tie rule", options.ties, TIES)
    if options.network is not None:
        options = replace(options, network=usable_network(options.network, model))
    estimator = estimator_for(model, len(dataset.names), options)
    request = estimator.request(dataset, model, fix, options)
    settings, notes = with_time_model(request.dataset, request.settings, options.time_model, estimator.models_time)
    return replace(Analysis(**vars(request)), settings=settings, notes=(*request.notes, *notes))
