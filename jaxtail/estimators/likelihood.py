"""Maximum likelihood, for each member of the `Likelihood` seam."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.data.names import site_thresholds
from jaxtail.errors import InputError, abridged, checked_precision, checked_seed, option
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.driven_search import run_search, run_searches
from jaxtail.estimation.fit import Fit, Settings, is_composite, likelihood_name, margin_of
from jaxtail.estimation.joint_search import joint_solution
from jaxtail.estimation.solution import Solution
from jaxtail.estimation.staged_search import Phase
from jaxtail.estimators.base import ESTIMATORS, BatchFitter, Estimator, silently
from jaxtail.estimators.cutoffs import choose_cutoff
from jaxtail.estimators.fitted import Fitted, fitted_by_search, sandwich_description
from jaxtail.estimators.jointly import JOINT_NOTE, joint_options, with_corrections, with_own_tails
from jaxtail.estimators.pilot import MOST_WITHOUT_PILOT, search_after_pilot
from jaxtail.estimators.request import FitRequest, UniformData
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.censored import MOST_SITES
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.registry import LIKELIHOODS, fits_maxima, likelihood_named
from jaxtail.likelihoods.spread import Spread
from jaxtail.likelihoods.vecchia import checked_neighbours
from jaxtail.margins.base import Margin
from jaxtail.margins.ranks import twins_in
from jaxtail.margins.registry import AlreadyUniform, changed_parameters, margin_for
from jaxtail.margins.ties import break_ties
from jaxtail.margins.transform import check_exceedances, check_maxima
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import finite
from jaxtail.options import FitOptions
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.progress import Report

_THRESHOLD = 0.95
# With more sites than this, and fewer exceedances at each, errors in the margins bias the fit.
_DENSE_SITES = 100
_DENSE_EXCEEDANCES = 200
_STAGES = {
    Phase.PROFILE: ("Profiling the dependence class", 0.05),
    Phase.POLISH: ("Climbing each peak", 0.45),
    Phase.REFINE: ("Cutting the Monte Carlo error", 0.6),
    Phase.CURVATURE: ("Measuring standard errors", 0.85),
    Phase.NULL: ("Weighing the other class", 0.9),
    Phase.DONE: ("Finishing", 0.95),
}


class ByLikelihood(Estimator):
    """Maximises the likelihood that has its name, with sandwich standard errors."""

    options: ClassVar[frozenset[str]] = frozenset({"block", "cutoff", "neighbours", "censoring", "joint"})
    has_likelihood = True

    def request(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> FitRequest:
        template = self.template(dataset, model, fix, options)
        of_maxima = fits_maxima(template.model, options.threshold)
        if options.block is not None and not of_maxima:
            raise InputError(
                f"{option('block')} is for max-stable models and their kin, with no {option('threshold')}."
            )
        if options.joint:
            options = joint_options(template.model, len(dataset.names), replace(options, method=self.name))
        margin = margin_for(options.margins, of_maxima)
        if self.name != Spread.name and _suits_groups(dataset, template.model, margin, options):
            request = ESTIMATORS[Spread.name]().request(dataset, model, fix, replace(options, method=Spread.name))
            return replace(request, notes=(*request.notes, _in_groups_note()))
        settings = Settings(
            method=Pairwise.name if self.name == OfMaxima.name and of_maxima else self.name,
            threshold=0.0 if of_maxima else _THRESHOLD,
            censoring="none" if of_maxima else options.censoring,
            margins=margin.name,
            margin_params=changed_parameters(margin),
            precision=checked_precision(options.precision),
            seed=checked_seed(options.seed),
            ties="average" if options.ties == "auto" else options.ties,
            cutoff=None,
            block=options.block,
            range_by=template.range_by,
            neighbours=checked_neighbours(self.name, options.neighbours),
            joint=bool(options.joint),
        )
        notes = list(template.notes)
        count = len(dataset.names)
        if options.method is None and count > MOST_SITES and self.name != Pairwise.name:
            notes.append(
                f"{count:,} sites are too many for the full likelihood, so the fit uses {option('method', self.name)}."
            )
        likelihood = likelihood_named(likelihood_name(settings), template.model)
        if likelihood._takes_cutoff:
            cutoff, cutoff_notes = choose_cutoff(dataset, template.model, options.cutoff, is_cheap=of_maxima)
            settings = replace(settings, cutoff=cutoff)
            notes += cutoff_notes
        if options.block is not None:
            dataset = take_block_maxima(dataset, options.block)
        likelihood.check(template.model, count, options.censoring, options.cutoff)
        if likelihood.is_for_maxima != of_maxima:
            raise InputError(
                f"For maxima, this model needs {option('method', 'pairwise')} and no {option('threshold')}."
            )
        if settings.ties != "average":
            margin._refuse_if_known(
                f"{margin.name.capitalize()} margins are used as they are. To break ties, use rank margins."
            )
        request = FitRequest(dataset, template.model, template.fixed, settings, tuple(notes))
        if settings.joint:
            request = replace(request, model=with_corrections(request.model, count), notes=(*notes, JOINT_NOTE))
        if of_maxima:
            return replace(request, notes=(*notes, *check_maxima(dataset, margin, bool(request.free.any()))))
        return _above_thresholds(request, likelihood, options)

    def check(self, model: Model, dataset: Dataset) -> None:
        likelihood_named(self.name, model).check(model, len(dataset.names), "partial", None)

    def takes_formulas(self, model: Model) -> bool:
        return supplies(model).gaussian_field and likelihood_named(self.name, model)._takes_formulas

    def describe(self, fit: Fit) -> str:
        settings = fit.settings
        within = f" within {settings.cutoff:.6g}" if settings.cutoff else ""
        if settings.neighbours:
            within += f" with {settings.neighbours} neighbours"
        return LIKELIHOODS[likelihood_name(settings)]._describe(settings, within, fit.data.extreme_rows)

    def uniform_data(self, request: FitRequest) -> UniformData:
        data = super().uniform_data(request)
        settings = request.settings
        if request.regressors is not None:
            columns = np.resize(request.regressors.columns, (len(data.sample.u), len(request.regressors.units)))
            kinds = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
            data = data._replace(sample=data.sample._replace(columns=columns, kinds=kinds))
        if not settings.joint:
            return data
        values = break_ties(request.dataset.values, settings.ties, settings.threshold, settings.seed)
        return with_own_tails(data, request.dataset, values)

    def fit(self, request: FitRequest, data: UniformData, report: Report, warm: bool = False) -> Fitted:
        def on_stage(phase: Phase, slot: int) -> None:
            doing, share = _STAGES[phase]
            report(doing, share + 0.05 * slot * (share < 0.5))

        report("Fitting (and compiling, once for each shape of data)", 0.02)
        steady = replace(request, model=replace(request.model, _nuisance=None))

        def search(sample: Sample, model: Model, warm: bool) -> Solution:
            return run_search(sample, model, steady.free, request.settings, warm, request.fits, on_stage)

        sites = request.dataset.sites
        likelihood = likelihood_named(likelihood_name(request.settings), request.model)
        if likelihood._gains_by_pilot and not warm and sites is not None and len(sites.names) > MOST_WITHOUT_PILOT:
            solution = search_after_pilot(search, data.sample, steady.model, sites.coords)
        else:
            solution = search(data.sample, steady.model, warm)
        if not request.settings.joint:
            return _fitted(request, solution)
        report("Fitting the margins with the dependence", 0.95)
        start = with_corrections(solution.model if solution.ok else steady.model, len(request.dataset.names))
        free = replace(request, model=start).free
        inputs = np.int64(request.settings.seed), data.sample, jax.tree.map(np.float64, start), free
        solution = jax.device_get(run_compiled(joint_solution, *inputs, np.float64(request.settings.precision)))
        # Its errors need no allowance for margins that were estimated beforehand.
        settings = replace(request.settings, margins=AlreadyUniform.name)
        return _fitted(replace(request, model=start, settings=settings), solution)

    def estimate(self, key: Array, model: Model, data: Record, free: tuple[str, ...]) -> Model:
        """This serves members of `auto`, which are fitted above the stack's threshold."""
        fix = {name: value for name, value in model.entries.items() if name not in free}
        options = FitOptions(threshold=data.threshold, method=self.name, precision=0.4, seed=data.seed)
        request = replace(self.request(data.as_dataset(), model, fix, options), fits=data.resamples)
        fitted = self.fit(request, self.uniform_data(request), silently)
        return fitted.model if fitted.ok else model.replace(**dict.fromkeys(free, np.nan))

    def fit_to_rows(self, request: FitRequest, record: Record, rows: np.ndarray) -> Fitted:
        part = request.of_rows(rows)
        return replace(self.fit(part, self.uniform_data(part), silently), notes=())

    def batch_fitter(self, lanes: int, warm: bool) -> BatchFitter:
        def fit_together(requests: Sequence[FitRequest], data: Sequence[UniformData]) -> list[Fitted]:
            samples = [(own.sample, request.settings) for request, own in zip(requests, data, strict=True)]
            solutions = run_searches(samples, requests[0].model, requests[0].free, warm, lanes)
            return list(map(_fitted, requests, solutions))

        return fit_together


