"""The record of pairs' extremal coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.runtime.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Displayed):
    """The result of `extremal_coefficients`.

    Attributes:
        estimator: The estimator's name.
        description: The data, in a few words.
        unit: The unit of distance.
        pairs: A row for each pair, with the columns `site1`, `site2`, `distance`, `rows` (in common), `coefficient`
            and, given a fit, `fitted`.
        lags: The distances at which `curves` are given.
        curves: A fit's coefficients at the lags, by direction. It is empty if there is no fit.
    """

    estimator: str
    description: str
    unit: str
    pairs: pd.DataFrame
    lags: np.ndarray
    curves: dict[str, np.ndarray]
