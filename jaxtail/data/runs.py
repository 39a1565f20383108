"""Runs declustering: high values belong to one storm until enough quiet time has passed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.observed_time import days_of_values, row_kind, step_days
from jaxtail.data.timing import days_of


class Clock(NamedTuple):
    """Time in usual steps, so that absent rows count as blank ones do.

    A list of peaks counts in days. Other rows with no step are one each.
    """

    order: np.ndarray  # the rows in order of time
    ticks: np.ndarray  # the time of each row, in that order
    lengths: np.ndarray  # (rows, sites): the steps that each value stands for, in that order

    def storm_starts(self, high: np.ndarray, gap: int, lengths: np.ndarray) -> np.ndarray:
        """Marks which of the `high` places begin a storm. A gap of 0 makes each a storm of its own.

        Two readings on end have no quiet time between them, however many steps each of their `lengths` is.
        """
        reach = np.maximum(gap, lengths[high[:-1]]) + 0.5 if gap else -1
        return np.r_[True, np.diff(self.ticks[high]) > reach][: len(high)]


def clock_of(dataset: Dataset) -> Clock:
    times = dataset.times
    rows = np.arange(len(dataset.values))
    order = rows if times is None else times.argsort()
    ones = np.broadcast_to(1.0, dataset.values.shape)
    if not isinstance(times, pd.DatetimeIndex):
        return Clock(order, rows, ones)
    if (step := step_days(dataset)) is not None and (days := days_of_values(dataset)) is not None:
        return Clock(order, days_of(times)[order] / step, days[order] / step)
    return Clock(order, days_of(times)[order] if row_kind(dataset) == "peaks" else rows, ones)