def maximising(likelihood: type[Likelihood]) -> type[Estimator]:
    """Return the estimator that has this likelihood's name."""
    return type(f"By{likelihood.__name__}", (ByLikelihood,), {"name": getattr(likelihood, "name", None)})


def _above_thresholds(request: FitRequest, likelihood: type[Likelihood], options: FitOptions) -> FitRequest:
    dataset, model = request.dataset, request.model
    margin = margin_of(request.settings)
    thresholds = site_thresholds(_THRESHOLD if options.threshold is None else options.threshold, dataset.names)
    notes = check_exceedances(dataset, margin, thresholds, bool(request.free.any())) + likelihood._notes_on(
        dataset.values
    )
    notes += _twin_notes(dataset, bool(request.free.any()))
    is_of_whole_rows = not (likelihood.is_composite and likelihood.is_exact)
    if model.transition and model.transition.name not in request.fixed and margin.is_estimated and is_of_whole_rows:
        notes += _dense_notes(dataset, thresholds) * (likelihood is not Spread)
    ties, tie_notes = margin._tie_rule(dataset.values, options.ties, thresholds)
    settings = replace(
        request.settings,
        threshold=float(thresholds[0]) if np.ptp(thresholds) == 0 else tuple(thresholds.tolist()),
        ties=ties,
        bound_ties=model.singular_at_ties and is_of_whole_rows,
    )
    return replace(request, settings=settings, notes=(*request.notes, *notes, *tie_notes))


