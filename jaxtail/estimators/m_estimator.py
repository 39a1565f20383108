"""The rank-based M-estimators of Lalancette, Engelke and Volgushev (2021)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, checked_precision, checked_seed, option, whole_number
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.fit import Fit, MEstimate, MSettings, PairEstimate, Settings
from jaxtail.estimation.m_estimator import RECTANGLES
from jaxtail.estimation.m_fit import solve_by_m, to_ranks
from jaxtail.estimation.survival_counts import FEWEST_JOINT
from jaxtail.estimators.base import Estimator, silently
from jaxtail.estimators.cutoffs import choose_cutoff
from jaxtail.estimators.fitted import Fitted, fitted_by_search, sandwich_description, standard_errors
from jaxtail.estimators.request import FitRequest, UniformData
from jaxtail.estimators.templates import Template
from jaxtail.margins.registry import Ranked
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.models.registry import TAILS
from jaxtail.models.survival_tail import has_one_parameter_pairs, variogram_powers
from jaxtail.numerics.precision import finite
from jaxtail.options import FitOptions
from jaxtail.runtime.progress import Report

# The sites' tails play no part in the fit. They are fitted above this quantile, for levels in the data's units.
_TAIL_THRESHOLD = 0.95


class MEstimator(Estimator):
    """Estimates one parameter for each pair, and fits the spatial model to those: the paper's equation (3.8)."""

    name = "m-estimator"
    options: ClassVar[frozenset[str]] = frozenset({"cutoff", "censoring", "joint_exceedances", "k", "rectangles"})
    is_joint: ClassVar[bool] = False
    equation: ClassVar[str] = "3.8"

    def check(self, model: Model, dataset: Dataset) -> None:
        self.check_model(model, len(dataset.names))

    def check_model(self, model: Model, sites: int) -> None:
        if not (supplies(model).survival_tail or supplies(model).tail_at_level):
            raise InputError(
                f"The M-estimator fits max-stable and inverted models, max-mixtures and random-scale, not {model.name}."
            )
        if not self.is_joint and sites > 2 and not has_one_parameter_pairs(model):
            raise InputError(
                f"Pairs of the {model.name} model have no one parameter to estimate. Use {JointMEstimator.name}."
            )

    def request(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> FitRequest:
        template = self.template(dataset, TAILS.get(model, model) if isinstance(model, str) else model, fix, options)
        if options.threshold is not None or options.margins not in (None, Ranked.name):
            others = f"{option('threshold')} or {option('margins')}"
            raise InputError(f"The M-estimator works from ranks and {option('joint_exceedances')}, not {others}.")
        self.check(template.model, dataset)
        cutoff, notes = choose_cutoff(dataset, template.model, options.cutoff, is_cheap=True)
        settings = Settings(
            method=self.name,
            threshold=_TAIL_THRESHOLD,
            censoring=options.censoring,
            margins=Ranked.name,
            precision=checked_precision(options.precision),
            seed=checked_seed(options.seed),
            ties="average" if options.ties == "auto" else options.ties,
            cutoff=cutoff,
            m_estimator=_checked_settings(dataset, len(template.model.entries) - len(template.fixed), options),
            range_by=template.range_by,
        )
        return FitRequest(dataset, template.model, template.fixed, settings, (*template.notes, *notes))

    def member_template(self, dataset: Dataset, model: str | Model, options: FitOptions) -> Template:
        raise InputError("The M-estimator fits the shape of a tail and not its size, so it cannot serve in auto.")

    def describe(self, fit: Fit) -> str:
        own = fit.settings.m_estimator
        assert own is not None
        equation = "3.6" if len(fit.data.names) == 2 else self.equation
        level = " at a finite level" if supplies(fit.model).tail_at_level else ""
        within = f" within {fit.settings.cutoff:.6g}" if fit.settings.cutoff else ""
        size = f"k = {own.k:,}" if own.k else f"{own.joint_exceedances:,} joint exceedances a pair"
        return f"rank-based M-estimator ({equation}){level}{within}, with {size}"

    def through_margins(self, dataset: Dataset, settings: Settings, fits: int) -> tuple[np.ndarray, Any, list[str]]:
        u, scales = to_ranks(dataset.values, float(np.mean(settings.threshold)))
        return u, scales, []

    def fit(self, request: FitRequest, data: UniformData, report: Report, warm: bool = False) -> Fitted:
        report("Fitting (and compiling, once for each shape of data)", 0.02)
        solution, estimate, pairs_with_ties = solve_by_m(
            request.dataset, data.sample.u, request.model, request.free, request.settings, self.is_joint
        )
        fitted = fitted_by_search(solution, request.fixed)
        return replace(
            fitted,
            se_method=sandwich_description(solution, has_estimated_margins=True),
            m_estimate=_with_variogram_powers(estimate, fitted),
            notes=_pair_notes(estimate.pairs, pairs_with_ties),
        )

    def fit_to_rows(self, request: FitRequest, record: Record, rows: np.ndarray) -> Fitted:
        part = request.of_rows(rows)
        return replace(self.fit(part, self.uniform_data(part), silently), notes=())


class JointMEstimator(MEstimator):
    """Fits the spatial model to all the pairs' counts at once: the paper's equation (3.9)."""

    name = "m-estimator-joint"
    is_joint = True
    equation = "3.9"


def _checked_settings(dataset: Dataset, free: int, options: FitOptions) -> MSettings:
    rows = len(dataset.values)
    joint, k = options.joint_exceedances, options.k
    if joint is not None and k is not None:
        raise InputError(f"Give {option('joint_exceedances')} or {option('k')}, not both.")
    if k is None:
        joint = max(rows // 40, 30) if joint is None else joint
        joint = whole_number("The number of joint exceedances", joint, FEWEST_JOINT, rows)
    else:
        k = whole_number("k", k, FEWEST_JOINT, rows)
    try:
        boxes = np.array(RECTANGLES if options.rectangles is None else options.rectangles, float)
    except (TypeError, ValueError):
        boxes = np.zeros(0)
    if (
        boxes.shape[1:] != (4,)
        or not (np.isfinite(boxes) & (boxes >= 0)).all()
        or (boxes[:, ::2] >= boxes[:, 1::2]).any()
    ):
        raise InputError("Each rectangle needs four numbers x0, x1, y0, y1, with 0 <= x0 < x1 and 0 <= y0 < y1.")
    parameters_a_pair = free if len(dataset.names) == 2 else 1
    if len(np.unique(boxes, axis=0)) <= parameters_a_pair:
        raise InputError(
            f"Give at least {parameters_a_pair + 1} different rectangles: one more than a pair has parameters."
        )
    return MSettings(joint, k, tuple(map(tuple, boxes.tolist())))


def _with_variogram_powers(estimate: MEstimate, fitted: Fitted) -> MEstimate:
    """Add the paper's α and β of a Brown–Resnick variogram (h / β)^α, with errors by the delta method."""
    powers = variogram_powers(fitted.model) if fitted.ok else {}
    if not powers or fitted.covariance is None:
        return estimate
    powers = {name: float(value) for name, value in powers.items()}
    alpha, beta = powers.values()
    entries = fitted.model.entries
    slopes = {"range": beta / entries["range"], "smooth": beta * np.log(2) / alpha**2}
    gradient = np.array([slopes.get(name, 0.0) for name in entries])
    beta_se = float(np.sqrt(gradient @ np.nan_to_num(fitted.covariance) @ gradient))
    alpha_se = finite(standard_errors(fitted.covariance)[list(entries).index("smooth")])
    return replace(estimate, derived=powers, derived_se={"alpha": alpha_se, "beta": beta_se or None})


def _pair_notes(pairs: Sequence[PairEstimate], with_ties: int) -> tuple[str, ...]:
    left_out = Counter(pair.status for pair in pairs if pair.status != "ok")
    notes = [f"{count:,} of {len(pairs):,} pairs are left out: {status}." for status, count in left_out.items()]
    if with_ties:
        notes.append(
            f"In {with_ties:,} of the pairs the widest rectangles reach tied values. Fewer exceedances avoid that."
        )
    return tuple(notes)
