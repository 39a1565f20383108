"""The steps of a fit that are particular to block maxima."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.errors import InputError, abridged, require_known
from jaxtail.inference.fit import Settings
from jaxtail.inference.maxima import all_pairs, lay_out
from jaxtail.inference.maxima_fit import FEWEST_ROWS, solve_maxima
from jaxtail.inference.solution import Solution
from jaxtail.io.blocks import take_block_maxima
from jaxtail.io.dataset import Dataset
from jaxtail.io.read import read_data
from jaxtail.margins.gev import GevFit, fit_gev, gev_return_levels
from jaxtail.margins.scale import GevScale, ReturnLevel
from jaxtail.models.base import Model
from jaxtail.prediction.units import survival_of
from jaxtail.workflows.compiled import run_compiled
from jaxtail.workflows.ties import break_ties
from jaxtail.workflows.uniform import Padded, Uniform, check_uniform

_FEWEST_FOR_GEV = 10
MOST_BLOCKS_A_YEAR = 13
PERIODS = (10.0, 50.0, 100.0)


def block_maxima(data: Any, sites: Any = None, *, block: str = "year") -> Dataset:
    """Each site's maxima of dated data, as a `Dataset`.

    `block` is "year", "season" (four a year, from December), the initials of some months ("JJA") or their
    range ("10-3"). A block is named by the year in which it ends, and one under 80% complete is missing.
    """
    return take_block_maxima(read_data(data, sites), block)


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


def gev_scales(values: np.ndarray, periods: Sequence[float]) -> tuple[GevScale, ...]:
    values = _padded_rows(values)
    found = run_compiled(_fit_gev, values)
    fitted = np.asarray(found.converged) & (np.sum(~np.isnan(values), axis=0) >= _FEWEST_FOR_GEV)
    levels = np.asarray(run_compiled(gev_return_levels, values, found, np.array(periods))) if periods else None

    def scale(site: int, params: list[float]) -> GevScale:
        ends = [] if levels is None else levels[site].tolist()
        location, spread, shape = params
        return GevScale(location, spread, shape, tuple(ReturnLevel(t, *x) for t, x in zip(periods, ends, strict=True)))

    return tuple(scale(i, params) if fitted[i] else GevScale() for i, params in enumerate(found.params.tolist()))


def _padded_rows(values: np.ndarray) -> np.ndarray:
    """Similar lengths share a compilation."""
    step = max(16, 1 << len(values).bit_length() - 3)
    return np.pad(values, ((0, -len(values) % step), (0, 0)), constant_values=np.nan)


def ranks_of(values: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).rank().to_numpy() / (np.sum(~np.isnan(values), axis=0) + 1)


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


def _fit_gev(values: Array) -> GevFit:
    return fit_gev(values)


def pairs_within(coords: np.ndarray | None, cutoff: float | None) -> np.ndarray:
    from scipy.spatial.distance import pdist

    pairs = all_pairs(2 if coords is None else len(coords))
    return pairs if coords is None or cutoff is None else pairs[pdist(coords) <= cutoff]


def _solve(model: Any, free: Array, u: Array, coords: Array | None, pairs: Array, warm: Array) -> Solution:
    return solve_maxima(model, free, lay_out(u, coords, pairs, np.ones(len(pairs), bool)), warm)  # type: ignore[arg-type]


def solve_for_maxima(model: Model, free: np.ndarray, data: Padded, settings: Settings, warm: bool) -> Solution:
    arguments = free, data.values, data.coords, pairs_within(data.coords, settings.cutoff), np.bool_(warm)
    return jax.device_get(run_compiled(_solve, jax.tree.map(np.float64, model), *arguments))
