"""Checks of what the user asks for, all made before anything is compiled."""

import math
import numbers
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np

from jaxtail.api.shared.analysis import Analysis
from jaxtail.arguments import checked_precision, checked_seed
from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.data.names import Threshold, site_thresholds
from jaxtail.errors import InputError, require_known
from jaxtail.estimation.fit import Settings
from jaxtail.estimation.m_fit import METHODS, TAILS, checked_settings
from jaxtail.likelihoods.censoring import SCHEMES
from jaxtail.margins.ties import TIES, choose_tie_rule
from jaxtail.margins.transform import check_margins, check_maxima
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.models.registry import build_model, with_values
from jaxtail.models.survival_tail import SurvivalTail
from jaxtail.space.correlation import Bivariate, Unstructured
from jaxtail.space.registry import CORRELATIONS

_MOST_SITES_IN_FULL = 300
_ALL_PAIRS_UP_TO, _PAIRS_A_SITE = 2000, 5
_MOST_PAIRS_OF_MAXIMA = 50_000


def choose_model(
    model: str | Model, correlation: str, anisotropic: bool, values: Mapping[str, float], has_sites: bool
) -> Model:
    """A checked model from a name and options, or from a model object, whose own correlation then stands."""
    require_known("correlation", correlation, CORRELATIONS)
    if isinstance(model, Model):
        if anisotropic or correlation != "powexp":
            raise InputError("A model object has its own correlation: set the family, ratio and angle there.")
        return with_values(model, {**model.params, **values})
    if not has_sites and (anisotropic or correlation != "powexp"):
        raise InputError("A correlation family or anisotropy needs the sites' coordinates (--sites).")
    return build_model(model, correlation if has_sites else Bivariate.name, anisotropic, values)


def check_pair(dataset: Dataset) -> None:
    if len(dataset.names) != 2:
        raise InputError(
            f"{dataset.source} has {len(dataset.names)} columns. Give their coordinates (--sites), or pick two "
            "(--columns)."
        )


def check_design(dataset: Dataset, model: Model, fixed: set[str]) -> tuple[set[str], list[str]]:
    """Refuse a correlation that the sites cannot determine. Returns the parameters to hold, and notes."""
    count = len(dataset.names)
    if isinstance(model.correlation, Unstructured):
        if count != 2:
            raise InputError(f"This {model.name} model is for two variables, not {count}. Pick two (--columns).")
        return fixed, []
    if dataset.sites is None:
        raise InputError(f"This {model.name} model needs the sites' coordinates (--sites).")
    free, pairs = [name for name in model.correlation.params if name not in fixed], math.comb(count, 2)
    if len(free) <= pairs:
        return fixed, []
    if "smooth" in free and len(free) == pairs + 1:
        note = f"{count} sites cannot determine {', '.join(free)} at once, so smooth is held."
        return fixed | {"smooth"}, [note]
    raise InputError(f"{count} sites cannot determine {', '.join(free)} at once. Fix all but {pairs} of them.")


def choose_method(
    dataset: Dataset, model: Model, method: str | None, cutoff: float | None, censoring: str, of_maxima: bool
) -> tuple[str, float | None, list[str]]:
    """The likelihood to use, its distance cut-off, and notes."""
    count = len(dataset.names)
    pairs_only = of_maxima or (count > 2 and not isinstance(model, FieldModel))
    method = method or ("pairwise" if pairs_only or cutoff is not None else "censored")
    require_known("method", method, ("censored", "pairwise", "m-estimator", "m-estimator-joint"))
    if method == "censored":
        if pairs_only or cutoff is not None:
            raise InputError(f"{'This model' if pairs_only else 'A cut-off'} needs --method pairwise.")
        if count > _MOST_SITES_IN_FULL:
            raise InputError(f"{count} sites are too many for the full likelihood. Use --method pairwise.")
        return method, None, []
    if censoring == "joint" and count > 2:
        raise InputError("The pairwise likelihood of more than two sites needs partial censoring.")
    if dataset.sites is None:
        return method, None, []
    from scipy.spatial.distance import pdist

    distances = np.sort(pdist(dataset.sites.coords))
    if cutoff is None:
        wanted = _MOST_PAIRS_OF_MAXIMA if of_maxima else max(_ALL_PAIRS_UP_TO, _PAIRS_A_SITE * count)
        if len(distances) <= wanted:
            return method, None, []
        cutoff = float(distances[wanted] * (1 + 1e-9))
        used = f"the {np.sum(distances <= cutoff):,} closest of {len(distances):,} pairs"
        return method, cutoff, [f"With no --cutoff given, the fit uses {used}."]
    needed = min(len(distances), max(len(model.correlation.params), 1))
    if not isinstance(cutoff, numbers.Real) or not cutoff >= distances[needed - 1]:
        raise InputError(f"The cut-off {cutoff} leaves too few pairs: it must be at least {distances[needed - 1]:.6g}.")
    return method, None if math.isinf(cutoff) else float(cutoff), []


