"""A record as normal scores, in which tied values such as dry days are put in a likely order."""

import numpy as np
import pandas as pd
import scipy

_SWEEPS = 5
# A tie of under this share of a site's values is broken at random.
_WIDE_TIE = 0.005
_EDGE = 1e-12
_RIDGE = 1e-3


def _redraw(rng: np.random.Generator, scores: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """One sweep of Gibbs's sampler, given the rest of the row and the rows beside it. The bounds are chances."""
    count = scores.shape[1]
    beside = np.hstack([np.roll(scores, 1, axis=0), np.roll(scores, -1, axis=0)])
    precision = np.linalg.inv(np.cov(np.hstack([scores, beside]).T) + _RIDGE * np.eye(3 * count))
    pull = beside @ precision[count:, :count]
    for site in range(count):
        rows = np.flatnonzero(upper[:, site] - lower[:, site] > _WIDE_TIE)
        deviation = precision[site, site] ** -0.5
        mean = scores[rows, site] - ((scores @ precision[site, :count])[rows] + pull[rows, site]) * deviation**2
        ends = scipy.special.ndtri([lower[rows, site], upper[rows, site]])
        chances = rng.uniform(*scipy.special.ndtr((ends - mean) / deviation)).clip(_EDGE, 1 - _EDGE)
        scores[rows, site] = np.clip(mean + deviation * scipy.special.ndtri(chances), *ends)


def normal_scores(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Of each site's ranks among all its (years, rows, sites) values. NaN stays NaN."""
    table = pd.DataFrame(values.reshape(-1, values.shape[2]))
    size = table.count().to_numpy() + 1
    lower = (table.rank(method="min").to_numpy() - 0.5) / size
    upper = (table.rank(method="max").to_numpy() + 0.5) / size
    has_ties = (upper - lower > _WIDE_TIE).any()
    lower = np.nan_to_num(lower, nan=_EDGE)
    upper = np.nan_to_num(upper, nan=1 - _EDGE)
    scores = scipy.special.ndtri(rng.uniform(lower, upper))
    for _ in range(_SWEEPS * has_ties):
        _redraw(rng, scores, lower, upper)
    ranks = pd.DataFrame(scores).where(table.notna()).rank().to_numpy()
    return scipy.special.ndtri(ranks / size).reshape(values.shape)
