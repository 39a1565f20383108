"""The record of pairs' extremal coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.runtime.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Displayed):
    """The result of `extremal_coefficients`. `pairs` has a row a pair; `curves` are a fit's values at `lags`."""

    estimator: str
    description: str
    unit: str
    pairs: pd.DataFrame
    lags: np.ndarray
    curves: dict[str, np.ndarray]
