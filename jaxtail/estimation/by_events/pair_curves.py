"""A pair's χ against its correlation, for the model with local scales and so for `hw` and the Gaussian copula.

W is cut into cells, whose probabilities come from Plackett's integral. Given the cell, the chance that R is high enough
at both sites is Hüsler and Reiss's.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri_exp

from jaxtail.estimation.by_events.record import level_weights
from jaxtail.models.mixtures.huser_wadsworth import ExponentialSum

# Inverse hyperbolic tangents of the correlation, on which scale an estimate's noise is about even.
NODES = np.arange(-10, 31) / 8
_EDGES = np.r_[np.arange(0, 8, 1 / 8), np.arange(8, 15.1, 1 / 4)]
_MIDDLES = _EDGES + np.diff(_EDGES, append=_EDGES[-1] + 1) / 2
# The roots of half the semivariogram.
_SEPARATIONS = np.array([0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.5, 2, 2.7, 4, 20]) + 1e-4


@cache
def _cells() -> np.ndarray:
    """(nodes, cells · cells): the probabilities of both sites' W."""
    z = np.r_[-8, -ndtri_exp(-_EDGES[1:])]
    arcs = np.arcsin(np.tanh(NODES))
    points, weights = np.polynomial.legendre.leggauss(5)
    sines = np.sin((arcs[1:] + arcs[:-1])[:, None] / 2 + np.diff(arcs)[:, None] / 2 * points)[..., None, None]
    densities = np.exp(-((z[:, None] - z) ** 2) / (2 * (1 - sines**2)) - z[:, None] * z / (1 + sines))
    steps = np.einsum("n,p,npij->nij", np.diff(arcs) / (4 * np.pi), weights, densities)
    gains = np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])
    survival = gains - gains[NODES == 0] + np.outer(ndtr(-z), ndtr(-z))
    return np.diff(np.diff(survival, axis=1, append=0), axis=2, append=0).clip(0).reshape(len(NODES), -1)


@lru_cache(4096)
def _table(delta: float, rate: float, is_local: bool) -> np.ndarray:
    """(nodes, separations)."""
    scale_weight = max(delta, 1e-6)
    level = ExponentialSum(scale_weight).tabulated_level()(-np.log(rate))  # type: ignore[arg-type]
    needed = np.maximum(level - (1 - delta) * _MIDDLES, 0) / scale_weight
    above = np.exp(-np.minimum(needed, 300))
    both = np.minimum(above[:, None], above)[None]
    if is_local:
        rates = -np.log1p(-above.clip(max=1 - 1e-12))
        gaps = np.log(rates)[:, None] - np.log(rates)
        apart = _SEPARATIONS[:, None, None]
        halves = rates[:, None] * ndtr(apart + gaps / (2 * apart))
        both = above[:, None] + above + np.expm1(-halves - halves.transpose(0, 2, 1))
    return _cells() @ both.reshape(len(both), -1).T / (-np.diff(np.exp(-_EDGES), append=0) @ above)


def chi_curve(delta: float, sigma2: float, rates: np.ndarray) -> np.ndarray:
    """At `NODES`, and averaged over the levels as `pair_chi` is."""
    is_local = sigma2 > 0 and delta > 0
    table = np.tensordot(level_weights(rates), [_table(delta, float(rate), is_local) for rate in rates], 1)
    if not is_local:
        return table[:, 0]
    separations = np.sqrt(sigma2 * (1 - np.tanh(NODES)) / 2).clip(_SEPARATIONS[0], _SEPARATIONS[-1])
    return np.maximum.accumulate(np.diag(PchipInterpolator(_SEPARATIONS, table, axis=1)(separations)))
