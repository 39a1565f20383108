"""The empirical survival tail function (3.2) of Lalancette et al., and its exact integrals over rectangles."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtail.margins.ranks import rank_transform

FEWEST_JOINT = 10
# A tie at a site's lowest value that holds this share of its rows, as dry days do, ends its usable ranks.
_BIG_TIE = 0.01


def empirical_survival_tail(values: ArrayLike, x: ArrayLike, y: ArrayLike, k: ArrayLike) -> Array:
    """Estimate the shape c(x, y) of a pair's joint tail, with no model.

    This is Q̂(kx / n, ky / n) / Q̂(k / n, k / n), the estimate (3.4) of Lalancette, Engelke and Volgushev (2021). It
    counts the rows that are among the first site's kx highest and the second's ky highest.

    Args:
        values: (times, 2), in any units.
        x: The first site's multiples of `k`, of any shape.
        y: The second site's, which broadcast with `x`.
        k: Each site's number of exceedances at x = y = 1.

    Returns:
        The counts over the count at x = y = 1, with the shape of `x` and `y`. They are not finite if that count is 0.
    """
    u = rank_transform(values)
    first, second = ((1 - u) * (len(u) + 1) - 1e-6).T / jnp.asarray(k)
    inside = (first <= jnp.asarray(x)[..., None]) & (second <= jnp.asarray(y)[..., None])
    return inside.sum(axis=-1) / jnp.sum((first <= 1) & (second <= 1))


class Ranks(NamedTuple):
    descending: np.ndarray  # (sites, rows): average ranks as if no row were missing, and inf where one is
    usable: np.ndarray  # the rank at which each site's big lowest tie begins

    @classmethod
    def of(cls, u: np.ndarray) -> "Ranks":
        lowest = np.sum(u == np.nanmin(u, axis=0), axis=0) / np.sum(~np.isnan(u), axis=0)
        descending = np.nan_to_num(np.round((1 - u) * (len(u) + 1), 6), nan=np.inf)
        usable = np.where(lowest >= max(_BIG_TIE, 2 / len(u)), len(u) * (1 - lowest), np.inf)
        return cls(np.ascontiguousarray(descending.T, np.float32), usable)


class PairCount(NamedTuple):
    k: float
    joint: int
    status: str


def choose_k(ranks: Ranks, pair: np.ndarray, m: int | None, k: int | None) -> PairCount:
    """k as given, or the least that leaves m joint exceedances."""
    larger = np.maximum(ranks.descending[pair[0]], ranks.descending[pair[1]])
    level = float(k if m is None else np.partition(larger, m - 1)[m - 1])  # type: ignore[arg-type]
    joint = int(np.count_nonzero(larger <= min(level, len(larger) + 1)))
    if joint < max(FEWEST_JOINT, m or 0):
        return PairCount(level, joint, "too few joint exceedances")
    return PairCount(level, joint, "reaches tied values" if level > ranks.usable[pair].min() else "ok")


def areas(ranks: Ranks, pair: np.ndarray, k: float, rectangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that count, and the part of each rectangle in which they do, (rectangles, rows)."""
    first, second = ranks.descending[pair[0]], ranks.descending[pair[1]]
    rows = np.flatnonzero(np.maximum(first, second) < k * rectangles.max())
    return rows, covered(first[rows] / np.float32(k), second[rows] / np.float32(k), rectangles.astype(np.float32))


def covered(first: Any, second: Any, rectangles: Any) -> Any:
    """The area of each rectangle that lies beyond each point, (rectangles, points), in NumPy or JAX."""
    x0, x1, y0, y1 = rectangles.T[:, :, None]
    return (x1 - first).clip(0, x1 - x0) * (y1 - second).clip(0, y1 - y0)
