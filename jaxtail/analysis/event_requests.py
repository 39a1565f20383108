"""Checking a request for a fit to events, and settling its defaults."""

from collections.abc import Mapping
from dataclasses import fields, replace
from itertools import compress
from typing import Any

import numpy as np

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.templates import check_design, model_for, without_sites
from jaxtail.data.dataset import Dataset
from jaxtail.data.names import site_thresholds
from jaxtail.errors import InputError, abridged, checked_precision, checked_seed, option, upper_quantile
from jaxtail.estimation.by_events.record import MOST_FITTED, dry_shares
from jaxtail.estimation.fit import Settings, margin_of
from jaxtail.estimation.problem import free_mask
from jaxtail.margins.registry import Ranked, margin_for
from jaxtail.margins.ties import choose_tie_rule
from jaxtail.margins.transform import MOST_BLOCKS_A_YEAR, check_exceedances
from jaxtail.models.base import Model
from jaxtail.models.conditional.empirical import EmpiricalConditional
from jaxtail.models.events import MOST_SITES
from jaxtail.models.registry import MODELS
from jaxtail.options import FitOptions, SpaceOptions
from jaxtail.space.per_pair import PerPair, places_for
from jaxtail.space.sites import coords_of

MATCHED = ("hw-local", "hw", "gaussian")
_FEWEST_FOR_TRIPLES, _FEWEST_FOR_NUGGET = 4, 5
# Counts say less than values do, so a short record gets a lower threshold.
_THRESHOLDS, _WANTED_EXCEEDANCES = (0.95, 0.9, 0.8), 350
_OF_LIKELIHOODS = ("block", "cutoff", "neighbours", "joint_exceedances", "k", "rectangles", "censoring")


def method_of_events(model: str | Model, asked: FitOptions) -> str | None:
    """None for a fit by likelihood or by the M-estimator."""
    own = (MODELS[model] if isinstance(model, str) else model)._method
    has_pairs = asked.per_pair or (isinstance(model, Model) and model.correlation._own_places() is not None)
    method = own or ("matching" if has_pairs or asked.method == "matching" else None)
    name = model if isinstance(model, str) else model.name
    if method is not None and asked.method not in (None, method):
        cause = f"The {name} model" if own else "A correlation for each pair"
        raise InputError(f"{cause} is fitted to the record's events, not by {option('method', asked.method)}.")
    if (method == "matching" or (asked.per_pair and method != "auto")) and name not in MATCHED:
        raise InputError(
            f"Only {', '.join(MATCHED)} take {option('per_pair')} or {option('method', 'matching')}, not {name}."
        )
    return method


def default_threshold(values: np.ndarray) -> float:
    """The highest that leaves enough exceedances, unless the sites are dry up to it."""
    rows, dry = np.sum(~np.isnan(values), axis=0).mean(), np.quantile(dry_shares(values), 0.9)
    wet = [threshold for threshold in _THRESHOLDS if threshold > dry] or _THRESHOLDS[:1]
    return next((threshold for threshold in wet if rows * (1 - threshold) >= _WANTED_EXCEEDANCES), wet[-1])


def _refuse(asked: FitOptions, names: Any, model: str) -> None:
    for name in (name for name in names if getattr(asked, name) != getattr(FitOptions, name)):
        raise InputError(f"This {model} fit is made to the record's events, and takes no {option(name)}.")


def _template(
    dataset: Dataset, model: Any, fix: Mapping[str, Any], asked: FitOptions, method: str
) -> tuple[Model, Any]:
    """The model to start from. That of `auto` carries its members' correlation."""
    name, count, has_sites = getattr(model, "name", model), len(dataset.names), dataset.sites is not None
    if (fix and name == EmpiricalConditional.name) or (method == "auto" and (fix or getattr(model, "members", None))):
        raise InputError(f"The {name} model takes everything from the data, so nothing in it can be set or held.")
    if name == EmpiricalConditional.name:
        _refuse(asked, [x.name for x in fields(SpaceOptions)] + ["range_by"], name)
        return EmpiricalConditional(), ()
    if method == "conditional" and (not has_sites or count < _FEWEST_FOR_TRIPLES):
        other = option("model", EmpiricalConditional.name)
        raise InputError(f"The {name} model needs {_FEWEST_FOR_TRIPLES} or more sites with coordinates. Try {other}.")
    per_pair = asked.per_pair or method == "auto"
    if method == "auto":
        model = MATCHED[0]
    elif isinstance(model, Model) and model.correlation._own_places() is not None:
        model, per_pair = replace(model, correlation=model.correlation.field), True  # type: ignore[attr-defined, type-var]
    if not (has_sites or per_pair or count == 2):
        raise without_sites(dataset)
    # Without a nugget, noise that every pair has would be taken for the pairs' own.
    if per_pair and has_sites and isinstance(model, str) and count >= _FEWEST_FOR_NUGGET:
        asked = replace(asked, nugget=True)
    template, range_by = model_for(dataset, model, asked, fix, has_sites and "rho" not in fix)
    correlation = (
        PerPair(places_for(coords_of(dataset), count), template.correlation) if per_pair else template.correlation
    )
    return replace(MODELS[name]() if method == "auto" else template, correlation=correlation), range_by  # type: ignore[type-var]


def for_events(
    dataset: Dataset, model: str | Model, fix: Mapping[str, Any], asked: FitOptions, method: str
) -> Analysis:
    name, count = model if isinstance(model, str) else model.name, len(dataset.names)
    _refuse(asked, _OF_LIKELIHOODS, name)
    is_spatial = dataset.sites is not None and name != EmpiricalConditional.name
    if count > (most := MOST_SITES if is_spatial else MOST_FITTED):
        other = f", or fit auto with {option('sites')}" * (not is_spatial)
        raise InputError(
            f"The {name} fit takes up to {most:,} sites, not {count:,}. Pick some ({option('columns')}){other}."
        )
    template, range_by = _template(dataset, model, fix, asked, method)
    fixed, notes = set(compress(template.entries, ~free_mask(template, fix))), list[str]()
    if template.correlation.params and template.correlation._own_places() is None:
        fixed, notes = check_design(dataset, template, fixed)
    thresholds = site_thresholds(
        default_threshold(dataset.values) if asked.threshold is None else asked.threshold, dataset.names
    )
    if np.ptp(thresholds):
        raise InputError(f"This {name} fit takes one threshold for all the sites.")
    margins, threshold = margin_for(asked.margins or Ranked.name, False).name, upper_quantile(float(thresholds[0]))
    numbers = checked_precision(asked.precision), checked_seed(asked.seed)
    margin = margin_of(
        settings := Settings(method, threshold, "partial", margins, *numbers, "average", None, range_by=range_by)
    )
    notes += check_exceedances(dataset, margin, thresholds, True)
    if dry := np.array(dataset.names)[dry_shares(dataset.values) > threshold].tolist():
        notes.append(f"The threshold is among the tied lowest values at {abridged(dry)}. Raise it.")
    if 0 < (dataset.rows_per_year or 0) <= MOST_BLOCKS_A_YEAR:
        notes.append(
            "The rows may be block maxima, for which the max-stable models are made. This fit uses the highest."
        )
    ties, of_ties = choose_tie_rule(dataset.values, asked.ties, thresholds, margin.is_estimated)
    of_ties = [note.partition(" That lessens")[0] for note in of_ties]
    return Analysis(dataset, template, frozenset(fixed), replace(settings, ties=ties), (*notes, *of_ties))
