"""How well a fitted model reproduces its data."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.exceedances import Tallies, exponential_sums, tally
from jaxtail.margins.ranks import rank_transform
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.progress import Report
from jaxtail.runtime.threads import map_on_cores
from jaxtail.validation.spatial_check import SpatialCheck

# The model's curves rest on this many data sets, so their noise is a sixth of the data's.
_SIMULATIONS = 40
_LEVELS = 12
# The highest level still has this many exceedances a site.
_FEWEST_EXCEEDANCES = 10


@dataclass(frozen=True, eq=False)
class Curve:
    """A summary of the data beside the model's value of it.

    Attributes:
        at: Where the summary is taken: levels u, or numbers of sites.
        data: The data's value at each.
        low: The lower end of the data's pointwise 95% bootstrap band.
        high: Its upper end.
        model: The model's value at each.
    """

    at: np.ndarray
    data: np.ndarray
    low: np.ndarray
    high: np.ndarray
    model: np.ndarray

    def misses(self) -> tuple[int, int, int]:
        """Count the points at which the model leaves the band.

        Returns:
            The numbers of points at which it is under the band, at which it is over, and at which there is a band.
        """
        judged = self.high > self.low
        return (
            int(np.sum(judged & (self.model < self.low))),
            int(np.sum(judged & (self.model > self.high))),
            int(judged.sum()),
        )


@dataclass(frozen=True, eq=False)
class GroupCheck:
    """The curves of `check` for one group of sites.

    Attributes:
        names: The sites.
        chi_u_pairs: χ_u, pooled over pairs of sites.
        chi_u_all: χ_u of all the sites together.
        exceedances: The chance that at least so many sites exceed, given that one does.
        sums: The quantiles of the sum over the sites, on exponential margins.
    """

    names: tuple[str, ...]
    chi_u_pairs: Curve
    chi_u_all: Curve
    exceedances: Curve
    sums: Curve


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """The result of `check`. `print` says where the model leaves the data's bootstrap bands.

    Attributes:
        model: The model, in words.
        replicates: The number of resampled data sets behind the bands.
        block_length: The mean length of their blocks, in rows.
        fitted: The curves for the sites that were fitted.
        held_out: The curves for the other sites, if any were given.
        spatial: χ_u in space, or None for a fit with no sites or no stationary correlation.
        conclusion: The outcome, in words.
    """

    model: str
    replicates: int
    block_length: int
    fitted: GroupCheck
    held_out: GroupCheck | None
    spatial: SpatialCheck | None
    conclusion: str


def _summarise(values: Array, levels: Array, thresholds: Array) -> tuple[Tallies, Array]:
    u = rank_transform(values)
    return tally(u, levels, thresholds), exponential_sums(u)


def check_group(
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
