"""A world that no model of time was told of: a wave that travels down a line of sites, with seasons and wet years."""

import numpy as np
import pandas as pd
from scipy import signal, special

NAMES = list("abcd")
PLACES = pd.DataFrame({"site": NAMES, "x": [0.0, 1, 2, 3], "y": [0.0, 0.2, 0, 0.3]})
MEMORY = 0.6
SEASON = np.exp(0.4 * np.cos(2 * np.pi * (np.arange(365) - 200) / 365))


def scores(years, seed, rows=365):
    """Sites c and d get the shared weather one row after a and b."""
    rng = np.random.default_rng(seed)
    noise = signal.lfilter([(1 - MEMORY**2) ** 0.5], [1, -MEMORY], rng.normal(size=(years * rows + 1, 5)), axis=0)
    shared = np.column_stack([noise[1:, 4], noise[1:, 4], noise[:-1, 4], noise[:-1, 4]])
    within = (0.7**0.5 * shared + 0.3**0.5 * noise[1:, :4]).reshape(years, rows, 4)
    return 0.95**0.5 * within + 0.05**0.5 * rng.normal(size=(years, 1, 1))


def rain(years, seed):
    """Dry on half of the days, and exponential on the others."""
    return 10 * SEASON[:, None] * (-special.log_ndtr(-scores(years, seed)) - np.log(2)).clip(0)


def dated(values):
    dates = pd.date_range("1981", f"{1980 + len(values)}-12-31", name="date")
    return pd.DataFrame(values.reshape(-1, 4), dates[(dates.month != 2) | (dates.day != 29)], NAMES)
