"""A checked request to fit one model to one data set, and how to carry it out."""

from dataclasses import dataclass

import numpy as np

from jaxtail.api.shared.fit_record import record_fit
from jaxtail.data.dataset import Dataset
from jaxtail.estimation.driver import solve, solve_for_maxima
from jaxtail.estimation.fit import DataSummary, Fit, Settings
from jaxtail.estimation.fitting import free_mask
from jaxtail.estimation.m_fit import solve_by_m, to_ranks, with_m_estimate
from jaxtail.margins.transform import Uniform, maxima_to_uniform, to_uniform
from jaxtail.models.base import Model
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings


@dataclass(frozen=True)
class Analysis:
    """Vary one with `dataclasses.replace`. Those whose data have a similar shape share one compilation."""

    dataset: Dataset
    model: Model
    fixed: frozenset[str]
    settings: Settings
    notes: tuple[str, ...] = ()

    @property
    def thresholds(self) -> np.ndarray:
        return np.broadcast_to(self.settings.threshold, len(self.dataset.names))

    def transformed(self) -> Uniform:
        if self.settings.m_estimator is not None:
            return to_ranks(self.dataset, self.settings)
        if self.settings.is_for_maxima:
            return maxima_to_uniform(self.dataset, self.settings)
        return to_uniform(self.dataset, self.thresholds, self.settings)

    def uniform(self) -> np.ndarray:
        """The data on the uniform scale, exactly as a fit sees them."""
        rows, sites = self.dataset.values.shape
        with numerical_settings():
            return self.transformed().padded.values[:rows, :sites]

    def run(self, *, warm: bool = False, report: Report = lambda doing, share: None) -> Fit:
        """Fit, without raising on failure. A `warm` fit climbs from `model` and makes no profile."""
        dataset, free = self.dataset, np.array(free_mask(self.model, self.fixed))
        with numerical_settings():
            report("Transforming the margins", 0)
            padded, scales, notes = self.transformed()
            report("Fitting (and compiling, once for each shape of data)", 0.02)
            estimate = None
            if self.settings.m_estimator is not None:
                solution, estimate, notes = solve_by_m(dataset, padded.values, self.model, free, self.settings)
            elif self.settings.is_for_maxima:
                solution = solve_for_maxima(self.model, free, padded, self.settings, warm)
            else:
                solution = solve(self.model, free, padded, self.settings, warm, report)
            extreme_rows = int((padded.values > padded.thresholds).any(axis=1).sum())
            summary = DataSummary(
                dataset.source,
                dataset.describe(),
                dataset.names,
                len(dataset.values),
                extreme_rows,
                dataset.rows_per_year,
                dataset.reading,
            )
            notes = [*dataset.notes, *self.notes, *notes]
            fit = record_fit(solution, self.fixed, self.settings, summary, dataset.sites, scales, notes)
        return fit if estimate is None else with_m_estimate(fit, estimate)
