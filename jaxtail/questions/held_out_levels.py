"""The test of return levels on held-out years: what `validate` and the report share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.analysis.margin_refits import Refit
from jaxtail.data.dataset import Dataset
from jaxtail.data.observed_time import row_kind
from jaxtail.errors import InputError
from jaxtail.presentation.backtest import explained_level_test
from jaxtail.runtime.settings import numerical_settings
from jaxtail.validation.annual_maxima import annual_maxima
from jaxtail.validation.level_test import LevelFold, LevelTest, level_test


@numerical_settings()
def held_out_levels(dataset: Dataset, refit: Refit, per_year: float | None, folds: int = 2) -> LevelTest:
    """The years take turns in the folds. `dataset` is in its own units, with nothing taken out.

    Raises:
        InputError: If the record does not allow the test.
    """
    maxima = annual_maxima(dataset, per_year)
    fold_of_years = np.arange(len(maxima.values)) % folds
    # Every other year's annual peaks would look like a list of storms, so they go by their years.
    is_annual = row_kind(dataset) == "maxima" and dataset.rows_per_year == 1 and maxima.calendar_years is not None
    found = []
    for number in np.unique(fold_of_years):
        held = fold_of_years == number
        rows = ~held[maxima.of_rows]
        times = None if dataset.times is None else dataset.times[rows]
        if is_annual and isinstance(times, pd.DatetimeIndex):
            times = times.year
        try:
            found.append(LevelFold(held, refit(replace(dataset, values=dataset.values[rows], times=times))))
        except InputError as error:
            raise InputError(f"Without fold {number + 1}: {error}") from None
    return explained_level_test(level_test(maxima, found))
