"""`fit`: from a file, an array or a DataFrame to a `Fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtail.errors import require_known
from jaxtail.inference.censored import free_mask
from jaxtail.inference.censoring import SCHEMES
from jaxtail.inference.fit import DataSummary, Fit, Settings
from jaxtail.io.read import read_data
from jaxtail.models.base import Model
from jaxtail.workflows import options
from jaxtail.workflows.compiled import numerical_settings
from jaxtail.workflows.progress import progress_bar
from jaxtail.workflows.record import record_fit
from jaxtail.workflows.solve import solve
from jaxtail.workflows.uniform import check_margins, pad, to_uniform


class FitError(RuntimeError):
    """A fit failed. The `fit` attribute holds where it stopped."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"{self.fit.status}: {self.fit.message}"


def fit(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model = "hw",
    threshold: options.Threshold = 0.95,
    censoring: str = "partial",
    margins: str = "rank",
    correlation: str = "powexp",
    anisotropic: bool = False,
    fix: Mapping[str, float] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    precision: float = 1.0,
    seed: int = 0,
    progress: bool = False,
    throw: bool = True,
) -> Fit:
    """Fit a copula to the values above a threshold, by censored likelihood.

        result = jaxtail.fit("rain.csv", "rain_sites.csv", model="hw", threshold=0.95)
        print(result)

    Args:
        data: A file, DataFrame or array, with a row a time and a column a site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        model: A name such as "hw" or "gaussian", or a model object, which gives the family only.
        threshold: A probability: one for all sites, one each in order, or a mapping by name.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        margins: "rank", "gpd" (ranks with a GPD tail) or "uniform" (the data are already uniform).
        correlation: "powexp" or "matern".
        anisotropic: Also estimate `ratio` and `angle`.
        fix: Parameters to hold. With all of them held, the likelihood is only evaluated.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        precision: Divides the Monte Carlo error. At 1 it moves no estimate by a fifth of its standard error.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if the fit fails. Otherwise return it, with `ok` false.
    """
    require_known("censoring", censoring, SCHEMES)
    precision, seed = options.checked_precision(precision), options.checked_seed(seed)
    dataset = read_data(data, sites, columns=columns, distance=distance)
    fix = dict(fix or {})
    spatial = dataset.sites is not None and "rho" not in fix
    if not spatial:
        options.check_pair(dataset)
    template = options.choose_model(model, correlation, anisotropic, fix, spatial)
    fixed, notes = options.check_design(dataset, template, set(fix))
    free = np.array(free_mask(template, fixed))
    thresholds = options.site_thresholds(threshold, dataset.names)
    notes += check_margins(dataset, margins, thresholds, estimating=bool(free.any()))

    common = float(thresholds[0]) if np.ptp(thresholds) == 0 else tuple(thresholds.tolist())
    settings = Settings("censored", common, censoring, margins, precision, seed)
    with numerical_settings(), progress_bar(progress) as report:
        report("Transforming the margins", 0)
        padded = pad(dataset, thresholds)
        u, margin_notes = to_uniform(dataset, padded, margins)
        solution = solve(template, free, padded._replace(values=u), settings, report)

    extreme_rows = int((u > padded.thresholds).any(axis=1).sum())
    summary = DataSummary(dataset.source, dataset.describe(), dataset.names, len(dataset.values), extreme_rows)
    result = record_fit(solution, fixed, settings, summary, dataset.sites, [*dataset.notes, *notes, *margin_notes])
    if throw and not result.ok:
        raise FitError(result)
    return result
