"""`cross_validate`: how well each site's extremes are predicted from the other sites."""

from dataclasses import replace
from math import comb
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.analysis.saved_fits import analysis_of, read_as_fitted, usable_fit
from jaxtail.errors import FitError, InputError, abridged, checked_seed, option, require_known, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import finite
from jaxtail.prediction.conditional import ConditionalDraws
from jaxtail.prediction.observed_rows import Given, as_given, severity
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import Report, progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.sites import coords_of
from jaxtail.validation.crps import CrossValidation, crps, held_out_sample

_MOST_VALUES = 10_000_000
_REFITS = {
    False: "The model and margins were not refitted without the held-out site.",
    True: "The model was refitted without each held-out site. That site's own margin comes from its record.",
}
_SELECTIONS = {
    "site": "Rows were chosen for being extreme at the held-out site, which favours a model that predicts high.",
    "others": "Rows were chosen for being extreme at the other sites.",
}


def _draw(
    seed: Array, model: Model, coords: Array | None, u: Array, exact: Array, site: Array, draws: int
) -> ConditionalDraws:
    return held_out_sample(jax.random.fold_in(jax.random.key(seed), site), model, coords, u, exact, site, draws)


def _rows_to_score(given: Given, site: int, count: int, select: str) -> np.ndarray:
    others, seen = np.delete(given.u, site, axis=1), ~np.isnan(given.u)
    usable = np.flatnonzero(seen[:, site] & (seen.sum(axis=1) > 1))
    if select == "others":
        return usable[np.argsort(-severity(others)[usable], kind="stable")[:count]]
    # Widespread events first, as in the paper; where those run out, the next most widespread.
    spread = np.minimum(given.exact.sum(axis=1), seen.shape[1] // 2 + 1)
    return usable[np.lexsort((-given.u[usable, site], -spread[usable], ~given.exact[usable, site]))[:count]]


def _without_each_site(fit: Fit, data: Any, report: Report) -> dict[str, Fit]:
    names, free = fit.data.names, [name for name in fit.model.correlation.entries if name not in fit.fixed]
    if comb(len(names) - 1, 2) < max(len(free), 1):
        raise InputError(
            f"Without one of its {len(names)} sites, too few pairs are left to fit this model. Drop {option('refit')}."
        )
    analysis = analysis_of(fit, data)

    def without(site: int) -> Fit:
        threshold = fit.settings.threshold
        threshold = threshold[:site] + threshold[site + 1 :] if isinstance(threshold, tuple) else threshold
        dataset = read_data(analysis.dataset, columns=names[:site] + names[site + 1 :])
        # Not a warm start, which would let the site's own values choose among the peaks.
        return replace(analysis, dataset=dataset, settings=replace(fit.settings, threshold=threshold)).run()

    refits: dict[str, Fit] = {}
    report("Refitting without each site", 0)
    for name, result in zip(names, map_on_cores(without, range(len(names))), strict=True):
        refits[name] = result
        report("Refitting without each site", len(refits) / len(names))
    if not any(result.ok for result in refits.values()):
        raise FitError(result)
    return refits


def cross_validate(
    fit: Fit | PathLike,
    data: Any,
    *,
    rows: int = 30,
    draws: int = 1000,
    select: str = "site",
    refit: bool = False,
    seed: int = 0,
    progress: bool = False,
) -> CrossValidation:
    """Score how well a fit predicts each site's extremes from the other sites.

    The score is the leave-one-site-out CRPS, after Huser, Opitz and Thibaud (2017, section 5).

    Args:
        fit: A `Fit` that worked, or the path of a saved one.
        data: Any data that have the fit's columns or, with `refit`, the data that `fit` was fitted to.
        rows: The number of rows in which each site is predicted.
        draws: The number of simulated values behind each prediction.
        select: Which rows are scored. "site" takes the site's largest values among the rows where most sites exceed, as
            in the paper. That looks at the outcome, so it rewards predicting high. "others" takes the rows most extreme
            elsewhere, and keeps the score proper.
        refit: Fit the model again without each site before predicting it, as the paper does. The site's own margin
            still comes from its record. If every refit fails, `FitError` is raised.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        Each site's score and their mean, in the data's units. Lower is better. A site with too few exceedances or
        shared rows has None, as has one whose refit failed.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data)
        >>> result = jaxtail.cross_validate(fit, data)
        >>> list(result.crps)
        ['s1', 's2', 's3', 's4', 's5', 's6']
    """
    fit = usable_fit(fit)
    seed = checked_seed(seed)
    names = fit.data.names
    require_known("selection", select, _SELECTIONS)
    rows = whole_number("The number of rows", rows, 1, 10_000)
    draws = whole_number("The number of draws", draws, 2, _MOST_VALUES // max(rows, 8 * len(names)))
    if len(names) > 2 and not supplies(fit.model).gaussian_field:
        raise InputError(f"The {fit.model.name} model predicts a site from one other only, not from {len(names) - 1}.")
    dataset = read_as_fitted(fit, data)
    given = as_given(fit, dataset)
    margin = fit.margin
    coords = coords_of(fit)
    with progress_bar(progress) as report:
        refits = _without_each_site(fit, data, report) if refit else {}
    failed = {name: result.status for name, result in refits.items() if not result.ok}

    mean_crps = np.full(len(names), np.nan)
    counts = dict.fromkeys(names, 0)
    thin = 0
    with numerical_settings(), progress_bar(progress) as report:
        unscored = {*failed, *margin.lacking_tails()}
        for site, name in enumerate(names):
            report("Leaving out each site", site / len(names))
            chosen = _rows_to_score(given, site, rows, select)
            if not len(chosen) or name in unscored:
                continue
            padded = np.resize(chosen, rows)
            model = jax.tree.map(np.float64, refits.get(name, fit).model)
            arguments = model, coords, given.bounds[padded], given.exact[padded], np.int64(site)
            found = run_compiled(_draw, np.int64(seed), *arguments, draws=draws)
            u, effective = (np.asarray(part)[: len(chosen)] for part in found)
            marginals = margin.at_rows(dataset, chosen, margin.gauges.named([name]))
            values = np.asarray(marginals.level(1 - u.T[..., None]))[..., 0].T
            mean_crps[site] = crps(values, dataset.values[chosen, site]).mean()
            counts[name] = len(chosen)
            thin += int(np.sum(~(effective > draws / 10)))
    if np.isnan(mean_crps).all():
        raise InputError(f"{dataset.source}: no site has both a fitted tail and rows in common with another site.")

    notes = [_REFITS[bool(refit)], _SELECTIONS[select]]
    if failed:
        causes = abridged([f"{name} ({status})" for name, status in failed.items()])
        notes.append(
            f"The refit FAILED without {causes}. The mean leaves those sites out, so compare it with no other."
        )
    if skipped := [name for name in np.array(names)[np.isnan(mean_crps)].tolist() if name not in failed]:
        notes.append(f"There are too few exceedances or shared rows to score {abridged(skipped)}.")
    if thin:
        notes.append(f"In {thin} of the predictions, censoring left under a tenth of the draws effective.")
    by_site = dict(zip(names, map(finite, mean_crps), strict=True))
    params = {name: result.params if result.ok else None for name, result in refits.items()}
    return CrossValidation(
        describe_model(fit.model), by_site, float(np.nanmean(mean_crps)), counts, tuple(notes), params
    )
