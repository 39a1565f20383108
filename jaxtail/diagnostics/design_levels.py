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
    """Quantiles at a site when its neighbour is at its return level, for a Gaussian pair with correlation `rho`.

    Both sites exceed `level` in a share `rate` of rows, by a GPD with `scale` and `shape`. A quantile under
    `level` is NaN. At rho = 1 every quantile is the return level.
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
