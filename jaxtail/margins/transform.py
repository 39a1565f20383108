"""From a data set to padded arrays on the uniform scale."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, require_known
from jaxtail.estimation.direct_search import FEWEST_ROWS
from jaxtail.estimation.fit import Settings
from jaxtail.margins.gpd_tails import GpdTails, fit_tails, semiparametric_transform
from jaxtail.margins.ranks import rank_transform, ranks_of
from jaxtail.margins.site_fits import _FEWEST_FOR_GEV, MIN_GPD_EXCESSES, PERIODS, _padded_rows, gev_scales, site_scale
from jaxtail.margins.site_scales import GevScale, SiteScale, survival_of
from jaxtail.margins.ties import break_ties
from jaxtail.runtime.cache import run_compiled

MARGINS = ("rank", "gpd", "uniform")
_MIN_EXCEEDANCES = 5  # a site, on average
MOST_BLOCKS_A_YEAR = 13


class Padded(NamedTuple):
    """Data grown to a standard shape with missing values, so that similar data share one compilation."""

    values: np.ndarray
    coords: np.ndarray | None
    thresholds: np.ndarray


def pad(dataset: Dataset, thresholds: np.ndarray) -> Padded:
    rows, sites = dataset.values.shape
    step = 1 if sites <= 6 else 2 if sites <= 16 else 4 if sites <= 60 else 10
    more_rows, more_sites = max(1024, 1 << (rows - 1).bit_length()) - rows, -sites % step
    values = np.pad(dataset.values, ((0, more_rows), (0, more_sites)), constant_values=np.nan)
    coords = None if dataset.sites is None else np.pad(dataset.sites.coords, ((0, more_sites), (0, 0)), "wrap")
    return Padded(values, coords, np.pad(thresholds, (0, more_sites), "wrap"))


def check_uniform(dataset: Dataset) -> None:
    for row, site in np.argwhere((dataset.values <= 0) | (dataset.values >= 1))[:1]:
        raise InputError(
            f"{dataset.source}, row {row + 1}, column {dataset.names[site]}: {dataset.values[row, site]:g} "
            "is not strictly between 0 and 1, as uniform margins must be. Use rank margins for raw data."
        )


def check_margins(dataset: Dataset, margins: str, thresholds: np.ndarray, estimating: bool) -> list[str]:
    """Refuse data that do not suit the margins or the threshold, without compiling. Returns notes."""
    require_known("margins for exceedances", margins, MARGINS)
    table = pd.DataFrame(dataset.values)
    if margins == "uniform":
        check_uniform(dataset)
    u = table if margins == "uniform" else table.rank() / (table.count() + 1)
    counts, names = (u.to_numpy() > thresholds).sum(axis=0), np.array(dataset.names)
    if estimating and counts.mean() < _MIN_EXCEEDANCES:
        raise InputError(
            f"{dataset.source}: too few exceedances of the threshold {thresholds.max():g}: {counts.mean():.1f} a "
            f"site, and a fit needs at least {_MIN_EXCEEDANCES}. Lower the threshold."
        )
    if margins == "gpd" and (few := names[counts < MIN_GPD_EXCESSES].tolist()):
        raise InputError(
            f"{dataset.source}: too few exceedances for a GPD tail (under {MIN_GPD_EXCESSES}) at "
            f"{abridged(few)}. Lower the threshold, or use rank margins."
        )
    none = names[counts == 0].tolist()
    return [f"No value exceeds the threshold at {abridged(none)}."] if none else []


class Uniform(NamedTuple):
    padded: Padded
    scales: tuple[SiteScale | GevScale, ...]
    notes: list[str]


def _transform(values: Array, thresholds: Array) -> tuple[Array, Array, GpdTails]:
    tails = fit_tails(values, thresholds)
    ranks = rank_transform(values)
    return ranks, jnp.where(tails.converged, semiparametric_transform(values, tails), ranks), tails


def to_uniform(dataset: Dataset, thresholds: np.ndarray, settings: Settings) -> Uniform:
    """The padded values on the uniform scale, with each site's distribution and notes."""
    dataset = dataclasses.replace(dataset, values=break_ties(dataset.values, settings))
    padded = pad(dataset, thresholds)
    ranks, with_tails, tails = jax.device_get(run_compiled(_transform, padded.values, padded.thresholds))
    u = {"rank": ranks, "gpd": with_tails, "uniform": padded.values}[settings.margins]
    by_site = zip(dataset.values.T, *(part.tolist() for part in tails[:4]), strict=False)
    scales = tuple(site_scale(*site) for site in by_site if not np.isnan(site[0]).all())
    failed = [name for name, ok in zip(dataset.names, tails.converged, strict=False) if not ok]
    note = f"The GPD likelihood has no maximum at {abridged(failed)}, so ranks stand in there."
    return Uniform(padded._replace(values=u), scales, [note] if failed and settings.margins == "gpd" else [])


def check_maxima(dataset: Dataset, margins: str, estimating: bool) -> list[str]:
    """Refuse data that cannot be fitted as maxima, without compiling. Returns notes."""
    require_known("margins for maxima", margins, ("rank", "gev", "uniform"))
    if margins == "uniform":
        check_uniform(dataset)
    seen = ~np.isnan(dataset.values)
    if estimating and (rows := np.sum(seen.sum(axis=1) > 1)) < FEWEST_ROWS:
        raise InputError(f"{dataset.source} has {rows} rows with two or more maxima. A fit needs {FEWEST_ROWS}.")
    if margins == "gev" and (few := np.array(dataset.names)[seen.sum(axis=0) < _FEWEST_FOR_GEV].tolist()):
        raise InputError(
            f"{dataset.source}: too few maxima for a GEV fit (under {_FEWEST_FOR_GEV}) at {abridged(few)}. "
            "Leave those sites out, or use rank margins."
        )
    note = (
        "Every row is treated as a block maximum, though there are many a year. Take maxima with --block, "
        "or fit the exceedances with --threshold."
    )
    return [note] * ((dataset.rows_per_year or 0) > MOST_BLOCKS_A_YEAR)


def maxima_to_uniform(dataset: Dataset, settings: Settings) -> Uniform:
    values = _padded_rows(break_ties(dataset.values, settings))
    scales, u = (GevScale(),) * values.shape[1], values
    if settings.margins != "uniform":
        scales, u = gev_scales(values, PERIODS if settings.margins == "gev" else ()), ranks_of(values)
    notes = []
    if settings.margins == "gev":
        fitted = np.array([site.scale is not None for site in scales])
        for site in np.flatnonzero(fitted):
            u[:, site] = np.clip(1 - survival_of(scales[site], values[:, site]), 1e-12, 1 - 1e-12)
        if failed := np.array(dataset.names)[~fitted].tolist():
            notes.append(f"The GEV likelihood has no maximum at {abridged(failed)}, so ranks stand in there.")
    coords = None if dataset.sites is None else dataset.sites.coords
    return Uniform(Padded(u, coords, np.zeros(u.shape[1])), scales, notes)
