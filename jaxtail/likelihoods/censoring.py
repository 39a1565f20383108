"""From uniform-scale data to the distinct censored rows of a likelihood."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtail.errors import require_known
from jaxtail.integration.integrand import Events
from jaxtail.numerics.arrays import namespace, sum_by_bin

SCHEMES = ("partial", "joint")
# With no more than this points are cheap and their error falls fast, so a fit asks for more digits than float32 has.
FEW_SITES = 3
# A row with no exceedance needs this share of the points that one with some does.
QUIET_SHARE = 1 / 8


class CensoredRows(NamedTuple):
    events: Events
    counts: Array  # how many rows each one stands for: 0 for repeats and for rows with no data
    source: Array  # the row that stands for each one


def _tied_lowest(u: Array, exact: Array, seen: Array) -> Array:
    """In uncensored rows whose lowest value three or more sites share, all of those sites but the first.

    The Huser–Wadsworth density can be infinite there, and ranks often tie so in the largest events.
    """
    xp = namespace(u)
    lowest = (u == xp.where(seen, u, np.inf).min(axis=1, keepdims=True)) & (exact == seen).all(axis=1, keepdims=True)
    return lowest & (lowest.sum(axis=1, keepdims=True) >= 3) & (xp.cumsum(lowest, axis=1) > 1)


def censored_rows(u: Array, threshold: Array, censoring: str, singular_at_ties: bool, kinds: Any = 0) -> CensoredRows:
    """Rows with no exceedance and the same missing sites are one term, counted so many times. In NumPy or JAX.

    If the rows have different models, `kinds` has a whole number for each, which those with the same model share.
    """
    require_known("censoring", censoring, SCHEMES)
    xp = namespace(u)
    rows, sites = u.shape
    seen = ~xp.isnan(u)
    exceeds = u > threshold
    extreme = exceeds.any(axis=1)
    exact = exceeds if censoring == "partial" else seen & extreme[:, None]

    # Two patterns share a 62-bit fingerprint with probability 2e-19.
    fingerprint = (xp.sum(seen * np.random.default_rng(0).integers(2**62, size=sites), axis=1) + kinds) % 2**62
    label = xp.where(extreme, -1 - xp.arange(rows), fingerprint)
    order = xp.argsort(label, stable=True)
    source = order[xp.searchsorted(label[order], label)]
    counts = sum_by_bin(source, seen.any(axis=1) * 1.0, rows)
    above = _tied_lowest(u, exact, seen) & singular_at_ties
    return CensoredRows(Events(xp.where(exact, u, threshold), exact & ~above, above, seen), counts, source)


censor = jax.jit(censored_rows, static_argnums=(2, 3))


def starting_blocks(counts: Array) -> Array:
    """Relative numbers of points before any error is measured. A term's error grows with its count."""
    xp = namespace(counts)
    return xp.where(counts > 0, xp.maximum(QUIET_SHARE * counts, 1), 0)
