"""The generalised Pareto (GPD) and generalised extreme-value (GEV) distributions, for NumPy and JAX alike.

Both are functions of one reduced variate, y = log(1 + shape · z) / shape, where z = (x − location) / scale. Under the
GPD, y has a standard exponential distribution, and under the GEV a standard Gumbel one. A positive shape is a heavy
tail. Values and derivatives are exact through shape 0.
"""

from typing import Any

import numpy as np

from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.elementary import exprel, logrel

# Under this shape the Fisher information is infinite, and the usual theory of errors fails.
LEAST_REGULAR_SHAPE = -0.5
_LARGEST_EXPONENT = 600.0
# Under this reduced variate, a GEV's distribution function is 0 in any precision.
_LEAST_GUMBEL = -30.0


@np.errstate(invalid="ignore")
def reduced_variate(excess: Any, scale: Any, shape: Any) -> tuple[Any, Any]:
    """Return y = log(1 + shape · excess / scale) / shape, and where it exists.

    Elsewhere y is 0, so that masking it leaves no NaN in a gradient.
    """
    xp = namespace(excess, scale, shape)
    exists = xp.isfinite(excess) & xp.greater(scale, 0) & (xp.multiply(shape, excess) > xp.negative(scale))
    if xp is not np or not exists.all():
        excess = xp.where(exists, excess, 0.0)
        scale = xp.where(exists, scale, 1.0)
    z = excess / scale
    return z * logrel(shape * z), exists


@np.errstate(invalid="ignore")
def excess_at(reduced: Any, scale: Any, shape: Any) -> Any:
    """The inverse of `reduced_variate`: scale · (exp(shape · y) − 1) / shape. An infinite y gives an end point."""
    xp = namespace(reduced, scale, shape)
    is_end = xp.isinf(reduced)
    finite = xp.where(is_end, 0.0, reduced)
    excess = scale * finite * exprel(xp.minimum(shape * finite, _LARGEST_EXPONENT))
    if xp is np and not is_end.any():
        return excess
    is_bounded = shape * xp.sign(reduced) < 0
    end = xp.where(is_bounded, -scale / xp.where(is_bounded, shape, 1.0), reduced)
    return xp.where(is_end, end, excess)


def reduced_log_density(reduced: Any, scale: Any, shape: Any, is_gev: bool) -> Any:
    """The GPD's log density is −log(scale) − (1 + shape) · y. The GEV's has a further −exp(−y)."""
    xp = namespace(reduced, scale, shape)
    of_gpd = -xp.log(scale) - (1 + shape) * reduced
    return of_gpd - xp.exp(-reduced) if is_gev else of_gpd


@np.errstate(divide="ignore")
def log_complement(log_probability: Any) -> Any:
    """Return log(1 − p) from log p, with a small relative error whether p is near 0 or near 1."""
    xp = namespace(log_probability)
    is_large = log_probability > -np.log(2)
    if_large = xp.log(-xp.expm1(xp.where(is_large, log_probability, -1.0)))
    if_small = xp.log1p(-xp.exp(xp.where(is_large, -1.0, log_probability)))
    return xp.where(is_large, if_large, if_small)


def _log_survival_outside(excess: Any, scale: Any, shape: Any) -> Any:
    """0 under the support, −inf over it, and NaN where the value or the distribution is undefined."""
    xp = namespace(excess, scale, shape)
    is_undefined = xp.isnan(excess) | xp.isnan(shape) | ~xp.greater(scale, 0)
    return xp.where(is_undefined, np.nan, xp.where(xp.less(excess, 0), 0.0, -np.inf))


@np.errstate(over="ignore")
def _log_density(excess: Any, scale: Any, shape: Any, is_gev: bool) -> Any:
    xp = namespace(excess, scale, shape)
    reduced, exists = reduced_variate(excess, scale, shape)
    is_inside = exists if is_gev else exists & xp.greater_equal(excess, 0)
    density = reduced_log_density(reduced, xp.where(exists, scale, 1.0), shape, is_gev)
    return xp.where(is_inside, density, xp.where(xp.isnan(excess), np.nan, -np.inf))


def gpd_log_density(excess: Any, scale: Any, shape: Any) -> Any:
    """It is −inf outside the support or for a scale that is not positive, and NaN for a NaN excess."""
    return _log_density(excess, scale, shape, is_gev=False)


