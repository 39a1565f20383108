"""Fits to a record's events: from an analysis's parts to a model, and from that to a `Fit`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy.spatial.distance import cdist

from jaxtail.data.dataset import Dataset
from jaxtail.data.time_blocks import time_blocks
from jaxtail.estimation.by_events.counts import spread_out
from jaxtail.estimation.by_events.matching import Matching
from jaxtail.estimation.by_events.record import MOST_FITTED, Record, RefittableModel, dry_shares
from jaxtail.estimation.by_events.residuals import fit_residuals
from jaxtail.estimation.by_events.triples import fit_triples
from jaxtail.estimation.fit import Fit, Settings
from jaxtail.models.base import Model
from jaxtail.models.conditional.empirical import EmpiricalConditional
from jaxtail.numerics.precision import finite
from jaxtail.presentation.event_fits import event_notes, explained_event_fit, kept_note, unmatched_notes
from jaxtail.runtime.progress import Report
from jaxtail.space.per_pair import OwnSites, PerPair
from jaxtail.space.sites import coords_of
from jaxtail.validation.selection import Chosen, choose

REFITS = 80
_SPREAD, _WITH_NEIGHBOUR = 60, 20


def record_of(dataset: Dataset, u: np.ndarray, settings: Settings) -> Record:
    threshold = float(np.mean(settings.threshold))
    blocks = time_blocks(dataset.times, u > threshold)
    return Record(u, coords_of(dataset), blocks, threshold, dry_shares(dataset.values), settings.seed, REFITS)


def _representatives(coords: np.ndarray) -> np.ndarray:
    """Sites all over the region, and the nearest neighbours of some, which show the shortest distances."""
    distances = cdist(coords, coords)
    spread = spread_out(distances, int(distances.sum(axis=1).argmin()), _SPREAD)
    return np.union1d(spread, np.argsort(distances[spread[:_WITH_NEIGHBOUR]], axis=1)[:, 1])


def _pair_correlation(model: Model) -> Any:
    """A fitted mixture's members have the correlation that a new one carries itself."""
    return next((part.correlation for _, part in model._components() if part.correlation.params), model.correlation)


def _tied_to(model: Any, places: np.ndarray) -> Any:
    """A template, for a fit at these places."""
    if model.correlation._own_places() is None:
        return model
    model = replace(model, correlation=PerPair(places, _pair_correlation(model).field))
    return replace(model, members=(), weights=[1.0]) if model._method == "auto" else model


def estimate_from(
    record: Record, model: Model, fixed: Collection[str], method: str, report: Report
) -> tuple[Chosen, list[str]]:
    if record.coords is None or (count := len(record.coords)) <= MOST_FITTED:
        return _estimate(record, model, fixed, method, report, "")
    part = record.of_sites(_representatives(record.coords))
    reason = f"It knows only the sites that it was fitted to, and takes up to {MOST_FITTED}."
    chosen, notes = _estimate(part, _tied_to(model, part.coords), fixed, method, report, reason)  # type: ignore[arg-type]
    notes.insert(0, f"The dependence was fitted at {len(part.dry)} of the {count:,} sites, and is carried to the rest.")
    if method == "auto" and (found := chosen.estimate) is not None:
        whole = replace(found.model, correlation=OwnSites(record.coords))  # type: ignore[type-var]
        chosen = chosen._replace(estimate=found._replace(model=whole))
    return chosen, notes


def _estimate(
    record: Record, model: Model, fixed: Collection[str], method: str, report: Report, why_no_residuals: str
) -> tuple[Chosen, list[str]]:
    if method == "auto":
        return choose(record, _pair_correlation(model), report, why_no_residuals), []
    report("Fitting", 0.05)
    if method == "conditional":
        found = fit_residuals(record) if model.name == EmpiricalConditional.name else fit_triples(record, model, fixed)
        return Chosen(found, (), ""), []
    found = (matching := Matching(record, model.correlation, fixed)).estimate(model, fixed)
    notes = [kept_note(matching.kept_share(found.model))] * matching.pairs.is_per_pair
    return Chosen(found, (), ""), notes + unmatched_notes(matching.unmatched_share(found.model))


def _failed(model: Any) -> RefittableModel:
    return RefittableModel(replace(model, correlation=type(model).correlation), lambda _: model, False)


def _plain(model: Model) -> Model:
    return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else float(leaf), model)


def _uncertainty(estimate: RefittableModel, refits: list[Model], fixed: Collection[str]) -> dict[str, Any]:
    """The refits of a mixture are of its members, so its weights have no errors."""
    names = list(estimate.model.entries)
    covariance = np.full((len(names),) * 2, np.nan)
    if refits and all(refit.name == estimate.model.name for refit in refits):
        is_free = np.array([name not in fixed for name in names])
        values = np.array([list(refit.entries.values()) for refit in refits], float)
        covariance = np.where(np.outer(is_free, is_free), np.atleast_2d(np.cov(values.T)), np.nan)
    se = dict(zip(names, map(finite, np.sqrt(np.diag(covariance))), strict=True))
    return {"se": se, "covariance": tuple(tuple(map(finite, row)) for row in covariance)}


def fit_events(record: Record, model: Model, fixed: Collection[str], report: Report, **known: Any) -> Fit:
    """`known` holds the fields of the `Fit` that describe the request and the data."""
    chosen, notes = estimate_from(record, model, fixed, known["settings"].method, report)
    estimate, refits = chosen.estimate or _failed(model), []
    for number in range(record.resamples * estimate.converged):
        report("Refitting to resampled years", 0.7 + 0.3 * number / record.resamples)
        refits.append(_plain(estimate.refit(number)))
    nothing = dict.fromkeys(estimate.model.entries)
    known["notes"] = (*known["notes"], *notes, *event_notes(record, chosen))
    fit = Fit(
        model=_plain(estimate.model),
        status="converged" if estimate.converged else "not_converged",
        **_uncertainty(estimate, refits, fixed),
        se_method="",
        hessian_se=nothing,
        mc_se=nothing,
        loglik=None,
        loglik_mc_se=None,
        aic=None,
        clic=None,
        fixed=tuple(name for name in nothing if name in fixed),
        on_boundary=(),
        undetermined=(),
        profile=(),
        rivals=(),
        members=chosen.members,
        refits=tuple(refits),
        **known,
    )
    return explained_event_fit(fit, record.blocks)
