"""`check`: a fitted model against its data, and against sites that it has not seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.api.shared.saved_fits import analysis_of, remembered_options, usable_fit
from jaxtail.arguments import checked_seed, whole_number
from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.exceedances import Tallies, chi_u_of_pairs, exponential_sums, tally
from jaxtail.errors import InputError
from jaxtail.estimation.bootstrap import resampler, simulator
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import rank_transform
from jaxtail.margins.ties import break_ties
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import Report, progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.stationary import Stationary
from jaxtail.validation.checks import Check, Curve, GroupCheck, SpatialCheck, judge
from jaxtail.validation.fitted_pairs import chi_u_from_origin

# The model's curves rest on this many data sets, so their noise is a sixth of the data's.
_SIMULATIONS = 40
_LEVELS, _GRID = 12, 60
# The highest level still has this many exceedances a site.
_FEWEST_EXCEEDANCES = 10


def check(
    fit: Fit | PathLike,
    data: Any,
    sites: Any = None,
    *,
    replicates: int = 200,
    block_length: int | None = None,
    season_length: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Check:
    """Compare a fit with its data: χ_u, the number of exceedances, sums over sites, and χ_u in space.

        result = jaxtail.check(fit, "rain.csv", "rain_sites.csv")
        jaxtail.draw_check(result).savefig("check.png")

    Given `sites`, the columns of `data` that the fit did not use are checked too, as held-out sites.
    The other arguments set the stationary bootstrap behind the bands, as in `bootstrap`.
    """
    fit = usable_fit(fit)
    replicates = whole_number("The number of replicates", replicates, 20, 100_000)
    seed, dataset = checked_seed(seed), analysis_of(fit, data).dataset
    if fit.settings.is_for_maxima:
        raise InputError("These checks are of exceedances. For maxima, use `jaxtail gof` and `jaxtail coefficients`.")
    groups = [(dataset, np.broadcast_to(fit.settings.threshold, len(dataset.names)))]
    if (unseen := _held_out(fit, data, sites)) is not None:
        groups.append((unseen, np.full(len(unseen.names), np.mean(fit.settings.threshold))))
    groups = [(replace(group, values=break_ties(group.values, fit.settings)), u) for group, u in groups]

    with numerical_settings(), progress_bar(progress) as report:
        found = []
        for group, thresholds in groups:
            resample, block_length = resampler(fit, group, "stationary", block_length, season_length, seed)
            found.append(
                _check_group(group, thresholds, resample, simulator(fit.model, group, seed), replicates, report)
            )
        spatial = _check_space(fit, groups[0][0])
    fitted, held_out = (*found, None)[:2]
    assert fitted is not None and block_length is not None
    return Check(
        describe_model(fit.model), replicates, block_length, fitted, held_out, spatial, judge(fitted, held_out)
    )


def _held_out(fit: Fit, data: Any, sites: Any) -> Dataset | None:
    if sites is None and (
        not isinstance(data, Dataset) or data.sites is None or len(data.names) < len(fit.data.names) + 2
    ):
        return None
    if fit.sites is None or not isinstance(fit.model.correlation, Stationary):
        if sites is None:
            return None
        raise InputError("This fit has no correlation in space, so it says nothing about other sites.")
    everything = read_data(data, sites, distance=fit.sites.distance, **remembered_options(fit, data))
    others = [name for name in everything.names if name not in fit.data.names]
    if len(others) == 1:
        raise InputError(f"Only {others[0]} is held out, and joint extremes need two sites or more. Leave out --sites.")
    return read_data(everything, columns=others, distance=fit.sites.distance) if others else None


def _summarise(values: Array, levels: Array, thresholds: Array) -> tuple[Tallies, Array]:
    u = rank_transform(values)
    return tally(u, levels, thresholds), exponential_sums(u)


def _check_group(
    group: Dataset,
    thresholds: np.ndarray,
    resample: Callable[[int], np.ndarray],
    simulate: Callable[[int], np.ndarray],
    replicates: int,
    report: Report,
) -> GroupCheck:
    sites = len(group.names)
    rarest = min(_FEWEST_EXCEEDANCES / np.sum(~np.isnan(group.values), axis=0).mean(), (1 - thresholds.mean()) / 2)
    levels = 1 - np.geomspace(1 - thresholds.mean(), rarest, _LEVELS)

    def summarise(values: np.ndarray) -> tuple[Tallies, np.ndarray]:
        tallies, sums = jax.device_get(run_compiled(_summarise, values, levels, thresholds))
        return tallies, np.quantile(sums, levels)

    def curves(tallies: Tallies, quantiles: np.ndarray) -> list[np.ndarray]:
        at_least = np.cumsum(tallies.counts[::-1])[::-1][1:]
        with np.errstate(invalid="ignore"):  # With no complete row there is no χ_u of all the sites.
            return [np.divide(*tallies.pairs), np.divide(*tallies.every), at_least / at_least[0], quantiles]

    resampled = []
    for done, summary in enumerate(map_on_cores(lambda number: summarise(resample(number)), range(replicates))):
        resampled.append(curves(*summary))
        report("Resampling the data", done / (replicates + _SIMULATIONS))
    report("Simulating from the model", replicates / (replicates + _SIMULATIONS))
    simulated = map_on_cores(lambda number: summarise(simulate(number)), range(_SIMULATIONS))
    model = curves(*jax.tree.map(lambda *parts: np.mean(parts, axis=0), *simulated))
    places = levels, levels, np.arange(1, sites + 1), levels
    parts = zip(places, curves(*summarise(group.values)), zip(*resampled, strict=True), model, strict=True)
    return GroupCheck(group.names, *(Curve(at, data, *_band(draws), fitted) for at, data, draws, fitted in parts))


def _band(draws: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    low, high = pd.DataFrame(draws).quantile([0.025, 0.975]).to_numpy()  # It passes over undefined values.
    return low, high


def _pairs_of_data(values: Array, level: Array) -> Array:
    return chi_u_of_pairs(rank_transform(values), level)


def _check_space(fit: Fit, dataset: Dataset) -> SpatialCheck | None:
    sites = fit.sites
    if sites is None or not isinstance(fit.model.correlation, Stationary):
        return None
    level, coords = np.mean(fit.settings.threshold), sites.coords
    empirical = np.asarray(run_compiled(_pairs_of_data, dataset.values, level))
    upper = np.triu_indices(len(coords), 1)
    distances = np.linalg.norm(coords[upper[0]] - coords[upper[1]], axis=1)
    lags, angle = np.linspace(0, 1, _GRID) ** 2 * distances.max(), fit.params.get("angle")
    directions = {"fitted": 0.0} if angle is None else {"along the angle": angle, "across it": angle + np.pi / 2}
    rays = [lags[:, None] * np.array([np.cos(way), np.sin(way), 0])[: coords.shape[1]] for way in directions.values()]

    centre = int(np.linalg.norm(coords - coords.mean(axis=0), axis=1).argmin())
    margin = 0.08 * np.ptp(sites.positions, axis=0).max()
    x, y = np.linspace(sites.positions.min(axis=0) - margin, sites.positions.max(axis=0) + margin, _GRID).T
    grid = sites.embed(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)) - coords[centre]
    model = jax.tree.map(np.float64, fit.model)
    values = np.asarray(run_compiled(chi_u_from_origin, model, level, np.vstack([*rays, grid]))).reshape(-1, _GRID)
    curves, surface = dict(zip(directions, values, strict=False)), values[len(rays) :]
    return SpatialCheck(
        float(level),
        sites,
        distances,
        empirical[upper],
        lags,
        curves,
        sites.names[centre],
        empirical[centre],
        x,
        y,
        surface,
    )
