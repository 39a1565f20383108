"""Peaks over thresholds: storms, and each site's GPD tail."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.io.dataset import Dataset
from jaxtail.io.read import read_data
from jaxtail.margins.gpd_errors import GpdSummary, summarise_gpd
from jaxtail.workflows import options
from jaxtail.workflows.compiled import numerical_settings, run_compiled
from jaxtail.workflows.resampling import season_starts
from jaxtail.workflows.uniform import MIN_GPD_EXCESSES


def storm_peaks(
    data: Any,
    sites: Any = None,
    *,
    threshold: options.Threshold = 0.9,
    gap: int = 1,
    at: Sequence[str] | str | None = None,
    columns: Sequence[str] | str | None = None,
) -> Dataset:
    """Decluster a series: a row for each storm, with every site's maximum during it.

    A storm lasts while any of the sites `at` (by default all) is above its `threshold` quantile. It ends
    after `gap` quiet rows, or at a break in the dates. Its time is that of its rarest value at those sites.
    """
    dataset = read_data(data, sites, columns=columns)
    gap = options.whole_number("The gap", gap, 1, len(dataset.values))
    if dataset.times is not None and not dataset.times.is_monotonic_increasing:
        order = dataset.times.argsort()
        dataset = replace(dataset, values=dataset.values[order], times=dataset.times[order])
    table = pd.DataFrame(dataset.values, columns=list(dataset.names))
    quantiles = dict(zip(dataset.names, options.site_thresholds(threshold, dataset.names), strict=True))
    watched = table[options.site_names(at, dataset.names)]
    stormy = np.flatnonzero((watched > [watched[name].quantile(quantiles[str(name)]) for name in watched]).any(axis=1))
    if len(stormy) == 0:
        raise InputError(f"{dataset.source}: no value exceeds its threshold. Lower it.")
    season = np.cumsum(season_starts(dataset, None))[stormy]
    new = np.r_[True, (np.diff(stormy) > gap) | (np.diff(season) > 0)]
    spans = list(zip(stormy[new], stormy[np.r_[new[1:], True]] + 1, strict=True))
    rarity = watched.rank(pct=True).max(axis=1).fillna(0).to_numpy()
    peaks = np.array([np.fmax.reduce(dataset.values[start:end]) for start, end in spans])
    times = (
        None if dataset.times is None else dataset.times[[start + rarity[start:end].argmax() for start, end in spans]]
    )
    note = f"The rows are the peaks of {len(spans):,} storms in {len(table):,} rows."
    return replace(dataset, values=peaks, times=times, notes=(*dataset.notes, note))


class Tails(NamedTuple):
    levels: np.ndarray
    excesses: np.ndarray  # (rows, sites), positive where they count
    summary: GpdSummary  # NaN where there is no fit


def fit_site_tails(values: np.ndarray, quantile: float, size: int | None = None) -> Tails:
    """Above each site's type-7 quantile. `size` is the most excesses there may be, to share a compilation."""
    levels, size = np.nanquantile(values, quantile, axis=0), size or int(len(values) * (1 - quantile)) + 2
    excesses = np.sort(np.nan_to_num(values - levels), axis=0)[-size:].clip(min=0)
    summary = jax.device_get(run_compiled(summarise_gpd, excesses))
    fitted = summary.converged & (np.sum(excesses > 0, axis=0) >= MIN_GPD_EXCESSES)
    blanked = (np.where(fitted, part.T, np.nan).T for part in summary[:-1])
    return Tails(levels, excesses, GpdSummary(*blanked, fitted))  # type: ignore[call-arg, arg-type]


def threshold_stability(
    data: Any, quantiles: Sequence[float] | None = None, *, columns: Sequence[str] | str | None = None
) -> pd.DataFrame:
    """GPD fits above each of `quantiles` at each site, with standard errors; NaN where there is no fit.

    Above a threshold that is high enough, `shape` and `modified_scale` = scale − shape × level stay constant.
    """
    dataset = read_data(data, columns=columns)
    rows = len(dataset.values)
    if quantiles is None:
        quantiles = (1 - np.geomspace(0.3, min(25 / rows, 0.2), 16)).tolist()
    chosen = [options.probability(quantile) for quantile in np.atleast_1d(quantiles).tolist()]

    def at(quantile: float) -> pd.DataFrame:
        levels, excesses, found = fit_site_tails(dataset.values, quantile, int(rows * (1 - min(chosen))) + 2)
        (scale, shape), slope = np.transpose(found.params), np.column_stack([levels**0, -levels])
        errors = np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2))
        return pd.DataFrame(
            {
                "site": dataset.names,
                "quantile": quantile,
                "level": levels,
                "exceedances": np.sum(excesses > 0, axis=0),
                "scale": scale,
                "scale_se": errors[:, 0],
                "shape": shape,
                "shape_se": errors[:, 1],
                "modified_scale": scale - shape * levels,
                "modified_scale_se": np.sqrt(np.einsum("si,sij,sj->s", slope, found.covariance, slope)),
                "loglik": found.loglik,
            }
        )

    with numerical_settings():
        return pd.concat(map(at, chosen), ignore_index=True)
