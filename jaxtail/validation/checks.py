"""How well a fitted model reproduces its data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import Resampler
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.progress import Report
from jaxtail.runtime.threads import map_on_cores
from jaxtail.validation.check_statistics import (
    MODEL_SIMULATIONS,
    GroupSummaries,
    Judgement,
    Summary,
    curve_slices,
    judge,
    levels_for,
    summary_of_ranks,
    widening_of,
    yardstick_of,
)
from jaxtail.validation.spatial_check import SpatialCheck


@dataclass(frozen=True, eq=False)
class Curve:
    """A summary of the data beside the model's value of it.

    Attributes:
        at: Where the summary is taken: levels u, or numbers of sites.
        data: The data's value at each.
        low: The lower end of the data's pointwise 95% bootstrap band.
        high: Its upper end.
        model: The model's value at each.
        simultaneous_low: The lower end of the band that the test uses. A true model leaves this band, anywhere on any
            curve of the check, in at most about 5% of data sets.
        simultaneous_high: Its upper end.
        ratio: The model's chance over the data's, at each point. For sums it is the chance of passing the data's
            quantile. It is infinite where only the model shows the event, and NaN where neither does.
        p_value: The p-value of this curve's clearest miss, allowing for every other point and curve.
    """

    at: np.ndarray
    data: np.ndarray
    low: np.ndarray
    high: np.ndarray
    model: np.ndarray
    simultaneous_low: np.ndarray | None = None
    simultaneous_high: np.ndarray | None = None
    ratio: np.ndarray | None = None
    p_value: float | None = None

    def misses(self) -> tuple[int, int, int]:
        """Count the points at which the model leaves the pointwise band, as even a true model often does.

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
        widening: The factor by which the simultaneous bands were widened for serial dependence.
    """

    names: tuple[str, ...]
    chi_u_pairs: Curve
    chi_u_all: Curve
    exceedances: Curve
    sums: Curve
    widening: float = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """The result of `check`. `print` says whether the model is rejected, where it misses and by how much.

    Attributes:
        model: The model, in words.
        replicates: The number of simulated data sets behind the test, and of resampled ones.
        block_length: The mean length of the resampled blocks, in rows.
        fitted: The curves for the sites that were fitted.
        held_out: The curves for the other sites, if any were given.
        spatial: χ_u in space, or None for a fit with no sites or no stationary correlation.
        conclusion: The outcome, in words.
        p_value: That of the test of all the curves together. At 0.05 or under, the model leaves a simultaneous band.
    """

    model: str
    replicates: int
    block_length: int
    fitted: GroupCheck
    held_out: GroupCheck | None
    spatial: SpatialCheck | None
    conclusion: str
    p_value: float | None = None


def sides_of(curve: Curve) -> np.ndarray:
    """By point: −1 where the model is under the simultaneous band, 1 where it is over, and otherwise 0."""
    if curve.simultaneous_low is None or curve.simultaneous_high is None:
        return np.zeros(len(curve.at), int)
    return 1 * (curve.model > curve.simultaneous_high + 1e-12) - (curve.model < curve.simultaneous_low - 1e-12)


class Group(NamedTuple):
    """Sites that are checked together, and the sources of their further data sets."""

    dataset: Dataset
    thresholds: np.ndarray
    model: Resampler
    null: Resampler
    resampled: Resampler
    season_starts: np.ndarray
    block_length: int

    @property
    def levels(self) -> np.ndarray:
        return levels_for(np.sum(~np.isnan(self.dataset.values), axis=0).mean(), self.thresholds.mean())


def _gather(group: Group, replicates: int, report: Report) -> tuple[GroupSummaries, Summary]:
    """The test's evidence, and the resampled data's summaries."""
    values, thresholds = group.dataset.values, group.thresholds
    yardstick = run_compiled(yardstick_of, values, group.levels, thresholds)
    widening = run_compiled(widening_of, values, thresholds, group.season_starts, np.float64(group.block_length))

    def summary(values: np.ndarray, is_simulated: bool) -> Summary:
        """As `summarise`, but NumPy sorts ten times faster than XLA."""
        u = np.empty(values.shape[::-1]) if is_simulated else ranks_of(values).T
        if is_simulated:
            np.put_along_axis(u, np.argsort(np.ascontiguousarray(values.T)), np.asarray(yardstick.ranks).T, axis=1)
        return jax.device_get(run_compiled(summary_of_ranks, u.T, yardstick))

    def stacked(draw: Resampler, count: int, is_simulated: bool) -> Summary:
        found = []
        for each in map_on_cores(lambda number: summary(draw(number), is_simulated), range(count)):
            found.append(each)
            report("Simulating from the model" if is_simulated else "Resampling the data", len(found) / count)
        return jax.tree.map(lambda *parts: np.stack(parts), *found)

    model, null = stacked(group.model, MODEL_SIMULATIONS, True), stacked(group.null, replicates, True)
    return GroupSummaries(summary(values, False), model, null, widening), stacked(group.resampled, replicates, False)


def _record(group: Group, evidence: GroupSummaries, resampled: Summary, found: Judgement) -> GroupCheck:
    names, levels = group.dataset.names, group.levels
    with np.errstate(invalid="ignore"):  # With no complete row there is no χ_u of all the sites.
        draws = pd.DataFrame(np.asarray(resampled.curves()))
    low, high = draws.quantile([0.025, 0.975]).to_numpy()  # It passes over undefined values.
    columns = found.data, low, high, found.model, found.low, found.high, found.ratio

    def curve(at: np.ndarray, part: slice) -> Curve:
        fields: list[Any] = [*(np.array(column[part]) for column in columns), float(found.p_values[part].min())]
        return Curve(at, *fields)

    curves = map(curve, (levels, levels, np.arange(1, len(names) + 1), levels), curve_slices(len(names)))
    return GroupCheck(names, *curves, widening=float(evidence.widening))  # type: ignore[misc, arg-type]


def check_groups(groups: Sequence[Group], replicates: int, report: Report) -> tuple[list[GroupCheck], float]:
    """Each group's curves, and the p-value of them all."""
    evidence, resampled = zip(*(_gather(group, replicates, report) for group in groups), strict=True)
    judged = jax.device_get(run_compiled(judge, evidence))
    records = list(map(_record, groups, evidence, resampled, judged))
    return records, float(min(each.p_values.min() for each in judged))
