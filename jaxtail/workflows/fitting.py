"""`fit`: from a file, an array or a DataFrame to a `Fit`."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np

from jaxtail.errors import InputError, require_known
from jaxtail.inference.censoring import SCHEMES
from jaxtail.inference.fit import Fit, Settings
from jaxtail.io.blocks import take_block_maxima
from jaxtail.io.dataset import Dataset
from jaxtail.io.read import read_data
from jaxtail.models.base import Model
from jaxtail.models.max_stable import MaximaModel
from jaxtail.models.survival_tail import SurvivalTail
from jaxtail.workflows import m_estimation, options
from jaxtail.workflows.analysis import Analysis
from jaxtail.workflows.maxima import check_maxima
from jaxtail.workflows.progress import progress_bar
from jaxtail.workflows.ties import TIES, choose_tie_rule
from jaxtail.workflows.uniform import check_margins


class FitError(RuntimeError):
    """A fit or a posterior sample failed. The `fit` attribute holds where it stopped."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"{self.fit.status}: {self.fit.message}"


def fit(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model = "hw",
    threshold: options.Threshold | None = None,
    block: str | None = None,
    method: str | None = None,
    cutoff: float | None = None,
    joint_exceedances: int | None = None,
    k: int | None = None,
    rectangles: Sequence[Sequence[float]] | None = None,
    censoring: str = "partial",
    margins: str = "rank",
    ties: str = "auto",
    correlation: str = "powexp",
    anisotropic: bool = False,
    fix: Mapping[str, float] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    precision: float = 1.0,
    seed: int = 0,
    progress: bool = False,
    throw: bool = True,
) -> Fit:
    """Fit a copula to the values above a threshold by censored likelihood, or to maxima by pairwise likelihood.

        result = jaxtail.fit("rain.csv", "rain_sites.csv", model="hw", threshold=0.95)
        print(result)

    Args:
        data: A file, DataFrame or array, with a row a time and a column a site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        model: A name such as "hw" or "gaussian", or a model object, which gives the family only.
        threshold: A probability: one for all sites, one each in order, or a mapping by name. By default 0.95,
            but max-stable models, their inversions and the max-mixture then take every row for a maximum.
        block: For those models, first take maxima of dated data, as in `block_maxima`.
        method: "censored" (the full likelihood, the default where the model has one), "pairwise", or the
            rank-based "m-estimator" and "m-estimator-joint", (3.8) and (3.9) of Lalancette et al. (2021).
        cutoff: The greatest distance of a pair. By default all are used, or the closest if there are very many.
        joint_exceedances: For an M-estimator, each pair's number m. By default a fortieth of the rows.
        k: Or each site's number of exceedances.
        rectangles: For an M-estimator, the weights' (x0, x1, y0, y1). By default the paper's five.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        margins: "rank", "gpd" (ranks with a GPD tail), "gev" (for maxima) or "uniform" (the data are already uniform).
        ties: "average" ranks, or ties broken "conditional" on the other sites or at "random". "auto" breaks
            them conditionally if they are heavy above a threshold.
        correlation: "powexp" or "matern".
        anisotropic: Also estimate `ratio` and `angle`.
        fix: Parameters to hold. With all of them held, the likelihood is only evaluated.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        precision: Divides the Monte Carlo error. At 1 it moves no estimate by a fifth of its standard error.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if the fit fails. Otherwise return it, with `ok` false.
    """
    analysis = prepare(
        read_data(data, sites, columns=columns, distance=distance),
        model=model,
        threshold=threshold,
        block=block,
        method=method,
        cutoff=cutoff,
        joint_exceedances=joint_exceedances,
        k=k,
        rectangles=rectangles,
        censoring=censoring,
        margins=margins,
        ties=ties,
        correlation=correlation,
        anisotropic=anisotropic,
        fix=fix,
        precision=precision,
        seed=seed,
    )
    with progress_bar(progress) as report:
        result = analysis.run(report=report)
    if throw and not result.ok:
        raise FitError(result)
    return result


def check_fit_arguments(settings: Mapping[str, Any]) -> None:
    for name in settings:
        require_known("argument", name, list(signature(prepare).parameters)[3:])


def prepare(
    dataset: Dataset,
    *,
    model: str | Model,
    fix: Mapping[str, float] | None,
    threshold: options.Threshold | None = None,
    block: str | None = None,
    method: str | None = None,
    cutoff: float | None = None,
    joint_exceedances: int | None = None,
    k: int | None = None,
    rectangles: Sequence[Sequence[float]] | None = None,
    censoring: str = "partial",
    margins: str = "rank",
    ties: str = "auto",
    correlation: str = "powexp",
    anisotropic: bool = False,
    precision: float = 1.0,
    seed: int = 0,
) -> Analysis:
    """Check the arguments of `fit` against the data, without compiling."""
    require_known("censoring", censoring, SCHEMES)
    precision, seed = options.checked_precision(precision), options.checked_seed(seed)
    fix = dict(fix or {})
    spatial = dataset.sites is not None and "rho" not in fix
    if not spatial:
        options.check_pair(dataset)
    by_m = method in m_estimation.METHODS
    model = m_estimation.TAILS.get(model, model) if by_m and isinstance(model, str) else model
    template = options.choose_model(model, correlation, anisotropic, fix, spatial)
    fixed, notes = options.check_design(dataset, template, set(fix))
    free, of_maxima = len(template.params) - len(fixed), threshold is None and isinstance(template, MaximaModel)
    if block is not None and (by_m or not of_maxima):
        raise InputError("--block is for max-stable models and their kin, fitted to maxima with no --threshold.")
    if not by_m and (
        isinstance(template, SurvivalTail) or any(x is not None for x in (joint_exceedances, k, rectangles))
    ):
        raise InputError("Tail-only models, --joint-exceedances, --k and --rectangle need --method m-estimator.")
    method, cutoff, method_notes = options.choose_method(
        dataset, template, method, cutoff, censoring, of_maxima or by_m
    )
    require_known("tie rule", ties, TIES)
    rule = "average" if ties == "auto" else ties
    if by_m:
        if threshold is not None or margins != "rank":
            raise InputError("The M-estimator works from ranks and --joint-exceedances, not --threshold or --margins.")
        asked = m_estimation.checked_settings(dataset, template, free, method, joint_exceedances, k, rectangles)
        settings = Settings(method, 0.95, censoring, margins, precision, seed, rule, cutoff, m_estimator=asked)
        return Analysis(dataset, template, frozenset(fixed), settings, (*notes, *method_notes))
    if margins == "uniform" and ties in ("conditional", "random"):
        raise InputError("Uniform margins are used as they are. To break ties, use rank margins.")
    if of_maxima:
        dataset = dataset if block is None else take_block_maxima(dataset, block)
        notes += method_notes + check_maxima(dataset, margins, free > 0)
        settings = Settings(method, 0.0, "none", margins, precision, seed, rule, cutoff, block=block)
        return Analysis(dataset, template, frozenset(fixed), settings, tuple(notes))

    thresholds = options.site_thresholds(0.95 if threshold is None else threshold, dataset.names)
    notes += method_notes + check_margins(dataset, margins, thresholds, free > 0)
    ties, tie_notes = choose_tie_rule(dataset.values, ties, thresholds, margins != "uniform")

    common = float(thresholds[0]) if np.ptp(thresholds) == 0 else tuple(thresholds.tolist())
    bound_ties = template.singular_at_ties and method == "censored"
    settings = Settings(method, common, censoring, margins, precision, seed, ties, cutoff, bound_ties)
    return Analysis(dataset, template, frozenset(fixed), settings, (*notes, *tie_notes))
