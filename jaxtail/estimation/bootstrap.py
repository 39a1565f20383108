"""The data sets that a bootstrap refits, and the uncertainty that its replicates show."""

from dataclasses import replace

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import Resampler, block_resampler, replicate_key
from jaxtail.errors import InputError, require_known
from jaxtail.estimation.fit import Bootstrap, Fit
from jaxtail.estimation.intervals import middle_95, recentred
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.numerics.precision import finite
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.sites import coords_of

KINDS = ("stationary", "block", "parametric")
FEWEST_REFITS = 2


def simulated_rows(seed: Array, replicate: Array, model: Model, coords: Array | None, rows: int) -> Array:
    return sample(replicate_key(seed, replicate), model, rows, coords)


def simulator(model: Model, dataset: Dataset, seed: int) -> Resampler:
    """Uniform-scale data from the model, missing where the data are."""
    coords = coords_of(dataset)
    model, missing = jax.tree.map(np.float64, model), np.isnan(dataset.values)

    def draw(replicate: int) -> np.ndarray:
        u = run_compiled(simulated_rows, np.int64(seed), np.int64(replicate), model, coords, rows=len(missing))
        return np.where(missing, np.nan, np.clip(u, 1e-16, 1 - 1e-16))

    return draw


def resampler(
    fit: Fit, dataset: Dataset, kind: str, block_length: int | None, season_length: int | None, seed: int
) -> tuple[Resampler, int | None]:
    """A function from a replicate's number to its values, and the block length used."""
    require_known("bootstrap", kind, KINDS)
    if kind == "parametric":
        if block_length is not None or season_length is not None:
            raise InputError("The parametric bootstrap draws independent rows: it has no blocks or seasons.")
        draw = simulator(fit.model, dataset, seed)
        margin = fit._steady_margin
        return lambda number: margin.simulated(draw(number), fit.settings.is_for_maxima), None
    return block_resampler(
        dataset, float(np.mean(fit.settings.threshold)) or 0.5, kind, block_length, season_length, seed
    )


def estimates_beside(fit: Fit, replicate: Fit) -> tuple[float, ...]:
    """The replicate's estimates, with the angle on the half turn nearest to the fit's."""
    params = replicate.params
    if "angle" in params:
        params["angle"] -= np.pi * round((params["angle"] - fit.params["angle"]) / np.pi)
    return tuple(params.values())


def with_replicates(fit: Fit, record: Bootstrap) -> Fit:
    if len(record.estimates) < max(FEWEST_REFITS, record.replicates / 2):
        return replace(fit, status="not_converged", bootstrap=record)
    estimates, free = np.array(record.estimates), [name not in fit.fixed for name in fit.params]
    covariance = np.where(np.outer(free, free), np.atleast_2d(np.cov(estimates.T)), None)  # type: ignore[call-overload]
    ends = zip(fit.params, *middle_95(recentred(fit, record.estimates)).tolist(), strict=True)
    record = replace(record, intervals={name: (low, high) for name, low, high in ends if name not in fit.fixed})
    se = {name: covariance[i, i] ** 0.5 if free[i] else None for i, name in enumerate(fit.params)}
    matrix = tuple(map(tuple, covariance.tolist()))
    if fit.intervals:
        return _with_posterior(fit, record, se)
    return replace(fit, se=se, covariance=matrix, rank_se=None, rank_covariance=None, bootstrap=record)


def _with_posterior(fit: Fit, record: Bootstrap, se: dict[str, float | None]) -> Fit:
    """Where the data say little, a network's estimate hardly moves between resamples. So they can only add doubt."""
    intervals = {
        name: (min(low, fit.intervals[name][0]), max(high, fit.intervals[name][1]))
        for name, (low, high) in record.intervals.items()
    }
    factors = np.array([max((se[name] or 0) / own, 1) if own else 1 for name, own in fit.se.items()])
    covariance = np.array(fit.covariance, float) * np.outer(factors, factors)
    return replace(
        fit,
        se={name: own and float(own * factor) for (name, own), factor in zip(fit.se.items(), factors, strict=True)},
        covariance=tuple(tuple(map(finite, row)) for row in covariance),
        intervals=intervals,
        bootstrap=replace(record, intervals=intervals),
    )
