"""From the options of a fit to an `Analysis`, with every check made before anything is compiled."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.event_requests import for_events, method_of_events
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
from jaxtail.analysis.templates import check_design, model_for, without_sites
from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.data.names import site_thresholds
from jaxtail.errors import InputError, checked_precision, checked_seed, option, require_known
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.m_fit import METHODS, checked_settings
from jaxtail.estimation.problem import free_mask
from jaxtail.io.readers.read import read_data
from jaxtail.likelihoods.censored import MOST_SITES, Censored
from jaxtail.likelihoods.censoring import SCHEMES
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.pareto import GradientScore
from jaxtail.likelihoods.registry import LIKELIHOODS, likelihood_named
from jaxtail.likelihoods.vecchia import Vecchia, checked_neighbours
from jaxtail.margins.registry import Ranked, margin_for
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.regression.times import DAY
from jaxtail.margins.ties import TIES, choose_tie_rule
from jaxtail.margins.transform import check_exceedances, check_maxima
from jaxtail.models.base import Model
from jaxtail.models.registry import TAILS
from jaxtail.options import FitOptions
from jaxtail.runtime.settings import one_blas_thread

_ALL_PAIRS_UP_TO, _PAIRS_A_SITE = 2000, 5
_MOST_PAIRS_OF_MAXIMA = 50_000
_DENSE_SITES, _DENSE_EXCEEDANCES = 100, 200


def _choose_cutoff(dataset: Dataset, model: Model, cutoff: Any, is_cheap: bool) -> tuple[float | None, list[str]]:
    if dataset.sites is None:
        return None, []
    from scipy.spatial.distance import pdist

    distances = np.sort(pdist(dataset.sites.coords))
    if cutoff is None:
        wanted = _MOST_PAIRS_OF_MAXIMA if is_cheap else max(_ALL_PAIRS_UP_TO, _PAIRS_A_SITE * len(dataset.names))
        if len(distances) <= wanted:
            return None, []
        cutoff = float(distances[wanted] * (1 + 1e-9))
        used = f"the {np.sum(distances <= cutoff):,} closest of {len(distances):,} pairs"
        return cutoff, [f"With no {option('cutoff')} given, the fit uses {used}."]
    needed = min(len(distances), max(len(model.correlation.entries), 1))
    if not isinstance(cutoff, numbers.Real) or not cutoff >= distances[needed - 1]:
        raise InputError(f"The cut-off {cutoff} leaves too few pairs: it must be at least {distances[needed - 1]:.6g}.")
    return None if math.isinf(cutoff) else float(cutoff), []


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


def _usual_method(model: Model, sites: int, asked: FitOptions) -> str:
    if "intensity" in model.abilities:
        return GradientScore.name if sites > MOST_SITES else Censored.name
    if asked.cutoff is not None or (sites > 2 and "field" not in model.abilities):
        return Pairwise.name
    return Vecchia.name if sites > MOST_SITES or asked.neighbours is not None else Censored.name


def _prepare(dataset: Dataset, model: str | Model, fix: dict[str, Any], asked: FitOptions) -> Analysis:
    count = len(dataset.names)
    require_known("censoring", asked.censoring, SCHEMES)
    require_known("tie rule", asked.ties, TIES)
    spatial, by_m = dataset.sites is not None and "rho" not in fix, asked.method in METHODS
    if (event_method := method_of_events(model, asked)) is not None:
        return for_events(dataset, model, fix, asked, event_method)
    if not spatial and count != 2:
        raise without_sites(dataset)
    model = TAILS.get(model, model) if by_m and isinstance(model, str) else model
    template, range_by = model_for(dataset, model, asked, fix, spatial)
    fixed, notes = check_design(dataset, template, set(compress(template.entries, ~free_mask(template, fix))))
    of_maxima = asked.threshold is None and "maxima" in template.abilities and not by_m
    if asked.block is not None and not of_maxima:
        raise InputError(f"{option('block')} is for max-stable models and their kin, with no {option('threshold')}.")
    method = asked.method or (Pairwise.name if of_maxima else _usual_method(template, count, asked))
    if asked.method is None and count > MOST_SITES and method != Pairwise.name:
        notes.append(
            f"{count:,} sites are too many for the full likelihood, so the fit uses {option('method', method)}."
        )
    require_known("method", method, [*LIKELIHOODS, *METHODS, "matching"])
    settings = Settings(
        Pairwise.name if method == OfMaxima.name and of_maxima else method,
        0.0 if of_maxima else 0.95,
        "none" if of_maxima else asked.censoring,
        margin_for(asked.margins, of_maxima or (by_m and asked.margins is None)).name,
        checked_precision(asked.precision),
        checked_seed(asked.seed),
        "average" if asked.ties == "auto" else asked.ties,
        None,
        block=asked.block,
        range_by=range_by,
        neighbours=checked_neighbours(method, asked.neighbours),
    )
    if by_m or LIKELIHOODS[likelihood_name(settings)]._takes_cutoff:
        cutoff, of_cutoff = _choose_cutoff(dataset, template, asked.cutoff, of_maxima or by_m)
        settings, notes = replace(settings, cutoff=cutoff), notes + of_cutoff
    dataset = dataset if asked.block is None else take_block_maxima(dataset, asked.block)
    analysis = Analysis(dataset, template, frozenset(fixed), settings, tuple(notes))
    return (_for_m_estimator if by_m else _for_likelihood)(analysis, asked, len(template.entries) - len(fixed))


def _for_m_estimator(analysis: Analysis, asked: FitOptions, free: int) -> Analysis:
    if asked.threshold is not None or analysis.settings.margins != Ranked.name:
        others = f"{option('threshold')} or {option('margins')}"
        raise InputError(f"The M-estimator works from ranks and {option('joint_exceedances')}, not {others}.")
    settings, sizes = analysis.settings, (asked.joint_exceedances, asked.k, asked.rectangles)
    own = checked_settings(analysis.dataset, analysis.model, free, settings.method, *sizes)
    return replace(analysis, settings=replace(settings, m_estimator=own))


def _dense_notes(dataset: Dataset, thresholds: np.ndarray) -> list[str]:
    """Among many close sites, the small errors of their margins are mistaken for differences within a storm."""
    each = len(dataset.values) * (1 - thresholds.mean())
    note = (
        f"With so many sites and only {each:.0f} exceedances at each, errors in the margins pull the fit towards "
        "asymptotic independence, by more than the standard errors allow for. Compare a fit to 20 of the sites."
    )
    return [note] * int(len(dataset.names) > _DENSE_SITES and each < _DENSE_EXCEEDANCES)


def _for_likelihood(analysis: Analysis, asked: FitOptions, free: int) -> Analysis:
    dataset, model, settings = analysis.dataset, analysis.model, analysis.settings
    for name in (name for name in ("joint_exceedances", "k", "rectangles") if getattr(asked, name) is not None):
        raise InputError(f"{option(name)} needs {option('method', METHODS[0])}.")
    likelihood, margin = likelihood_named(likelihood_name(settings), model), margin_of(settings)
    likelihood.check(model, len(dataset.names), asked.censoring, asked.cutoff)
    if likelihood.is_for_maxima != settings.is_for_maxima:
        raise InputError(f"For maxima, this model needs {option('method', 'pairwise')} and no {option('threshold')}.")
    if not margin.is_estimated and settings.ties != "average":
        raise InputError(f"{margin.name.capitalize()} margins are used as they are. To break ties, use rank margins.")
    if settings.is_for_maxima:
        return replace(analysis, notes=(*analysis.notes, *check_maxima(dataset, margin, free > 0)))
    thresholds = site_thresholds(0.95 if asked.threshold is None else asked.threshold, dataset.names)
    notes = check_exceedances(dataset, margin, thresholds, free > 0) + likelihood._notes_on(dataset.values)
    is_of_whole_rows = not (likelihood.is_composite and likelihood.is_exact)
    if model.transition and model.transition.name not in analysis.fixed and margin.is_estimated and is_of_whole_rows:
        notes += _dense_notes(dataset, thresholds)
    ties, of_ties = choose_tie_rule(dataset.values, asked.ties, thresholds, margin.is_estimated)
    common = float(thresholds[0]) if np.ptp(thresholds) == 0 else tuple(thresholds.tolist())
    bound_ties = model.singular_at_ties and is_of_whole_rows
    settings = replace(settings, threshold=common, ties=ties, bound_ties=bound_ties)
    return replace(analysis, settings=settings, notes=(*analysis.notes, *notes, *of_ties))
