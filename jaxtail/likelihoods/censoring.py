"""From uniform-scale data to the distinct censored rows of a likelihood."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import require_known
from jaxtail.integration.integrand import Events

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
    lowest = (u == jnp.nanmin(u, axis=1, keepdims=True)) & (exact == seen).all(axis=1, keepdims=True)
    return lowest & (lowest.sum(axis=1, keepdims=True) >= 3) & (jnp.cumsum(lowest, axis=1) > 1)


@partial(jax.jit, static_argnums=(2, 3))
def censor(u: Array, threshold: Array, censoring: str, singular_at_ties: bool, kinds: Any = 0) -> CensoredRows:
    """Rows with no exceedance and the same missing sites are one term, counted that many times.

    If the rows have different models, `kinds` has a whole number for each, which those with the same model share.
    """
    require_known("censoring", censoring, SCHEMES)
    rows, sites = u.shape
    seen = ~jnp.isnan(u)
    exceeds = u > threshold
    extreme = exceeds.any(axis=1)
    exact = exceeds if censoring == "partial" else seen & extreme[:, None]

    # Two patterns share a 62-bit fingerprint with probability 2e-19.
    fingerprint = (jnp.sum(seen * np.random.default_rng(0).integers(2**62, size=sites), axis=1) + kinds) % 2**62
    label = jnp.where(extreme, -1 - jnp.arange(rows), fingerprint)
    order = jnp.argsort(label)
    source = order[jnp.searchsorted(label[order], label)]
    counts = jnp.zeros(rows).at[source].add(seen.any(axis=1))
    above = _tied_lowest(u, exact, seen) & singular_at_ties
    return CensoredRows(Events(jnp.where(exact, u, threshold), exact & ~above, above, seen), counts, source)


def starting_blocks(counts: Array) -> Array:
    """Relative numbers of points before any error is measured. A term's error grows with its count."""
    return jnp.where(counts > 0, jnp.maximum(QUIET_SHARE * counts, 1), 0)
