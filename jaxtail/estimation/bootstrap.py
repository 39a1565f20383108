"""Resampled copies of a data set."""

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import (
    Resampler,
    block_resampler,
    replicate_key,
)
from jaxtail.errors import InputError, require_known
from jaxtail.estimation.fit import Fit
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.runtime.cache import run_compiled

KINDS = ("stationary", "block", "parametric")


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
