"""The record of pairs' extremal coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.presentation.text import number, text_table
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

    def __repr__(self) -> str:
        columns = [name for name in ("distance", "coefficient", "fitted") if name in self.pairs]
        ordered = self.pairs.sort_values("distance")[columns]
        groups = np.array_split(np.arange(len(ordered)), min(len(ordered), 8))
        rows = [[str(len(rows)), *(number(x, 3) for x in ordered.iloc[rows].mean())] for rows in groups]
        heading = (
            f"Data: {self.description}\nMean extremal coefficients ({self.estimator}): 1 is complete dependence, 2 none"
        )
        return f"{heading}\n\n{text_table([['pairs', *columns], *rows])}"
