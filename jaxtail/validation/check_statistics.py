"""What `check` computes from each data set, and how it weighs the model's gaps. Sweeps share these pure functions.

A group's four curves lie end to end: χ_u of pairs, χ_u of all the sites, the number of exceedances, and the sums.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.diagnostics.exceedances import exponential_sums, tally
from jaxtail.margins.ranks import rank_transform
from jaxtail.validation.envelope import global_envelope

LEVEL = 0.05
# The model's curves rest on this many data sets, so their noise is a sixth of the data's.
MODEL_SIMULATIONS = 40
_LEVELS = 12
# The highest level still has this many exceedances a site.
_FEWEST_EXCEEDANCES = 10


class Yardstick(NamedTuple):
    """What every data set is measured with."""

    levels: Array
    thresholds: Array
    ranks: Array  # the data's, in order at each site, with NaN last
    sums: Array  # the data's quantiles


class Summary(NamedTuple):
    hits: Array  # the three curves of chances are hits / trials
    trials: Array
    quantiles: Array  # of the sums
    beyond: Array  # the share of sums over each of the data's quantiles

    def curves(self) -> Array:
        return self.hits.__array_namespace__().concatenate([self.hits / self.trials, self.quantiles], axis=-1)


class GroupSummaries(NamedTuple):
    """One group's summaries. The simulations' are stacked, by data set."""

    data: Summary
    model: Summary  # simulated at the estimates
    null: Summary  # simulated to show what chance can do
    widening: Array


class Judgement(NamedTuple):
    """Point by point."""

    data: Array
    model: Array
    low: Array
    high: Array
    ratio: Array
    p_values: Array


def levels_for(rows: float, threshold: float) -> np.ndarray:
    return 1 - np.geomspace(1 - threshold, min(_FEWEST_EXCEEDANCES / rows, (1 - threshold) / 2), _LEVELS)


def curve_slices(sites: int) -> list[slice]:
    ends = np.cumsum([_LEVELS, _LEVELS, sites, _LEVELS]).tolist()
    return list(map(slice, [0, *ends], ends))


def yardstick_of(values: Array, levels: Array, thresholds: Array) -> Yardstick:
    u = rank_transform(values)
    return Yardstick(levels, thresholds, jnp.sort(u, axis=0), jnp.quantile(exponential_sums(u), levels))


def summarise(values: Array, yardstick: Yardstick, is_simulated: Any) -> Summary:
    """Simulated values take the data's own ranks, and so have the same ties."""
    u = rank_transform(values)
    places = jnp.nan_to_num(jnp.round(u * (jnp.sum(~jnp.isnan(u), axis=0) + 1) - 1)).astype(int)
    u = jnp.where(is_simulated & ~jnp.isnan(u), jnp.take_along_axis(yardstick.ranks, places, axis=0), u)
    return summary_of_ranks(u, yardstick)


def summary_of_ranks(u: Array, yardstick: Yardstick) -> Summary:
    pairs, every, counts = tally(u, yardstick.levels, yardstick.thresholds)
    at_least, sums = jnp.cumsum(counts[::-1])[::-1][1:], exponential_sums(u)
    hits = jnp.concatenate([pairs[0] / 2, every[0], at_least])
    trials = jnp.concatenate([pairs[1] / 2, every[1], jnp.full_like(at_least, at_least[0])])
    return Summary(hits, trials, jnp.quantile(sums, yardstick.levels), jnp.mean(sums[:, None] > yardstick.sums, axis=0))


def widening_of(values: Array, thresholds: Array, season_starts: Array, block_length: Array) -> Array:
    """The factor by which serial dependence widens the spread of the number of exceedances.

    That clusters at least as much as joint exceedances do. Its variance is the stationary bootstrap's, which needs no
    resampling, or that of an AR(1) series if it is larger: blocks alone understate it by a fifth in a short record.
    """
    u = rank_transform(values)
    exceeds = jnp.where(jnp.isnan(u), jnp.nan, u > thresholds)
    count = jnp.nansum(exceeds - jnp.nanmean(exceeds, axis=0), axis=1)

    def recall(earlier: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        own, starts = row
        in_block = earlier * ~starts * (1 - 1 / block_length)
        return in_block + own, in_block

    by_blocks = 1 + 2 * count @ lax.scan(recall, jnp.zeros(()), (count, season_starts))[1] / (count @ count)
    rho = jnp.clip(count[1:] @ (count[:-1] * ~season_starts[1:]) / (count @ count), 0, 0.97)
    return jnp.sqrt(jnp.nan_to_num(jnp.maximum(by_blocks, (1 + rho) / (1 - rho)), nan=1))


def _steadied(curves: Array) -> Array:
    """On this scale a share of n trials has a standard deviation near 1 / (2√n), however small it is."""
    return curves.at[..., :-_LEVELS].set(jnp.arcsin(jnp.sqrt(jnp.clip(curves[..., :-_LEVELS], 0, 1))))


def _unsteadied(curves: Array) -> Array:
    return curves.at[:-_LEVELS].set(jnp.sin(jnp.clip(curves[:-_LEVELS], 0, np.pi / 2)) ** 2)


def _mean_of_model(group: GroupSummaries) -> Summary:
    return jax.tree.map(lambda part: part.mean(axis=0), group.model)


def _gaps(group: GroupSummaries) -> tuple[Array, Array, Array]:
    """The arguments of `global_envelope`."""
    centre, widening = _steadied(_mean_of_model(group).curves()), group.widening
    sites, is_judged = len(centre) - 3 * _LEVELS, np.ones(len(centre), bool)
    _, of_all, by_number, _ = curve_slices(sites)
    is_judged[of_all] = is_judged[by_number] = sites > 2  # At two sites these repeat the curve of pairs.
    observed, simulated = (
        jnp.where(is_judged, _steadied(part.curves()) - centre, jnp.nan) for part in (group.data, group.null)
    )
    # That one site exceeds, given that one does, is certain.
    least = jnp.pad(0.5 / jnp.sqrt(group.data.trials), (0, _LEVELS)).at[by_number.start].set(0)
    return observed, widening * simulated, widening * least


def judge(groups: Sequence[GroupSummaries]) -> list[Judgement]:
    """One test of all the groups' curves. The bands lie about the data, so a miss is the model's leaving one."""
    gaps = [_gaps(group) for group in groups]
    observed, simulated, least = (jnp.concatenate(parts, axis=-1) for parts in zip(*gaps, strict=True))
    envelope, ends = global_envelope(observed, simulated, least, LEVEL), np.cumsum([len(gap[0]) for gap in gaps[:-1]])
    found = []
    for group, p_values, reach in zip(groups, *(jnp.split(part, ends.tolist()) for part in envelope), strict=True):
        data, model = group.data.curves(), _mean_of_model(group)
        low, high = (_unsteadied(_steadied(data) + side * reach) for side in (-1, 1))
        ratio = (model.curves() / data).at[-_LEVELS:].set(model.beyond / group.data.beyond)
        found.append(Judgement(data, model.curves(), low, high, ratio, p_values))
    return found
