"""From a generator's scores to hazards, so that its storms pass each level as often as the margins say.

A hazard is −log of the chance that a row passes a value, which is what the margins turn into the data's units.
"""

from typing import Any

import numpy as np

from jaxtail.margins.storm_lengths import StormLengths
from jaxtail.numerics.arrays import tabled
from jaxtail.temporal.generator import WeatherGenerator
from jaxtail.temporal.measures import storm_peaks_of

_STEPS_PER_SCORE = 32
_SCORES = np.arange(-5 * _STEPS_PER_SCORE, 8 * _STEPS_PER_SCORE) / _STEPS_PER_SCORE
# Beyond each site's largest so many storms all the sites share one curve, as far as they have a few in all.
_OWN_STORMS = 100
_FEWEST_POOLED = 12
_KNOTS = 8


def _log_storms(peaks: list[np.ndarray]) -> np.ndarray:
    """(sites, `_SCORES`): the log of the number of storms over each score, smoothed where there are few."""
    top = min(_OWN_STORMS, *(len(own) // 2 for own in peaks))
    anchors = np.array([own[top] for own in peaks])[:, None]
    pooled = np.sort(np.array([own[:top] for own in peaks]) - anchors, axis=None)[::-1]
    ranks = np.geomspace(len(pooled), _FEWEST_POOLED, _KNOTS).astype(int)
    knots = pooled[ranks - 1]
    excesses = _SCORES - anchors
    beyond = (excesses - knots[-1]).clip(0)
    # Further out the curve goes on at its last pace, and bends as a normal tail does.
    pace = 1 / np.mean(pooled[: 3 * _FEWEST_POOLED] - pooled[min(3 * _FEWEST_POOLED, len(pooled) - 1)])
    smooth = np.interp(excesses, knots, np.log(ranks / len(peaks))) - pace * beyond - beyond**2 / 2
    counts = np.array([len(own) - np.searchsorted(own[::-1], _SCORES) for own in peaks])
    return np.where(excesses > 0, smooth, np.log(counts.clip(top)))


def _of_member(
    scores: np.ndarray, is_own: np.ndarray, generator: WeatherGenerator, lengths: StormLengths
) -> np.ndarray:
    """(sites, `_SCORES`), from the marked years of a long run of (years, rows, sites) scores.

    Over the level of one storm a year it matches the number of storms, and in the bulk the number of rows. The two
    differ a little, as the generator's storms need not last just as long as the margins take them to.
    """
    _, rows, sites = scores.shape
    years = is_own.sum()
    count = years * rows
    peaks = []
    by_rows = np.empty((sites, len(_SCORES)))
    for site in range(sites):
        series = scores[is_own, :, site]
        peaks.append(storm_peaks_of(series, generator.gap, generator.grid))
        series = np.sort(series, axis=None)
        by_rows[site] = -np.log1p(-(np.searchsorted(series, _SCORES.astype("f4")) + 0.5) / (count + 1))
    log_storms = _log_storms(peaks)
    by_storms = -lengths.log_rows(log_storms.T - np.log(count)).T
    is_rare = log_storms < np.log(np.minimum(years, [len(own) / 3 for own in peaks]))[:, None]
    edge = np.arange(sites), is_rare.argmax(axis=1)
    stretch = (by_storms[edge] / by_rows[edge] - 1).clip(-0.5) / by_rows[edge]
    table = np.where(is_rare, by_storms, by_rows * (1 + stretch[:, None] * by_rows))
    return np.maximum.accumulate(table, axis=1).astype("f4")


def hazard_table(
    scores: np.ndarray, members: np.ndarray, generator: WeatherGenerator, lengths: StormLengths
) -> np.ndarray:
    """(members, sites, `_SCORES`). With one for all, the member with the longer tail would own the far tail."""
    return np.array([_of_member(scores, members == member, generator, lengths) for member in range(members.max() + 1)])


def hazards_of(scores: Any, members: Any, table: Any) -> Any:
    """For (years, rows, sites) scores and the member that made each year, in NumPy or JAX."""
    sites = table.shape[1]
    position = (scores - float(_SCORES[0])).clip(0) * _STEPS_PER_SCORE
    return tabled(table.reshape(-1, len(_SCORES)), members[:, None, None] * sites + np.arange(sites), position)
