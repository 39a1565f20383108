"""The standard normal distribution under SciPy's names, for arrays of NumPy or of JAX."""

from functools import cache
from typing import Any

import numpy as np
import scipy

from jaxtail.numerics import normal
from jaxtail.numerics.arrays import namespace

_STEPS_PER_UNIT = 256
_TABULATED = np.linspace(-9, 9, 18 * _STEPS_PER_UNIT + 1)


def ndtr(x: Any) -> Any:
    """Φ(x), in float64."""
    x = x.astype(float)
    return scipy.special.ndtr(x) if namespace(x) is np else normal.cdf(x)


def log_ndtr(x: Any) -> Any:
    """log Φ(x), in float64."""
    x = x.astype(float)
    return scipy.special.log_ndtr(x) if namespace(x) is np else normal.log_cdf(x)


def ndtri_exp(log_p: Any) -> Any:
    """Φ⁻¹(exp(log_p)), for log_p < 0."""
    return scipy.special.ndtri_exp(log_p) if namespace(log_p) is np else normal.quantile_of_log(log_p)


@cache
def _exponentials() -> np.ndarray:
    return -log_ndtr(-_TABULATED).astype(np.float32)


def normal_to_exponential(z: Any) -> Any:
    """−log Φ(−z), for whole simulated fields.

    NumPy rounds z to a step of 1/256 and reads a table, which is several times quicker than SciPy. It overwrites z.
    """
    if namespace(z) is not np:
        return -normal.log_cdf(-z)
    z *= _STEPS_PER_UNIT
    z += len(_TABULATED) / 2
    return _exponentials().take(z.astype(np.int32), mode="clip")
