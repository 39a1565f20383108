"""A checked request to fit one model to one data set, and how to carry it out."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from jaxtail.errors import InputError
from jaxtail.inference.censored import free_mask
from jaxtail.inference.fit import DataSummary, Fit, Settings
from jaxtail.io.blocks import take_block_maxima
from jaxtail.io.dataset import Dataset
from jaxtail.io.read import own_options, read_data
from jaxtail.io.reading import as_flags
from jaxtail.models.base import Model
from jaxtail.workflows.compiled import numerical_settings
from jaxtail.workflows.m_estimation import solve_by_m, to_ranks, with_m_estimate
from jaxtail.workflows.maxima import maxima_to_uniform, solve_for_maxima
from jaxtail.workflows.progress import Report
from jaxtail.workflows.record import record_fit
from jaxtail.workflows.solve import solve
from jaxtail.workflows.uniform import Uniform, to_uniform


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


def require_usable(fit: Fit) -> None:
    if not fit.ok:
        raise InputError(f"This fit failed ({fit.status}), so nothing can be built on it. {fit.message}")


def remembered_options(fit: Fit, data: Any) -> dict[str, str]:
    """The options that the fit's data were read with, as far as they bear on `data` and it has none of its own."""
    options = fit.data.reading
    suffix = PurePath(data).suffix if isinstance(data, str | os.PathLike) else ""
    if isinstance(data, Dataset | np.ndarray):  # Their rows are already chosen.
        options = {name: options[name] for name in options.keys() & {"missing"}}
    elif suffix.casefold() != PurePath(fit.data.source).suffix.casefold():
        options = {name: options[name] for name in options.keys() & {"missing", "months", "years", "thin"}}
    return {name: text for name, text in options.items() if name not in own_options(data)}


def read_as_fitted(fit: Fit, data: Any) -> Dataset:
    """The fit's columns of any data, read as the fit's own were."""
    if isinstance(data, np.ndarray) and data.shape[1:] == (len(fit.data.names),):
        data = Dataset(data, fit.data.names)
    return read_data(data, fit.sites, columns=fit.data.names, **remembered_options(fit, data))


def analysis_of(fit: Fit, data: Any, needs_free: str = "") -> Analysis:
    """The analysis that gave `fit`, now starting from its estimates. `data` must be what it was fitted to."""
    require_usable(fit)
    if needs_free and len(fit.fixed) == len(fit.params):
        raise InputError(f"Every parameter of this fit is fixed, so there is nothing to {needs_free}.")
    dataset = read_as_fitted(fit, data)
    if fit.settings.block and len(dataset.values) != fit.data.rows:
        dataset = take_block_maxima(dataset, fit.settings.block)
    if len(dataset.values) != fit.data.rows:
        raise InputError(
            f"{dataset.source} has {len(dataset.values):,} rows, but the fit was made on {fit.data.rows:,} "
            f"({' '.join([fit.data.source, *as_flags(fit.data.reading)])}). Give the same data."
        )
    return Analysis(dataclasses.replace(dataset, sites=fit.sites), fit.model, frozenset(fit.fixed), fit.settings)
