"""The step between counting rows and counting storms."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any

import numpy as np

from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import STATIC, Pytree

_NEWTON_STEPS = 4
_PREFIX = "storms/"


class StormLengths(Pytree):
    """At each place, the mean number of a storm's readings that pass a level: 1 + further · s^decay.

    Here s is the chance that a row of the table holds the peak of a storm over that level. The methods take and give
    logs, with the places along the last axis, in NumPy or JAX.

    Attributes:
        gap: The number of quiet rows that end a storm. 0 means that each row is a storm of its own.
        further: (places,).
        decay: How fast storms shorten as levels rise.
        spacing: (places,): the rows of the table for each reading, which is over 1 at a site that is read less often.
    """

    gap: int = field(metadata=STATIC)
    further: np.ndarray
    decay: float
    spacing: np.ndarray

    @classmethod
    def of_single_rows(cls, places: int) -> "StormLengths":
        return cls(0, np.zeros(places), 0.0, np.ones(places))

    @classmethod
    def stored_in(cls, arrays: Mapping[str, Any]) -> "StormLengths | None":
        """The inverse of `as_arrays`. None if they are not there."""
        if f"{_PREFIX}gap" not in arrays:
            return None
        gap, further, decay, spacing = (arrays[_PREFIX + name] for name in ("gap", "further", "decay", "spacing"))
        return cls(int(gap), further, float(decay), spacing)

    def as_arrays(self) -> dict[str, np.ndarray]:
        return {_PREFIX + name: np.asarray(value, float) for name, value in vars(self).items()}

    def is_valid_for(self, places: int) -> bool:
        has_shape = np.shape(self.further) == np.shape(self.spacing) == (places,)
        return has_shape and min(self.gap, self.further.min()) >= 0 and 0 <= self.decay <= 1 and self.spacing.min() > 0

    def at(self, sites: Any) -> "StormLengths":
        """Those of the places with these indices."""
        xp = namespace(sites)
        return replace(self, further=xp.asarray(self.further)[sites], spacing=xp.asarray(self.spacing)[sites])

    def between(self, weights: np.ndarray) -> "StormLengths":
        """Those of new places, given the (new places, places) shares that each has of these."""
        return replace(self, further=weights @ self.further, spacing=weights @ self.spacing)

    def _further_readings(self, log_peaks: Any) -> Any:
        xp = namespace(log_peaks, self.further)
        return self.further * xp.exp(self.decay * xp.clip(log_peaks, -700, 0))

    def extremal_index(self, log_peaks: Any) -> Any:
        """The number of storms for each reading over the level."""
        return 1 / (1 + self._further_readings(log_peaks))

    def log_rows(self, log_peaks: Any) -> Any:
        """The chance that a reading passes the level, from the chance that a row holds a storm's peak over it."""
        return log_peaks + namespace(log_peaks, self.further).log(self.spacing / self.extremal_index(log_peaks))

    def log_peaks(self, log_rows: Any) -> Any:
        """The inverse of `log_rows`, which is so nearly a straight line that a few of Newton's steps solve it."""
        xp = namespace(log_rows, self.further)
        wanted = xp.where(xp.isfinite(log_rows), log_rows, 0.0)
        found = wanted - xp.log(self.spacing)
        for _ in range(_NEWTON_STEPS):
            slope = 1 + self.decay * (1 - self.extremal_index(found))
            found = found - (self.log_rows(found) - wanted) / slope
        return xp.where(xp.isfinite(log_rows), found, log_rows)
