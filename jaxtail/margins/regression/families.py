"""Each value's log-likelihood, with two derivatives in its linear predictors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

# Under this shape the likelihood has no bound.
_LEAST_SHAPE = -1.0


class Terms(NamedTuple):
    loglik: np.ndarray
    scores: np.ndarray  # (values, predictors)
    information: np.ndarray  # (values, predictors, predictors)
    usual: np.ndarray  # what that is on average, which a site that fits badly does not distort


# From (predictors, values). None outside the support.
Family = Callable[[np.ndarray], Terms | None]


def _one_predictor(loglik: np.ndarray, score: np.ndarray, information: np.ndarray, usual: Any = None) -> Terms:
    return Terms(
        loglik, score[:, None], *(x[:, None, None] for x in (information, information if usual is None else usual))
    )


def logistic(exceeds: np.ndarray) -> Family:
    def terms(odds: np.ndarray) -> Terms:
        chance = scipy.special.expit(odds[0])
        return _one_predictor(exceeds * odds[0] - np.logaddexp(0, odds[0]), exceeds - chance, chance * (1 - chance))

    return terms


def check_loss(values: np.ndarray, quantile: float, units: np.ndarray, width: float) -> Family:
    """That of quantile regression, in the `units` of each value's tail, its corner rounded over `width` of them."""

    def terms(level: np.ndarray) -> Terms:
        excess = (values - level[0]) / units
        above = scipy.special.expit(excess / width)
        loss = (quantile - 1) * excess + width * np.logaddexp(0, excess / width)
        bend = above * (1 - above) / width + 1e-3 * (1 - quantile)
        return _one_predictor(-loss, (above + quantile - 1) / units, bend / units**2, bend.mean() / units**2)

    return terms


def log_ratio(a: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log(1 + a) / a and its two derivatives."""
    is_small, series = np.abs(a) < 0.02, np.polynomial.Polynomial((-1.0) ** np.arange(10) / np.arange(1, 11))
    away, small = np.where(is_small, 1, a), a[is_small]
    value = np.log1p(away) / away
    slope = (1 / (1 + away) - value) / away
    found = value, slope, (-1 / (1 + away) ** 2 - 2 * slope) / away
    for order, part in enumerate(found):
        part[is_small] = series.deriv(order)(small)
    return found


def extreme_value(values: np.ndarray, is_gev: bool, on_log_scale: bool) -> Family:
    """The predictors are the location, for a GEV only; the scale or its log; and the shape."""

    def terms(predictors: np.ndarray) -> Terms | None:
        location, shape = predictors[0] * is_gev, predictors[-1]
        scale = np.exp(predictors[-2].clip(-300, 300)) if on_log_scale else predictors[-2]
        if scale.min() <= 0 or shape.min() <= _LEAST_SHAPE or (shape * (z := (values - location) / scale)).min() <= -1:
            return None
        (ratio, slope, bend), by_z = log_ratio(shape * z), 1 / (1 + shape * z)
        y, by_shape = z * ratio, z * z * slope
        if y.min() < -300:
            return None
        rest = np.exp(-y) * is_gev
        by_y = rest - 1 - shape
        f_z, f_zz = by_y * by_z, -(rest + by_y * shape) * by_z**2
        f_zk = -(rest * by_shape + by_y * z * by_z + 1) * by_z
        f_kk = by_y * z**3 * bend - (rest * by_shape + 2) * by_shape
        # In the location over the scale, the scale over itself, and the shape.
        scores = np.array([-f_z, -1 - z * f_z, by_y * by_shape - y])
        cross, in_scale = f_z + z * f_zz, 1 + z * (2 * f_z + z * f_zz) + on_log_scale * scores[1]
        hessian = np.array([[f_zz, cross, -f_zk], [cross, in_scale, -z * f_zk], [-f_zk, -z * f_zk, f_kk]])
        units, used = np.array([1 / scale, scale ** (on_log_scale - 1.0), np.ones_like(z)]), slice(1 - is_gev, None)
        both = hessian, hessian.mean(axis=2, keepdims=True)
        matrices = (-(each * units * units[:, None])[used, used].transpose(2, 0, 1) for each in both)
        return Terms(-np.log(scale) - (1 + shape) * y - rest, (scores * units)[used].T, *matrices)

    return terms
