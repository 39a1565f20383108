"""`cross_validate`: how well each site's extremes are predicted from the other sites."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.api.shared.saved_fits import read_as_fitted, usable_fit
from jaxtail.errors import InputError, abridged, checked_seed, require_known, whole_number
from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.prediction.conditional import Conditional
from jaxtail.prediction.observed_rows import Given, as_given, severity
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.sites import coords_of
from jaxtail.validation.scores import CrossValidation, crps, held_out_sample

_MOST_VALUES = 10_000_000
_SELECTIONS = {
    "site": "Rows were chosen for being extreme at the held-out site, which favours a model that predicts high.",
    "others": "Rows were chosen for being extreme at the other sites.",
}


def _draw(
    seed: Array, model: Model, coords: Array | None, u: Array, exact: Array, site: Array, draws: int
) -> Conditional:
    return held_out_sample(jax.random.fold_in(jax.random.key(seed), site), model, coords, u, exact, site, draws)


def _rows_to_score(given: Given, site: int, count: int, select: str) -> np.ndarray:
    others, seen = np.delete(given.u, site, axis=1), ~np.isnan(given.u)
    usable = np.flatnonzero(seen[:, site] & (seen.sum(axis=1) > 1))
    if select == "others":
        return usable[np.argsort(-severity(others)[usable], kind="stable")[:count]]
    # Widespread events first, as in the paper; where those run out, the next most widespread.
    spread = np.minimum(given.exact.sum(axis=1), seen.shape[1] // 2 + 1)
    return usable[np.lexsort((-given.u[usable, site], -spread[usable], ~given.exact[usable, site]))[:count]]


def cross_validate(
    fit: Fit | PathLike,
    data: Any,
    *,
    rows: int = 30,
    draws: int = 1000,
    select: str = "site",
    seed: int = 0,
    progress: bool = False,
) -> CrossValidation:
    """Score how well a fit predicts each site's extremes from the other sites.

    The score is the leave-one-site-out CRPS, after Huser, Opitz and Thibaud (2017, section 5). Nothing is refitted.

    Args:
        fit: A `Fit` that worked, or the path of a saved one.
        data: Any data that have the fit's columns.
        rows: The number of rows in which each site is predicted.
        draws: The number of simulated values behind each prediction.
        select: Which rows are scored. "site" takes the site's largest values among the rows where most sites exceed, as
            in the paper. That looks at the outcome, so it rewards predicting high. "others" takes the rows most extreme
            elsewhere, and keeps the score proper.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        Each site's score and their mean, in the data's units. Lower is better. A site with too few exceedances or
        shared rows has None.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data)
        >>> result = jaxtail.cross_validate(fit, data)
        >>> list(result.crps)
        ['s1', 's2', 's3', 's4', 's5', 's6']
    """
    fit, seed = usable_fit(fit), checked_seed(seed)
    names = fit.data.names
    require_known("selection", select, _SELECTIONS)
    rows = whole_number("The number of rows", rows, 1, 10_000)
    draws = whole_number("The number of draws", draws, 2, _MOST_VALUES // max(rows, 8 * len(names)))
    if len(names) > 2 and "field" not in fit.model.abilities:
        raise InputError(f"The {fit.model.name} model predicts a site from one other only, not from {len(names) - 1}.")
    given = as_given(fit, dataset := read_as_fitted(fit, data))
    margin = margin_of(fit.settings)
    model, coords = jax.tree.map(np.float64, fit.model), coords_of(fit)

    scores, counts, thin = np.full(len(names), np.nan), dict.fromkeys(names, 0), 0
    with numerical_settings(), progress_bar(progress) as report:
        for site, scale in enumerate(fit.scales):
            report("Leaving out each site", site / len(names))
            chosen = _rows_to_score(given, site, rows, select)
            if not len(chosen) or (margin.is_estimated and not scale.scale):
                continue
            padded = np.resize(chosen, rows)
            arguments = model, coords, given.bounds[padded], given.exact[padded], np.int64(site)
            found = run_compiled(_draw, np.int64(seed), *arguments, draws=draws)
            u, effective = (np.asarray(part)[: len(chosen)] for part in found)
            scores[site] = crps(np.asarray(margin.level(scale, 1 - u)), dataset.values[chosen, site]).mean()
            counts[names[site]], thin = len(chosen), thin + int(np.sum(~(effective > draws / 10)))
    if np.isnan(scores).all():
        raise InputError(f"{dataset.source}: no site has both a fitted tail and rows in common with another site.")

    notes = ["The model and margins were not refitted without the held-out site.", _SELECTIONS[select]]
    if skipped := np.array(names)[np.isnan(scores)].tolist():
        notes.append(f"There are too few exceedances or shared rows to score {abridged(skipped)}.")
    if thin:
        notes.append(f"In {thin} of the predictions, censoring left under a tenth of the draws effective.")
    by_site = dict(zip(names, map(finite, scores), strict=True))
    return CrossValidation(describe_model(fit.model), by_site, float(np.nanmean(scores)), counts, tuple(notes))
