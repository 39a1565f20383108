"""What a network sees of a record: how often its extremes coincide, at rising levels. In NumPy or JAX.

Values under the threshold count only as being under it. Each summary is the log odds of a share, so it means much the
same whatever the numbers of rows, sites and gaps. Whatever is counted for pairs is a product of two matrices.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxtail.numerics.arrays import namespace, only_needed

LEVELS = 7
# The highest level leaves a site so many values, but no more than this share of those over the threshold.
_TOP_COUNT = 2.5
_TOP_SHARE = 0.25
# One site of a pair is over the first of these levels. Is the other over the second?
_COINCIDENCES = (*((level, level) for level in range(LEVELS)), (1, 0), (2, 0), (4, 0), (3, 1), (4, 2), (6, 2), (6, 4))
# Both are over a level. How far apart are they? Waves measure that, each three times as short as the one before.
_LEVEL_AND_WAVE = ((0, 0), (0, 1), (0, 2), (0, 3), (2, 0), (2, 1), (2, 2), (4, 1))
_WAVES = 4
_LOWEST_FREQUENCY = 0.7
# Of so many sites picked at random, are all over a level, or is any?
_ALL_OF = (3, 6, 12)
_ANY_OF = (4, 12)
# The mean excess of a row's sites, as a share of each level.
_SHARE_OF_LEVEL = 0.7


class Excesses(NamedTuple):
    """A record, censored at its threshold."""

    heights: Any  # (rows, sites): the excess over the threshold on the exponential scale, and otherwise 0
    seen: Any  # (rows, sites): 1, or 0 where missing
    levels: Any  # (LEVELS,): evenly spaced heights, from 0

    def over(self, level: int) -> Any:
        return (self.heights > self.levels[level]).astype(np.float32)

    def waves(self) -> list[tuple[Any, Any]]:
        """The cosine and sine of the heights at each frequency. Tripling an angle is far quicker than a new sine."""
        xp = namespace(self.heights)
        found = [(xp.cos(_LOWEST_FREQUENCY * self.heights), xp.sin(_LOWEST_FREQUENCY * self.heights))]
        while len(found) < _WAVES:
            cos, sin = found[-1]
            found.append((cos * (4 * cos * cos - 3), sin * (3 - 4 * sin * sin)))
        return found

    def extreme_rows(self) -> "Excesses":
        """NumPy drops the rows in which nothing exceeds. They add nothing to a summary of single rows."""
        heights, seen = only_needed(self.heights.max(axis=1) > 0, self.heights, self.seen)
        return Excesses(heights, seen, self.levels)


class PairCounts(NamedTuple):
    """Two arrays of (summaries, sites, sites), whose ratios are shares."""

    hits: Any
    trials: Any

    def pooled(self, groups: Any) -> Any:
        """(groups, summaries), for the (groups, sites, sites) weights of the pairs in each group."""
        weights = groups.reshape(len(groups), -1).astype(np.float32)
        hits, trials = (weights @ part.reshape(len(part), -1).T for part in self)
        return _log_odds(hits, trials)


def _log_odds(hits: Any, trials: Any) -> Any:
    xp = namespace(hits)
    return xp.log((xp.maximum(hits, 0) + 0.5) / (xp.maximum(trials - hits, 0) + 0.5))


def excesses_of(u: Any, threshold: Any, rows: Any) -> Excesses:
    """From (rows, sites) uniform values. The levels suit sites that have so many `rows` of data."""
    xp = namespace(u)
    is_over = u > threshold
    survival = xp.where(is_over, (1 - u) / (1 - threshold), 1).astype(np.float32)
    top = xp.log(xp.maximum(rows * (1 - threshold) / _TOP_COUNT, 1 / _TOP_SHARE))
    levels = (top * np.linspace(0, 1, LEVELS)).astype(np.float32)
    return Excesses(-xp.log(xp.maximum(survival, 1e-12)), (~xp.isnan(u)).astype(np.float32), levels)


def pair_counts(first: Excesses, second: Excesses) -> PairCounts:
    """Each site of one record against each site of another, which is the same record or a lag of it."""
    xp = namespace(first.heights)
    ours = [first.over(level) for level in range(LEVELS)]
    theirs = ours if second is first else [second.over(level) for level in range(LEVELS)]
    alone = [over.T @ second.seen for over in ours]
    together = {(high, low): ours[high].T @ theirs[low] for high, low in _COINCIDENCES}
    hits = list(together.values())
    trials = [alone[high] for high, _ in together]
    our_waves = first.waves()
    their_waves = our_waves if second is first else second.waves()
    for level, wave in _LEVEL_AND_WAVE:
        cos, sin = (
            (ours[level] * x).T @ (theirs[level] * y) for x, y in zip(our_waves[wave], their_waves[wave], strict=True)
        )
        # The sum of sin²(frequency × difference / 2) over the rows in which both are over.
        hits.append((together[level, level] - cos - sin) / 2)
        trials.append(together[level, level])
    return PairCounts(xp.stack(hits), xp.stack(trials))


@cache
def _chances_of_picks(sites: int) -> np.ndarray:
    """Row `seen` × (sites + 1) + `over` has the chance that one pick is over, then all of some, then any of some."""
    seen, over = np.divmod(np.arange((sites + 1) ** 2), sites + 1)

    def all_among(count: np.ndarray, picks: int) -> np.ndarray:
        factors = [np.where(seen > j, (count - j) / np.maximum(seen - j, 1), 1) for j in range(picks)]
        return np.prod(np.clip(factors, 0, 1), axis=0)

    of_all = [all_among(over, picks) * (seen > 0) for picks in (1, *_ALL_OF)]
    of_any = [(1 - all_among(seen - over, picks)) / np.clip(seen, 1, picks) for picks in _ANY_OF]
    return np.column_stack([*of_all, *of_any]).astype(np.float32)


def row_summaries(record: Excesses) -> Any:
    """How many sites exceed together, and how even the rows with the greatest mean are."""
    xp = namespace(record.heights)
    sites = record.heights.shape[1]
    every_site = np.ones(sites, np.float32)
    every_row = xp.ones(len(record.heights), np.float32)
    seen = record.seen @ every_site
    table = xp.asarray(_chances_of_picks(sites))
    places = [(seen * (sites + 1) + record.over(level) @ every_site).astype(np.int32) for level in range(LEVELS)]
    sums = xp.stack([every_row @ table[place] for place in places])
    of_picks = _log_odds(sites * sums[:, 1:], sites * sums[:, :1])

    mean = record.heights @ every_site / xp.maximum(seen, 1)
    variance = xp.maximum(record.heights**2 @ every_site / xp.maximum(seen, 1) - mean**2, 0)
    is_high = (mean > _SHARE_OF_LEVEL * record.levels[1:, None]).astype(np.float32)
    counts = is_high @ every_row
    how_many = xp.log((counts + 0.5) / (sums[1:, 0] + 0.5))
    how_even = xp.log((is_high @ xp.sqrt(variance) + 0.25) / (counts + 0.5))
    return xp.concatenate([of_picks.ravel(), how_many, how_even])


def exceedance_counts(record: Excesses) -> Any:
    """The log of the number of values over each level. It says something only if the margins are known."""
    xp = namespace(record.heights)
    return xp.log(xp.stack([record.over(level).sum() for level in range(LEVELS)]) + 0.5)


def autocorrelations(record: Excesses, level: int, lags: tuple[int, ...]) -> Any:
    """Those of the number of sites over a level, less the number that the row's gaps lead one to expect."""
    xp = namespace(record.heights)
    every_site = np.ones(record.heights.shape[1], np.float32)
    counts = record.over(level) @ every_site
    seen = record.seen @ every_site
    surplus = counts - seen * counts.sum() / seen.sum()
    return xp.stack([surplus[lag:] @ surplus[:-lag] for lag in lags]) / (surplus @ surplus + 1e-6)


def ranked_groups(keys: Any, edges: tuple[float, ...]) -> Any:
    """(groups, sites, sites): the pairs in order of their (sites, sites) keys, cut at these shares of their number.

    A pair that a cut falls within belongs in part to both sides, so no group is empty even with two sites.
    """
    xp = namespace(keys)
    sites = len(keys)
    first, second = np.triu_indices(sites, 1)
    places = np.zeros((sites, sites), int)
    places[first, second] = places[second, first] = np.arange(len(first))
    ranks = xp.argsort(xp.argsort(keys[first, second], stable=True))[places]
    cuts = np.array(edges)[:, None, None] * len(first)
    overlaps = xp.minimum(ranks + 1, cuts[1:]) - xp.maximum(ranks, cuts[:-1])
    return xp.maximum(overlaps, 0) * (1 - np.eye(sites))
