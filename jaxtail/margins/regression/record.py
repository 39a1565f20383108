"""The record of margins that were fitted by formulas."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxtail.margins.places import Gauges
from jaxtail.margins.regression.margin import FittedFormulas, FormulaMargin
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginFit(Displayed):
    """The result of `fit_margins`: each site's extremes, as they change in space and time. `print` shows the table.

    Attributes:
        family: "gev" for maxima, or "gpd" for the values above a threshold.
        formulas: Each parameter's terms, with the defaults filled in. A GPD's `rate` is the log odds of exceeding.
        status: "converged" or "not_converged".
        message: What to try, if it failed.
        coef: The coefficients, by names such as "location.Intercept" and "location.x".
        se: Their standard errors.
        se_method: How those were found, in words.
        hessian_se: The standard errors if all the values were independent.
        loglik: The log-likelihood of the maxima or of the excesses, as if they were independent.
        clic: A score for ranking formulas on the same maxima, or above the same thresholds. Lower is better.
        effective_parameters: The number of the GEV's or GPD's coefficients, less what the penalties take away.
        fitted_values: The number of maxima or excesses.
        threshold: The quantile that the thresholds follow, if they do.
        level: Or the one threshold, in the data's units.
        block: The block over which maxima were taken from the data given, if any.
        notes: What was assumed, and any cautions.
        source: Where the data came from, such as a file's name.
        description: The data, in a few words.
        names: The sites that were fitted.
        sites: Their coordinates, or None.
        rows_per_year: The time scale, or None.
        _arrays: What is needed to compute with it. This is no part of the API.
    """

    family: str
    formulas: dict[str, str]
    status: str
    message: str
    coef: dict[str, float]
    se: dict[str, float | None]
    se_method: str
    hessian_se: dict[str, float | None]
    loglik: float
    clic: float | None
    effective_parameters: float | None
    fitted_values: int
    threshold: float | None
    level: float | None
    block: str | None
    notes: tuple[str, ...]
    source: str
    description: str
    names: tuple[str, ...]
    sites: Sites | None
    rows_per_year: float | None
    _arrays: dict[str, np.ndarray] = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether the numbers can be used."""
        return self.status == "converged"

    @cached_property
    def margin(self) -> FormulaMargin:
        """The fitted `Margin`, for use under JAX. Its parameters hold each formula's coefficients, as in `coef`."""
        estimates: dict[str, list[float]] = {}
        for name, value in self.coef.items():
            estimates.setdefault(name.partition(".")[0], []).append(value)
        arrays = {name: np.array(values) for name, values in estimates.items()}
        fixed = FittedFormulas(self.formulas, arrays, self.level, self._arrays)
        return FormulaMargin.of(Gauges(self.names, self.sites, fixed.group("site"), self._arrays["days"]), fixed)
