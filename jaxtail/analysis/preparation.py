"""From the options of a fit to an `Analysis`, with every check made before anything is compiled."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.margins import (
    covariates_in,
    is_saved,
    margins_asked,
    margins_for,
    usual_formulas,
    without_covariates,
    worked,
)
from jaxtail.analysis.seasons import seasons_of
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option, require_known
from jaxtail.estimation.fit import margin_of
from jaxtail.estimators.registry import estimator_for
from jaxtail.io.readers.read import read_data
from jaxtail.likelihoods.censoring import SCHEMES
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.regression.times import DAY
from jaxtail.margins.ties import TIES
from jaxtail.models.base import Model
from jaxtail.options import FitOptions
from jaxtail.runtime.settings import one_blas_thread


def prepare(dataset: Dataset, model: str | Model, fix: Mapping[str, Any] | None = None, **options: Any) -> Analysis:
    """Takes the arguments of `fit`."""
    asked = FitOptions.of(options)
    if not (asked.formulas or asked.seasons or is_saved(asked.margins)):
        if asked.covariates is not None:
            raise InputError(f"{option('covariates')} needs {option('formulas')}.")
        return _prepare(dataset, model, dict(fix or {}), asked)
    margins = margins_asked(asked)
    if own := set(margins._covariates if margins else covariates_in(asked.formulas)) & set(dataset.names):
        asked = replace(asked, covariates=dataset if asked.covariates is None else asked.covariates)
        dataset = read_data(without_covariates(dataset, own))
    plain = replace(asked, margins=None if margins else asked.margins, formulas=None, covariates=None, seasons=None)
    analysis = _prepare(
        dataset, model, dict(fix or {}), plain if not margins else replace(plain, block=asked.block or margins.block)
    )
    return _with_margins(analysis, asked, margins)


def _with_margins(analysis: Analysis, asked: FitOptions, margins: MarginFit | None) -> Analysis:
    dataset, settings = analysis.dataset, analysis.settings
    family, seasons = (
        "gev" if settings.is_for_maxima else "gpd",
        seasons_of(dataset, asked.seasons) if asked.seasons else (),
    )
    if not margin_of(settings).is_estimated:
        raise InputError(f"{settings.margins.capitalize()} margins are known, so they take no {option('formulas')}.")
    if margins is None:
        formulas = asked.formulas or usual_formulas(dataset, family, True, False)
        threshold = None if settings.is_for_maxima else float(np.mean(settings.threshold))
        with one_blas_thread():
            margins = worked(
                margins_for(dataset, family, formulas, asked.covariates, threshold=threshold, block=settings.block)
            )
    elif margins.family != family and settings.is_for_maxima:
        raise InputError(
            f"These margins are a GPD, and this fit is to maxima. Give {option('threshold')}, or fit a GEV."
        )
    if seasons and DAY not in margins._variables:
        raise InputError(f"{option('seasons')} needs seasonal margins. Add a term such as harmonics(doy, 2).")
    margins._moments_of(dataset), margins._gauges(dataset.names)  # Each refuses data that it does not cover.
    return replace(analysis, margin_fit=margins, seasons=seasons)


def _prepare(dataset: Dataset, model: str | Model, fix: dict[str, Any], options: FitOptions) -> Analysis:
    require_known("censoring", options.censoring, SCHEMES)
    require_known("tie rule", options.ties, TIES)
    request = estimator_for(model, len(dataset.names), options).request(dataset, model, fix, options)
    return Analysis(**vars(request))
