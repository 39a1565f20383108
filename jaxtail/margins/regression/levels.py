"""The intervals of return levels under margins by formulas."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy

from jaxtail.data.frame import Frame
from jaxtail.margins.marginals import GevMarginals, GpdMarginals

_STEP = 1e-4


def delta_bounds(
    marginals_with: Callable[[np.ndarray, Frame], GevMarginals | GpdMarginals],
    maps: np.ndarray,
    frame: Frame,
    arrays: Mapping[str, np.ndarray],
    rows: np.ndarray,
    level: np.ndarray,
) -> np.ndarray:
    """(2, places): the 95% interval of each `level`, in a year that has so many `rows` at the frame's times.

    It is by the delta method, on the log of the level's height over the location, where its errors are nearly
    symmetric. The level solves R(level, maps) = a constant for the yearly rate R, so its slope in the maps is
    −(∂ log R / ∂ maps) / (∂ log R / ∂ level).
    """
    matrix = frame.design.matrix
    shares = rows / rows.sum()
    marginals = marginals_with(maps, frame)

    def log_rate(moved: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.log(rows @ marginals_with(moved, frame).survival(value) + 1e-300)

    errors = matrix.maps(arrays["root"])
    scatter = arrays["scatter"]
    spreads = np.sqrt(np.sum(errors**2, axis=0) + np.sum(scatter**2, axis=0))
    # A share of each map's own error is the same step in whatever units its covariate has.
    steps = _STEP * spreads
    unit = shares @ marginals.scale
    at_estimate = log_rate(maps, level)
    moves = [steps * axis / 2 for axis in np.eye(maps.shape[1])]
    by_layer = [log_rate(maps + move, level) - log_rate(maps - move, level) for move in moves]
    by_level = (log_rate(maps, level - _STEP * unit) - at_estimate) / (_STEP * unit)
    slopes = np.transpose(by_layer) / np.where(steps > 0, steps, 1) / np.maximum(by_level, 1e-300)[:, None]
    variance = np.sum(np.sum(errors * slopes, axis=2) ** 2, axis=0) + np.sum((slopes @ scatter.T) ** 2, axis=1)

    freedom = arrays["freedom"]
    height = np.maximum(level - shares @ marginals.location, 2 * unit)
    reach = np.minimum(scipy.special.stdtrit(freedom, 0.975) * np.sqrt(variance * (1 + 1 / freedom)) / height, 30)
    return level + height * np.expm1(np.array([-reach, reach]))