def _twin_notes(dataset: Dataset, estimating: bool) -> list[str]:
    """On columns that repeat each other. If three or more are all alike, the likelihood has no maximum."""
    groups = [[dataset.names[column] for column in group] for group in twins_in(dataset.values)]
    if estimating and len(dataset.names) > 2 and groups == [list(dataset.names)]:
        raise InputError(
            f"{dataset.source}: all the sites have the same ranks in every row. They are completely dependent, so "
            "there is nothing to fit. Look for one series that was copied or rescaled."
        )
    return [
        f"{abridged(names)} have the same ranks in every row, which distorts the fit. Keep one." for names in groups
    ]


def _is_dense(dataset: Dataset, thresholds: np.ndarray) -> bool:
    """Among many close sites, the small errors of their margins are mistaken for differences within a storm."""
    return len(dataset.names) > _DENSE_SITES and len(dataset.values) * (1 - thresholds.mean()) < _DENSE_EXCEEDANCES


def _suits_groups(dataset: Dataset, model: Model, margin: Margin, options: FitOptions) -> bool:
    """Whether the spread likelihood should replace the usual one. A nugget is known only from close sites."""
    is_free_to = options.method is None and options.neighbours is None and options.cutoff is None
    if not (is_free_to and options.censoring == "partial" and margin.is_estimated and supplies(model).gaussian_field):
        return False
    thresholds = site_thresholds(_THRESHOLD if options.threshold is None else options.threshold, dataset.names)
    return _is_dense(dataset, thresholds) and "nugget" not in model.params


def _in_groups_note() -> str:
    return (
        "With so many sites and so few exceedances at each, errors in the margins would bias a likelihood of close "
        f"sites. So the fit uses {option('method', Spread.name)}, which takes them in groups that are far apart."
    )


def _dense_notes(dataset: Dataset, thresholds: np.ndarray) -> list[str]:
    exceedances = len(dataset.values) * (1 - thresholds.mean())
    if not _is_dense(dataset, thresholds):
        return []
    return [
        f"With so many sites and only {exceedances:.0f} exceedances at each, errors in the margins pull the fit "
        "towards asymptotic independence, by more than the standard errors allow for. "
        f"Compare {option('method', Spread.name)}."
    ]


def _tie_notes(rows: int) -> tuple[str, ...]:
    if not rows:
        return ()
    return (
        f"In {rows} of the largest events three or more sites tie for the lowest value. The density is infinite "
        "there, so those values count as lower bounds. Many such events bias delta down; smoothed margins avoid them.",
    )


def _fitted(request: FitRequest, solution: Solution) -> Fitted:
    has_estimated_margins = margin_of(request.settings).is_estimated
    se_method = sandwich_description(solution, has_estimated_margins)
    if request.settings.is_for_maxima:
        se_method = "sandwich, for independent rows and known margins"
        if has_estimated_margins:
            se_method += '. Those "with ranks" allow for estimated margins, and are the ones to quote'
    has_aic = not is_composite(request.settings, len(request.dataset.names))
    return replace(
        fitted_by_search(solution, request.fixed),
        se_method=se_method,
        hessian_se=np.array([solution.hessian_se[name] for name in solution.params]),
        rank_covariance=solution.rank_covariance if has_estimated_margins else None,  # type: ignore[arg-type]
        loglik=finite(solution.loglik),
        loglik_mc_se=finite(solution.loglik_mc_se),
        aic=finite(2 * (request.free.sum() - solution.loglik)) if has_aic else None,
        clic=finite(2 * (solution.effective_parameters - solution.loglik)),
        notes=_tie_notes(int(solution.tied_rows)),
    )
