"""`fit_margins`: each site's extremes, as they change in space and time."""

from collections.abc import Sequence
from typing import Any

from jaxtail.analysis.margins import (
    Formulas,
    checked_gap,
    default_margins,
    family_of,
    family_of_rows,
    margins_for,
    worked,
)
from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.errors import InputError, option, time_scale
from jaxtail.io.readers.read import read_series
from jaxtail.margins.record import MarginFit
from jaxtail.runtime.settings import one_blas_thread


def fit_margins(
    data: Any,
    sites: Any = None,
    *,
    family: str | None = None,
    formulas: Formulas = (),
    covariates: Any = None,
    threshold: float | None = None,
    level: float | None = None,
    block: str | None = None,
    rows_per_year: float | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    gap: int | None = None,
    throw: bool = True,
) -> MarginFit:
    """Fit each site's extremes: a GEV for maxima, or a GPD above a threshold.

    With no formulas, threshold or level, the sites are pooled as far as the data support, and the tail is a mean over
    thresholds. Formulas let the parameters follow the sites' columns, the season, the year and covariates.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site. One will do.
        sites: The coordinates, likewise, with any further columns that the formulas use.
        family: "gev" for maxima, or "gpd" for the values above a threshold. By default a GPD if there is a threshold,
            or over 13 rows a year.
        formulas: Such as "location ~ s(x, y) + year" and "log_scale ~ site + harmonics(doy, 2)", or a mapping from
            each parameter to its right side.
        covariates: A table of years or dates with further columns for the formulas, such as a global temperature.
        threshold: For a GPD, the quantile that the threshold follows. With formulas, 0.95 by default.
        level: Or one fixed threshold, in the data's units.
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        rows_per_year: The number of rows in a year, in place of what the dates give. Maxima with no dates count as one
            a year.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        gap: The number of quiet rows that end a storm. By default it is chosen from the data.
        throw: Raise `FitError` if the fit fails. Otherwise return it, with `ok` false.

    Returns:
        The coefficients with their errors. `margin_levels` gives return levels from them, and `fit` takes them as its
        `margins`.

    Examples:
        >>> import jaxtail
        >>> import numpy as np, pandas as pd
        >>> years = np.arange(1921, 2021)
        >>> sea = pd.DataFrame({"year": years, "port": np.random.default_rng(0).gumbel(0.003 * years, 0.1)})
        >>> margins = jaxtail.fit_margins(sea, formulas="location ~ year")
        >>> list(margins.coef)
        ['location.Intercept', 'location.year', 'scale.Intercept', 'shape.Intercept']
    """
    dataset = read_series(data, sites, columns=columns, distance=distance)
    has_threshold = threshold is not None or level is not None
    if block is not None:
        if has_threshold or family == "gpd":
            raise InputError(f"{option('block')} takes maxima, for a GEV. A GPD needs all the rows.")
        dataset = take_block_maxima(dataset, block)
    is_pooled = not (formulas or has_threshold or covariates is not None)
    per_year = time_scale(dataset.rows_per_year, rows_per_year)
    family = family or (family_of_rows(dataset, per_year) if is_pooled else family_of(dataset, formulas, has_threshold))
    per_year = per_year or (1.0 if family == "gev" else None)
    known = {"block": block, "rows_per_year": per_year, "gap": checked_gap(gap, dataset)}
    if not is_pooled:
        with one_blas_thread():
            found = margins_for(
                dataset, family, formulas, covariates, threshold=threshold, level=level, source=data, **known
            )
    else:
        found = default_margins(dataset, family, **known)
    return worked(found) if throw else found