def check_fit_arguments(settings: Mapping[str, Any]) -> None:
    for name in settings:
        require_known("argument", name, list(signature(prepare).parameters)[3:])


def prepare(
    dataset: Dataset,
    *,
    model: str | Model,
    fix: Mapping[str, float] | None,
    threshold: Threshold | None = None,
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
    precision, seed = checked_precision(precision), checked_seed(seed)
    fix = dict(fix or {})
    spatial = dataset.sites is not None and "rho" not in fix
    if not spatial:
        check_pair(dataset)
    by_m = method in METHODS
    model = TAILS.get(model, model) if by_m and isinstance(model, str) else model
    template = choose_model(model, correlation, anisotropic, fix, spatial)
    fixed, notes = check_design(dataset, template, set(fix))
    free, of_maxima = len(template.params) - len(fixed), threshold is None and isinstance(template, MaximaModel)
    if block is not None and (by_m or not of_maxima):
        raise InputError("--block is for max-stable models and their kin, fitted to maxima with no --threshold.")
    if not by_m and (
        isinstance(template, SurvivalTail) or any(x is not None for x in (joint_exceedances, k, rectangles))
    ):
        raise InputError("Tail-only models, --joint-exceedances, --k and --rectangle need --method m-estimator.")
    method, cutoff, method_notes = choose_method(dataset, template, method, cutoff, censoring, of_maxima or by_m)
    require_known("tie rule", ties, TIES)
    rule = "average" if ties == "auto" else ties
    if by_m:
        if threshold is not None or margins != "rank":
            raise InputError("The M-estimator works from ranks and --joint-exceedances, not --threshold or --margins.")
        asked = checked_settings(dataset, template, free, method, joint_exceedances, k, rectangles)
        settings = Settings(method, 0.95, censoring, margins, precision, seed, rule, cutoff, m_estimator=asked)
        return Analysis(dataset, template, frozenset(fixed), settings, (*notes, *method_notes))
    if margins == "uniform" and ties in ("conditional", "random"):
        raise InputError("Uniform margins are used as they are. To break ties, use rank margins.")
    if of_maxima:
        dataset = dataset if block is None else take_block_maxima(dataset, block)
        notes += method_notes + check_maxima(dataset, margins, free > 0)
        settings = Settings(method, 0.0, "none", margins, precision, seed, rule, cutoff, block=block)
        return Analysis(dataset, template, frozenset(fixed), settings, tuple(notes))

    thresholds = site_thresholds(0.95 if threshold is None else threshold, dataset.names)
    notes += method_notes + check_margins(dataset, margins, thresholds, free > 0)
    ties, tie_notes = choose_tie_rule(dataset.values, ties, thresholds, margins != "uniform")

    common = float(thresholds[0]) if np.ptp(thresholds) == 0 else tuple(thresholds.tolist())
    bound_ties = template.singular_at_ties and method == "censored"
    settings = Settings(method, common, censoring, margins, precision, seed, ties, cutoff, bound_ties)
    return Analysis(dataset, template, frozenset(fixed), settings, (*notes, *tie_notes))
