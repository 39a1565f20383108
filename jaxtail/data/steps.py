"""How long each reading of a series stands for, from the steps between its times. Times are in days, and rise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# So many long steps on end are a slower rate of reading, and fewer are gaps.
STEADY_RUN = 25
# A step this many times the usual one has a reading missing from it.
_GAP = 1.5
_JITTER = 0.25


def commonest_step(steps: np.ndarray) -> float:
    """Steps within a few percent of each other count as one, as the lengths of months do."""
    classes = np.round(4 * np.log2(steps)).astype(int)
    return float(np.median(steps[classes == classes.min() + np.bincount(classes - classes.min()).argmax()]))


def _shortest_nearby(steps: np.ndarray) -> np.ndarray:
    """A morphological opening: it removes the gaps, and keeps a lasting change of step exactly where it is."""
    width = min(STEADY_RUN, len(steps))
    least = sliding_window_view(steps, width).min(axis=1)
    return sliding_window_view(np.pad(least, width - 1), width).max(axis=1)


def durations(days: np.ndarray) -> np.ndarray | None:
    """The days that each reading stands for, which leave out the gaps. None if the times keep to no step."""
    steps = np.diff(days)
    if np.ptp(steps) < 1e-6 * steps[0]:
        return np.full(len(days), steps.mean())
    commonest = commonest_step(steps)
    shortest = _shortest_nearby(steps)
    multiples = steps / shortest
    is_usual = (multiples < 1 + _JITTER) | (np.abs(steps / commonest - 1) < _JITTER / 2)
    is_on_a_grid = np.mean(np.abs(multiples - np.round(multiples)) < 0.1) > 0.9
    if is_usual.mean() < 0.6 and not (is_on_a_grid and np.mean(multiples < 1 + _JITTER) > 0.25):
        return None
    usual = np.maximum(shortest, commonest)
    found = np.where(steps < _GAP * usual, steps, usual)
    return np.r_[found, usual[-1]]