def gpd_log_survival(excess: Any, scale: Any, shape: Any) -> Any:
    """The log of the chance of a larger excess, which is −y. It is 0 under zero, and −inf beyond an upper end."""
    xp = namespace(excess, scale, shape)
    reduced, exists = reduced_variate(excess, scale, shape)
    is_inside = exists & xp.greater_equal(excess, 0)
    return xp.where(is_inside, -reduced, _log_survival_outside(excess, scale, shape))


def gpd_survival(excess: Any, scale: Any, shape: Any) -> Any:
    """The chance of a larger excess."""
    return namespace(excess, scale, shape).exp(gpd_log_survival(excess, scale, shape))


@np.errstate(divide="ignore", invalid="ignore")
def gpd_quantile(probability: Any, scale: Any, shape: Any) -> Any:
    """The excess that is not exceeded with the given probability."""
    xp = namespace(probability, scale, shape)
    probability = xp.asarray(probability, float)
    is_inside = (probability >= 0) & (probability < 1)
    outside = xp.where(probability == 1, np.inf, np.nan)
    reduced = xp.where(is_inside, -xp.log1p(-xp.where(is_inside, probability, 0.0)), outside)
    return excess_at(reduced, scale, shape)


def gev_log_density(x: Any, location: Any, scale: Any, shape: Any) -> Any:
    """It is −inf outside the support or for a scale that is not positive, and NaN for a NaN value."""
    return _log_density(x - location, scale, shape, is_gev=True)


def gev_log_cdf(x: Any, location: Any, scale: Any, shape: Any) -> Any:
    """The log of the chance of a smaller value, −exp(−y). It is −inf under the support, and 0 over it."""
    xp = namespace(x, location, scale, shape)
    reduced, exists = reduced_variate(x - location, scale, shape)
    return xp.where(exists, _gumbel_log_cdf(reduced), xp.where(xp.less(x, location), -np.inf, 0.0))


def _gumbel_log_cdf(reduced: Any) -> Any:
    xp = namespace(reduced)
    return -xp.exp(-xp.maximum(reduced, _LEAST_GUMBEL))


def gev_log_survival(x: Any, location: Any, scale: Any, shape: Any) -> Any:
    """The log of the chance of a larger value, log(1 − exp(−exp(−y)))."""
    xp = namespace(x, location, scale, shape)
    reduced, exists = reduced_variate(x - location, scale, shape)
    log_cdf = _gumbel_log_cdf(reduced)
    return xp.where(exists, log_complement(log_cdf), _log_survival_outside(x - location, scale, shape))


def gev_cdf(x: Any, location: Any, scale: Any, shape: Any) -> Any:
    """The chance of a value no larger, exp(−exp(−y))."""
    return -namespace(x, location, scale, shape).expm1(gev_log_survival(x, location, scale, shape))


@np.errstate(divide="ignore")
def gev_level(log_cdf: Any, location: Any, scale: Any, shape: Any) -> Any:
    """The value at which the log of the distribution function is `log_cdf`."""
    return location + excess_at(-namespace(log_cdf).log(-log_cdf), scale, shape)


@np.errstate(divide="ignore")
def gev_quantile(probability: Any, location: Any, scale: Any, shape: Any) -> Any:
    """The value that is not exceeded with the given probability."""
    return gev_level(namespace(probability).log(probability), location, scale, shape)


# A bent GPD's shape fades as the level rises: it is shape / (1 + bend · t) at the hazard t = −log P(a larger excess).
# That is the generalised Weibull tail of de Valk (2016). It is one GPD's transform followed by another's inverse, and
# with no bend it is a GPD.


def bent_excess(hazard: Any, scale: Any, shape: Any, bend: Any) -> Any:
    """The excess that has this hazard. An infinite one gives the upper end point."""
    xp = namespace(hazard, scale, shape)
    reduced, exists = reduced_variate(hazard, 1.0, bend)
    return excess_at(xp.where(exists, reduced, hazard), scale, shape + bend)


def bent_log_survival(excess: Any, scale: Any, shape: Any, bend: Any) -> Any:
    """The negative of the hazard. It is 0 under zero, and −inf beyond an upper end."""
    return -excess_at(-gpd_log_survival(excess, scale, shape + bend), 1.0, bend)


def bent_log_density(excess: Any, scale: Any, shape: Any, bend: Any) -> Any:
    """Of an excess that is not negative. It is −inf beyond an upper end."""
    xp = namespace(excess, scale, shape)
    reduced, exists = reduced_variate(excess, scale, shape + bend)
    return xp.where(exists, -xp.log(scale) - shape * reduced - excess_at(reduced, 1.0, bend), -np.inf)
