"""A record as the classifier sees it. Its training and its use both go through here.

The pairs are grouped by how dependent they are, and not by distance, so no coordinates are needed and an uneven field
does no harm.
"""

from typing import NamedTuple

import numpy as np

from jaxtail.neural.summaries import (
    PairCounts,
    autocorrelations,
    excesses_of,
    pair_counts,
    ranked_groups,
    row_summaries,
)

# The largest design that it is trained on. A longer record is read as if it were this long, which errs towards doubt.
MOST_SITES = 20
MOST_ROWS = 40_000
FEWEST_ROWS = 20
# A smaller limit of χ cannot be told from 0, and counts as asymptotic independence.
LEAST_CHI = 0.05
# The threshold leaves a site about so many values, between these quantiles.
_WANTED_EXCEEDANCES = 600
_USUAL = (0.8, 0.95)
# No threshold may leave a site fewer values than this, or a smaller share of them.
_FEWEST_EXCEEDANCES = 8
_LEAST_RATE = 0.005
# A record this short may be of maxima, and needs its upper half.
_SHORT = 200
_FOR_SHORT = 0.5
_STRENGTHS = (0.0, 0.1, 0.3, 0.6, 1.0)
_LEVELS_OF_STRENGTH = 2
_LAGS = (1, 3, 10)
_HIGH_LEVEL = 3


class ClassSummaries(NamedTuple):
    of_record: np.ndarray
    pairs: PairCounts
    strongest: np.ndarray  # (sites, sites): the weights of the tenth of the pairs that are most often extreme together

    def of_groups(self, groups: np.ndarray) -> np.ndarray:
        """A row for each of the (groups, sites, sites) weights of some pairs."""
        return np.column_stack([self.pairs.pooled(groups), np.log(groups.sum(axis=(1, 2)))])


def usual_threshold(rows: float) -> float:
    """For sites that have so many values."""
    if rows < _SHORT:
        return _FOR_SHORT
    return float(np.clip(round(1 - _WANTED_EXCEEDANCES / rows, 2), *_USUAL))


def highest_threshold(rows: float) -> float:
    return 1 - max(_FEWEST_EXCEEDANCES / rows, _LEAST_RATE)


def class_summaries(u: np.ndarray, threshold: float, tie_share: float) -> ClassSummaries:
    """From (rows, sites) ranks with no ties. `tie_share` is the chance that two values in a tail had been tied."""
    sites = u.shape[1]
    seen = np.sum(~np.isnan(u), axis=1)
    length = min(seen.sum() / sites, MOST_ROWS)
    # Of one site's values, the share for which another has a value too.
    overlap = seen @ (seen - 1) / (sites - 1) / seen.sum()
    record = excesses_of(u, threshold, length)
    in_time = np.r_[autocorrelations(record, 0, _LAGS), autocorrelations(record, _HIGH_LEVEL, _LAGS[:2])]
    extreme = record.extreme_rows()
    pairs = pair_counts(extreme, extreme)
    chi = np.sum(pairs.hits[:_LEVELS_OF_STRENGTH] / (pairs.trials[:_LEVELS_OF_STRENGTH] + 1), axis=0)
    groups = ranked_groups(-chi - chi.T, _STRENGTHS)
    design = np.log([length, 1 - threshold, sites, max(overlap, 0.01), tie_share + 0.01])
    of_record = np.r_[design, 1 / sites, in_time, pairs.pooled(groups).ravel(), row_summaries(extreme)]
    return ClassSummaries(of_record.astype(np.float32), pairs, groups[0])
