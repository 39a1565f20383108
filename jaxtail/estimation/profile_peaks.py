"""Local maxima of a coarse profile likelihood."""

from typing import NamedTuple, Self

import numpy as np
from jax import Array

from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import take

MAX_PEAKS = 3


class Points(NamedTuple):
    values: Array  # (points, parameters)
    loglik: Array  # −inf where there is no point
    slope: Array  # along the profiled parameter

    @classmethod
    def blank(cls, count: int, values: Array) -> Self:
        xp = namespace(values)
        return cls(xp.tile(values, (count, 1)), xp.full(count, -np.inf), xp.zeros(count))


def find_peaks(profile: Points) -> Points:
    """The highest points that are local maxima, or that flank a change of slope from rising to falling."""
    xp = namespace(profile.loglik)
    loglik = profile.loglik
    padded = xp.pad(loglik, 1, constant_values=-np.inf)
    before = padded[:-2]
    after = padded[2:]
    turns = xp.pad((profile.slope[1:-1] > 0) & (profile.slope[2:] < 0), (min(len(loglik), 2), 1))
    peak = ((loglik >= before) & ((loglik >= after) | turns[:-1])) | ((loglik >= after) & turns[1:])
    heights = xp.pad(xp.where(peak, loglik, -np.inf), (0, MAX_PEAKS), constant_values=-np.inf)
    best = xp.argsort(-heights, stable=True)[:MAX_PEAKS]
    return take(profile, xp.minimum(best, len(loglik) - 1))._replace(loglik=heights[best])


def distinct_peaks(peaks: Points, profile: Points, profiled: Array) -> Array:
    """Marks the peaks that a dip in the profile separates from every higher one."""
    xp = namespace(peaks.loglik)
    position = peaks.values @ profiled
    grid = profile.values @ profiled
    between = (grid - position[:, None, None]) * (grid - position[:, None]) < 0
    dips = (between & (profile.loglik < peaks.loglik[:, None, None])).any(axis=-1)
    apart = dips & (xp.abs(position[:, None] - position) > 0.02)
    return xp.isfinite(peaks.loglik) & (apart | (peaks.loglik[:, None] >= peaks.loglik)).all(axis=1)
