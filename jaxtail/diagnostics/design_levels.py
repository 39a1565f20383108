"""Design levels at one site given an extreme at another (Kereszturi, Tawn and Jonathan 2016, section 5.3)."""

import numpy as np
from numpy.typing import ArrayLike

from jaxtail.errors import InputError


def design_quantiles(
    probabilities: ArrayLike,
    rho: float,
    *,
    years: float,
    rows_per_year: float,
    level: float,
    rate: float,
    scale: float,
    shape: float,
) -> np.ndarray:
    """Find a site's quantiles when its neighbour is at its return level, for a Gaussian pair.

    This follows Kereszturi, Tawn and Jonathan (2016, section 5.3). Both sites have the same GPD tail.

    Args:
        probabilities: The quantiles wanted.
        rho: The pair's correlation, from 0 to 1. At 1 every quantile is the return level.
        years: The return period of the neighbour's level.
        rows_per_year: The number of rows in a year.
        level: The threshold, in the data's units.
        rate: The share of rows in which a site exceeds `level`.
        scale: The scale of the GPD above it.
        shape: The shape of that GPD.

    Returns:
        The quantiles in the data's units, with the shape of `probabilities`. One under `level` is NaN.
    """
    from scipy import stats

    p = np.asarray(probabilities, float)
    if not (0 <= rho <= 1 and 0 < rate <= 1 and scale > 0 and ((p > 0) & (p < 1)).all()):
        raise InputError("rho and rate must be in [0, 1], the probabilities in (0, 1), and the scale positive.")
    if not years * rows_per_year * min(rate, 0.5) > 1:
        raise InputError(f"The {years:g}-year level is not above the threshold.")
    given = np.log(years * rows_per_year / 2)
    other = rho**2 * given + np.sqrt(2 * rho**2 * (1 - rho**2) * given) * stats.norm.ppf(p)
    return stats.genpareto.isf(stats.laplace.sf(other) / rate, shape, level, scale)
