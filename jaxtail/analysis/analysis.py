"""A checked request to fit one model to one data set, and how it becomes a `Fit`."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtail.data.dataset import Dataset, digest_of
from jaxtail.data.history import history_of
from jaxtail.data.resampling import Resampler
from jaxtail.estimation.driven_search import run_search, run_searches
from jaxtail.estimation.fit import DataSummary, Fit, Point, Season, Settings, is_composite, margin_of
from jaxtail.estimation.m_fit import solve_by_m, to_ranks, with_m_estimate
from jaxtail.estimation.problem import free_mask
from jaxtail.estimation.profile_peaks import Points
from jaxtail.estimation.solution import Solution, Status
from jaxtail.estimation.staged_search import Phase
from jaxtail.likelihoods.base import Sample
from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.site_scales import AnyScale
from jaxtail.margins.ties import break_ties
from jaxtail.margins.transform import to_uniform
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.presentation.fit import pair_notes, se_method, tie_notes, with_seasons, with_verdict
from jaxtail.runtime.devices import QUEUED_A_LANE, Policy
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.distance import pairs_within
from jaxtail.space.sites import Sites, coords_of

# Monte Carlo error of up to a quarter of a standard error adds at most 3% to the replicates' spread.
_REFIT_PRECISION = 0.4
_STAGES = {
    Phase.PROFILE: ("Profiling the dependence class", 0.05),
    Phase.POLISH: ("Climbing each peak", 0.45),
    Phase.REFINE: ("Cutting the Monte Carlo error", 0.6),
    Phase.CURVATURE: ("Measuring standard errors", 0.85),
    Phase.NULL: ("Weighing the other class", 0.9),
    Phase.DONE: ("Finishing", 0.95),
}


class Transformed(NamedTuple):
    sample: Sample  # padded
    scales: tuple[AnyScale, ...]
    notes: list[str]


@dataclass(frozen=True)
class Analysis:
    """Vary one with `dataclasses.replace`. Those whose data have a similar shape share one compilation."""

    dataset: Dataset
    model: Model
    fixed: frozenset[str]
    settings: Settings
    notes: tuple[str, ...] = ()
    fits: int = 1  # about how many like it will run, which decides how hard the compiler works
    margin_fit: MarginFit | None = None
    seasons: tuple[tuple[int, ...], ...] = ()
    is_replicate: bool = False

    def standardised(self) -> "Analysis":
        """The same request, for data from which the margins' formulas have been taken out."""
        if self.margin_fit is None:
            return self
        settings = self.settings
        values = break_ties(self.dataset.values, settings.ties, settings.threshold, settings.seed)
        dataset = self.margin_fit._standardised(replace(self.dataset, values=values))
        return replace(self, dataset=dataset, settings=replace(settings, ties="average"), margin_fit=None, seasons=())

    def transformed(self) -> Transformed:
        settings, coords = self.settings, coords_of(self.dataset)
        values = break_ties(self.dataset.values, settings.ties, settings.threshold, settings.seed)
        thresholds, notes = np.broadcast_to(settings.threshold, values.shape[1]), list[str]()
        if settings.m_estimator is not None:
            u, scales = to_ranks(values, float(np.mean(settings.threshold)))
        else:
            levels = None if settings.is_for_maxima else thresholds
            u, scales, notes = to_uniform(margin_of(settings), replace(self.dataset, values=values), levels, self.fits)
        pairs = pairs_within(coords, settings.cutoff) if settings.is_for_maxima else None
        coords = None if coords is None else np.resize(coords, (u.shape[1], coords.shape[1]))
        reach = np.float64(settings.cutoff or np.inf), pairs, settings.neighbours and np.zeros(settings.neighbours)
        sample = Sample(u, coords, np.resize(thresholds, u.shape[1]), *reach)
        return Transformed(sample, scales, notes)

    def uniform(self) -> np.ndarray:
        """The data on the uniform scale, exactly as a fit sees them."""
        rows, sites = self.dataset.values.shape
        with numerical_settings():
            return self.standardised().transformed().sample.u[:rows, :sites]

    def ranks(self) -> np.ndarray:
        """The data's ranks on the uniform scale, with ties broken as a fit breaks them."""
        own = self.standardised()
        return ranks_of(break_ties(own.dataset.values, own.settings.ties, own.settings.threshold, own.settings.seed))

    def _summary(self, sample: Sample) -> DataSummary:
        data, extreme = self.dataset, int((sample.u > sample.thresholds).any(axis=1).sum())
        sizes = len(data.values), extreme, data.rows_per_year
        return DataSummary(data.source, data.describe(), data.names, *sizes, data.reading, digest_of(data))

    def run(self, *, warm: bool = False, report: Report = lambda doing, share: None) -> Fit:
        """Fit, without raising on failure. A `warm` fit climbs from `model` and makes no profile."""
        steady = self.standardised()
        fit = steady._run(warm, report)
        if not (self.is_replicate or self.settings.is_for_maxima) and self.dataset.times is not None:
            fit = replace(fit, _history=history_of(self.dataset, ranks_of(steady.dataset.values)))
        if self.margin_fit is None:
            return fit
        seasons = tuple(Season(months, steady._in_months(months)._run(False, report)) for months in self.seasons)
        data = replace(fit.data, digest=digest_of(self.dataset))
        return with_seasons(replace(fit, settings=self.settings, data=data, margin_fit=self.margin_fit), seasons)

    def _in_months(self, months: tuple[int, ...]) -> "Analysis":
        rows, data = np.isin(self.dataset.times.month, months), self.dataset  # type: ignore[union-attr]
        own = replace(data, values=data.values[rows], times=data.times[rows], notes=())  # type: ignore[index]
        return replace(self, dataset=own, notes=())

    def _run(self, warm: bool, report: Report) -> Fit:
        dataset, free, estimate = self.dataset, free_mask(self.model, self.fixed), None

        def on_stage(phase: Phase, slot: int) -> None:
            doing, share = _STAGES[phase]
            report(doing, share + 0.05 * slot * (share < 0.5))

        with numerical_settings():
            report("Transforming the margins", 0)
            sample, scales, notes = self.transformed()
            rows, sites = dataset.values.shape
            summary = self._summary(sample)
            if self.settings.is_by_events:
                from jaxtail.analysis.event_fits import fit_events, record_of  # Much of SciPy comes with it.

                known = {"settings": self.settings, "data": summary, "sites": dataset.sites, "scales": scales}
                record, notes = (
                    record_of(dataset, sample.u[:rows, :sites], self.settings),
                    [*dataset.notes, *self.notes, *notes],
                )
                return fit_events(record, self.model, self.fixed, report, notes=notes, **known)
            report("Fitting (and compiling, once for each shape of data)", 0.02)
            if self.settings.m_estimator is None:
                solution = run_search(sample, self.model, free, self.settings, warm, self.fits, on_stage)
            else:
                solution, estimate, grazing = solve_by_m(dataset, sample.u, self.model, free, self.settings)
                notes = pair_notes(estimate.pairs, grazing)
            notes = [*dataset.notes, *self.notes, *notes]
            fit = record_fit(solution, self.fixed, self.settings, summary, dataset.sites, scales, notes)
        return fit if estimate is None else with_m_estimate(fit, estimate)

    def replicate(self, values: np.ndarray, seed: int, number: int) -> "Analysis":
        """The analysis of one of many resampled or simulated data sets."""
        own_seed = int(np.random.default_rng([seed, number]).integers(2**62))
        settings = replace(self.settings, precision=_REFIT_PRECISION * self.settings.precision, seed=own_seed)
        return replace(self, dataset=replace(self.dataset, values=values), settings=settings, is_replicate=True)

    def refits(self, draw: Resampler, count: int, seed: int, policy: Policy, *, warm: bool = False) -> Iterator[Fit]:
        """The fits to so many replicates, in order: in lock step if the policy has lanes and they have a search."""
        lanes = (policy.lanes or 1) if self.settings.m_estimator is None and not self.settings.is_by_events else 1
        size, free = min(lanes * QUEUED_A_LANE, count) if lanes > 1 else 1, free_mask(self.model, self.fixed)

        def batch(index: int) -> list[Fit]:
            numbers = range(count)[index * size : (index + 1) * size]
            with policy.running(index):
                each = [self.replicate(draw(number), seed, number) for number in numbers]
                if lanes == 1:
                    return [each[0].run(warm=warm)]
                data = [analysis.transformed() for analysis in each]
                fits = [(own.sample, analysis.settings) for analysis, own in zip(each, data, strict=True)]
                # A short last batch is filled up, so that it needs no compilation of its own.
                solutions = run_searches((fits * size)[:size], self.model, free, warm, lanes)
            return [
                record_fit(solution, self.fixed, x.settings, x._summary(sample), x.dataset.sites, scales, notes)
                for solution, x, (sample, scales, notes) in zip(solutions, each, data, strict=False)
            ]

        return chain.from_iterable(map_on_cores(batch, range(-(-count // size))))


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
