"""A catalogue of storms from a model of single rows.

Only a share of the rows is simulated, and each stands for a storm's peak. A site's value is then the level that its
own storms pass as often, so every T-year level is passed by one event in T years.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxtail.margins.storm_lengths import StormLengths


@dataclass(frozen=True)
class PeakRows:
    """The methods map chances, (..., places), through their hazards, so that they stay under 1.

    Attributes:
        storms: Their lengths at the places.
        log_peaks: The log chance that a row holds a storm's peak over the level that defines an event. Lesser values
            are taken to last as long as those do.
    """

    storms: StormLengths
    log_peaks: float

    def _rows_a_storm(self, log_peaks: np.ndarray | float) -> np.ndarray:
        return self.storms.spacing / self.storms.extremal_index(np.minimum(log_peaks, self.log_peaks))

    @cached_property
    def share(self) -> float:
        """Of the rows, that are simulated."""
        return float(min(np.mean(1 / self._rows_a_storm(self.log_peaks)), 1))

    @cached_property
    def _is_each_row(self) -> bool:
        return bool(np.all(self._rows_a_storm(self.log_peaks) == 1))

    @np.errstate(divide="ignore")
    def row_chances(self, chances: np.ndarray) -> np.ndarray:
        """The chance that any row passes the level which a simulated one passes with this chance."""
        if self._is_each_row:
            return chances
        peaks = -self.share * np.log1p(-chances)
        return -np.expm1(-peaks * self._rows_a_storm(np.log(peaks)))

    @np.errstate(divide="ignore")
    def chances(self, row_chances: np.ndarray) -> np.ndarray:
        """The inverse of `row_chances`."""
        if self._is_each_row:
            return row_chances
        rows = -np.log1p(-row_chances)
        return -np.expm1(-rows / self._rows_a_storm(self.storms.log_peaks(np.log(rows))) / self.share)
