"""Resampled copies of a data set."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.errors import InputError, require_known
from jaxtail.inference.fit import Fit
from jaxtail.inference.resample import automatic_block_length, block_rows, cut_blocks, stationary_rows
from jaxtail.io.dataset import Dataset
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.workflows import options
from jaxtail.workflows.compiled import run_compiled

KINDS = ("stationary", "block", "parametric")
# A gap in the dates of more than this many usual steps ends a season.
_SEASON_GAP = 7

Resampler = Callable[[int], np.ndarray]


def season_starts(dataset: Dataset, season_length: int | None) -> np.ndarray:
    """Marks the first row of each season: from its length in rows, or else from gaps in the dates."""
    rows = len(dataset.values)
    if season_length is not None:
        return np.arange(rows) % options.whole_number("The season length", season_length, 2, rows) == 0
    if not isinstance(dataset.times, pd.DatetimeIndex):
        return np.arange(rows) == 0
    steps = np.abs(np.diff(dataset.times.astype("int64")))
    return np.r_[True, steps > _SEASON_GAP * np.median(steps)]


def replicate_key(seed: Array, replicate: Array) -> Array:
    # A stream apart from that of `simulate`, whose data a user may be resampling with the same seed.
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), 1), replicate)


def _stationary(seed: Array, replicate: Array, starts: Array, length: Array) -> Array:
    return stationary_rows(replicate_key(seed, replicate), starts, length)


def _blocks(seed: Array, replicate: Array, firsts: Array, strata: Array, places: Array) -> Array:
    return block_rows(replicate_key(seed, replicate), firsts, strata, places)


def simulated_rows(seed: Array, replicate: Array, model: Model, coords: Array | None, rows: int) -> Array:
    return sample(replicate_key(seed, replicate), model, rows, coords)


def simulator(model: Model, dataset: Dataset, seed: int) -> Resampler:
    """Uniform-scale data from the model, missing where the data are."""
    coords = None if dataset.sites is None else dataset.sites.coords
    model, missing = jax.tree.map(np.float64, model), np.isnan(dataset.values)

    def draw(replicate: int) -> np.ndarray:
        u = run_compiled(simulated_rows, np.int64(seed), np.int64(replicate), model, coords, rows=len(missing))
        return np.where(missing, np.nan, np.clip(u, 1e-16, 1 - 1e-16))

    return draw


def _with_fitted_tails(fit: Fit, draw: Resampler) -> Resampler:
    """Only the order of the body matters to the margins, so each site's GPD or GEV stands in for all of it."""
    from scipy.special import boxcox

    shapes = np.array([scale.shape or 0.0 for scale in fit.scales])
    if fit.settings.is_for_maxima:
        return lambda replicate: boxcox(-1 / np.log(draw(replicate)), shapes)
    return lambda replicate: boxcox(1 / (1 - draw(replicate)), shapes)


def resampler(
    fit: Fit, dataset: Dataset, kind: str, block_length: int | None, season_length: int | None, seed: int
) -> tuple[Resampler, int | None]:
    """A function from a replicate's number to its values, and the block length used."""
    require_known("bootstrap", kind, KINDS)
    if kind == "parametric":
        if block_length is not None or season_length is not None:
            raise InputError("The parametric bootstrap draws independent rows: it has no blocks or seasons.")
        draw = simulator(fit.model, dataset, seed)
        return _with_fitted_tails(fit, draw) if fit.settings.margins in ("gpd", "gev") else draw, None
    return block_resampler(
        dataset, float(np.mean(fit.settings.threshold)) or 0.5, kind, block_length, season_length, seed
    )


def block_resampler(
    dataset: Dataset, threshold: float, kind: str, block_length: int | None, season_length: int | None, seed: int
) -> tuple[Resampler, int]:
    values, starts = dataset.values, season_starts(dataset, season_length)
    if block_length is None:
        block_length = automatic_block_length(values > np.nanquantile(values, threshold, axis=0))
    length = options.whole_number("The block length", block_length, 1, max(len(values) // 5, 1))
    scheme: Callable[..., Array] = _stationary
    layout: tuple = starts, np.float64(length)
    if kind == "block":
        scheme, layout = _blocks, (*cut_blocks(starts, ~np.isnan(values), length), np.arange(len(values)))
    return lambda number: values[np.asarray(run_compiled(scheme, np.int64(seed), np.int64(number), *layout))], length
