"""Local maxima of a coarse profile likelihood."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.trees import take

MAX_PEAKS = 3


class Points(NamedTuple):
    values: Array  # (points, parameters)
    loglik: Array  # −inf where there is no point
    slope: Array  # along the profiled parameter

    @classmethod
    def blank(cls, count: int, values: Array) -> Self:
        return cls(jnp.tile(values, (count, 1)), jnp.full(count, -jnp.inf), jnp.zeros(count))


def find_peaks(profile: Points) -> Points:
    """The highest points that are local maxima, or that flank a change of slope from rising to falling."""
    loglik = profile.loglik
    padded = jnp.pad(loglik, 1, constant_values=-jnp.inf)
    before = padded[:-2]
    after = padded[2:]
    turns = jnp.pad((profile.slope[1:-1] > 0) & (profile.slope[2:] < 0), (min(len(loglik), 2), 1))
    peak = ((loglik >= before) & ((loglik >= after) | turns[:-1])) | ((loglik >= after) & turns[1:])
    heights = jnp.pad(jnp.where(peak, loglik, -jnp.inf), (0, MAX_PEAKS), constant_values=-jnp.inf)
    best = jnp.argsort(-heights)[:MAX_PEAKS]
    return take(profile, best)._replace(loglik=heights[best])


def distinct_peaks(peaks: Points, profile: Points, profiled: Array) -> Array:
    """Marks the peaks that a dip in the profile separates from every higher one."""
    position = peaks.values @ profiled
    grid = profile.values @ profiled
    between = (grid - position[:, None, None]) * (grid - position[:, None]) < 0
    dips = (between & (profile.loglik < peaks.loglik[:, None, None])).any(axis=-1)
    apart = dips & (jnp.abs(position[:, None] - position) > 0.02)
    return jnp.isfinite(peaks.loglik) & (apart | (peaks.loglik[:, None] >= peaks.loglik)).all(axis=1)
