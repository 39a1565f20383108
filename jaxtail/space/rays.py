"""A measure of dependence against distance, in every direction."""

from typing import Any

import numpy as np

_LAGS = 80


def rays(longest: float, dimensions: int) -> tuple[np.ndarray, Any]:
    """Distances for a curve, and the offsets at those distances in many directions."""
    lags, angles = np.linspace(0.01, 1, _LAGS) ** 2 * longest, np.linspace(0, np.pi, 36, endpoint=False)
    ways = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimensions]
    return lags, (ways[:, None] * lags[:, None]).reshape(-1, dimensions)


def directional_curves(values: np.ndarray) -> dict[str, np.ndarray]:
    """From a measure that grows as dependence fades, at the offsets of `rays`."""
    curves = values.reshape(-1, _LAGS)
    if np.ptp(curves, axis=0).max() < 1e-6:
        return {"fitted": curves[0]}
    return {"fitted, strongest direction": curves.min(axis=0), "fitted, weakest": curves.max(axis=0)}
