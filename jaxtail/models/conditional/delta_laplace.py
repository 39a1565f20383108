"""The law with mean 0, variance 1 and a density ∝ exp(−|z / k|^shape), to and from the normal scale.

Its distribution function has no quick derivative in the shape, so both ways are tables, for NumPy or JAX.
"""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from jax.scipy.special import gammaln

SHAPES = np.linspace(0.5, 2.5, 41)
_NORMAL_VALUES = np.linspace(-7, 7, 281)
_ARCS = np.linspace(-4, 4, 401)


@cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Quantiles at `_NORMAL_VALUES`, and normal quantiles at the sinh of `_ARCS`."""
    power = 1 / SHAPES[:, None]
    k = np.exp((scipy.special.gammaln(power) - scipy.special.gammaln(3 * power)) / 2)
    both_tails = 2 * scipy.special.ndtr(-np.abs(_NORMAL_VALUES))
    quantiles = np.sign(_NORMAL_VALUES) * k * scipy.special.gammainccinv(power, both_tails) ** power
    beyond = scipy.special.gammaincc(power, (np.abs(np.sinh(_ARCS)) / k) ** (1 / power)) / 2
    return quantiles, -np.sign(_ARCS) * scipy.special.ndtri(beyond.clip(1e-300))


def _look_up(table: np.ndarray, grid: np.ndarray, shape: Any, x: Any) -> Any:
    xp = x.__array_namespace__()

    def cell(nodes: np.ndarray, at: Any) -> tuple[Any, Any]:
        place = xp.clip((at - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1.001)
        return place.astype(int), place % 1

    row, down = cell(SHAPES, shape)
    column, across = cell(grid, x)
    flat = xp.asarray(table.ravel())
    corner = row * len(grid) + column
    upper, lower = (flat[at] + across * (flat[at + 1] - flat[at]) for at in (corner, corner + len(grid)))
    return upper + down * (lower - upper)


def from_normal(normal_value: Any, shape: Any) -> Any:
    return _look_up(_tables()[0], _NORMAL_VALUES, shape, normal_value)


def to_normal(z: Array, shape: Array) -> Array:
    return _look_up(_tables()[1], _ARCS, shape, jnp.arcsinh(z))


def log_pdf(z: Array, shape: Array) -> Array:
    log_gamma = gammaln(1 / shape)
    log_k = (log_gamma - gammaln(3 / shape)) / 2
    return jnp.log(shape / 2) - log_k - log_gamma - jnp.exp(shape * (jnp.log(z**2 + 1e-8) / 2 - log_k))
