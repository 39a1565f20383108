"""Filling a record's gaps with weather that agrees with what was seen around them."""

import numpy as np
import pandas as pd

from jaxtail.models.persistent_field import PersistentField

_RIDGE = 1e-3


def _from_other_sites(residuals: np.ndarray, correlation: np.ndarray) -> None:
    """Simple kriging, in each row that has both values and gaps."""
    is_missing = np.isnan(residuals)
    partial = np.flatnonzero(is_missing.any(axis=1) & ~is_missing.all(axis=1))
    precision = np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation)))
    for places in pd.Series(partial).groupby([row.tobytes() for row in is_missing[partial]]).indices.values():
        rows = partial[places]
        gaps = is_missing[rows[0]]
        weights = np.linalg.solve(precision[gaps][:, gaps], -precision[gaps][:, ~gaps])
        residuals[np.ix_(rows, gaps)] = residuals[np.ix_(rows, ~gaps)] @ weights.T


def _from_other_rows(residuals: np.ndarray, memory: float) -> None:
    """The mean of an autoregression between the two ends of each run of empty rows."""
    is_empty = np.isnan(residuals[:, 0])
    empty = np.flatnonzero(is_empty)
    known = np.flatnonzero(~is_empty)
    places = np.searchsorted(known, empty)
    last = known[places - 1]
    following = known[places % len(known)]
    before = (memory ** ((empty - last) % len(residuals)))[:, None]
    after = (memory ** ((following - empty) % len(residuals)))[:, None]
    ends = before * (1 - after**2) * residuals[last] + after * (1 - before**2) * residuals[following]
    residuals[empty] = ends / (1 - (before * after) ** 2)


def filled(rng: np.random.Generator, anomalies: np.ndarray, field: PersistentField) -> np.ndarray:
    """Each gap in the (years, rows, sites) anomalies gets a draw of the field, moved towards the values beside it."""
    if not np.isnan(anomalies).any():
        return anomalies
    drawn = field.sample(rng, *anomalies.shape[:2])
    residuals = (anomalies - drawn).reshape(-1, anomalies.shape[2])
    _from_other_sites(residuals, field.yearly + (1 - field.yearly) * field.correlations[0])
    _from_other_rows(residuals, float(np.clip(field.memory, 0, 0.999)))
    return drawn + residuals.reshape(anomalies.shape)
