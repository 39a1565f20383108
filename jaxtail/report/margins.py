"""Each site's own tail."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxtail.api.margin_levels import margin_levels
from jaxtail.api.return_levels import return_levels
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.site_fits import fit_site_tails, gev_scales
from jaxtail.margins.site_scales import AnyScale, SiteScale, survival_of
from jaxtail.presentation.margins import irregular_notes
from jaxtail.report.findings import Margins

_LEVEL, _YEARS = 0.01, 100.0


def _tails(values: np.ndarray, threshold: float) -> list[AnyScale]:
    if not threshold:
        return list(gev_scales(values, ()))
    levels, _, found = fit_site_tails(values, threshold)
    params = np.where(np.isnan(found.params), None, found.params)  # type: ignore[call-overload]
    # With a rate of 1, probabilities are those of an excess.
    return [SiteScale((level,) * 101, level, 1.0, *own) for level, own in zip(levels, params, strict=True)]


def _own_tails(dataset: Dataset, threshold: float) -> Iterator[tuple[float, Any, np.ndarray]]:
    """Each site's threshold and shape, and the chance of passing each of its extremes."""
    for column, tail in zip(dataset.values.T, _tails(dataset.values, threshold), strict=True):
        level = tail.level if isinstance(tail, SiteScale) else np.nan
        extremes = column[~np.isnan(column) & ~(column <= level)]
        yield level, tail.shape, np.zeros(0) if tail.scale is None else survival_of(tail, extremes)


def _fitted_tails(dataset: Dataset, margins: MarginFit) -> Iterator[tuple[float, Any, np.ndarray]]:
    laws = margins._laws(margins._moments_of(dataset), margins._gauges(dataset.names))
    survival = laws.survival(np.where(np.isnan(dataset.values), laws.location, dataset.values))
    is_extreme, levels = ~np.isnan(dataset.values), np.full(len(dataset.names), np.nan)
    if laws.rate is not None:
        is_extreme, levels, survival = dataset.values > laws.location, laws.location.mean(axis=0), survival / laws.rate
    return zip(levels, laws.shape.mean(axis=0), map(np.extract, is_extreme.T, survival.T), strict=True)


def assess_margins(
    dataset: Dataset, threshold: float, per_year: float | None, margins: MarginFit | None = None
) -> Margins:
    """Those given, or else a GPD above the `threshold` quantile or, if that is 0, a GEV."""
    rows, residuals = [], []
    tails = _own_tails(dataset, threshold) if margins is None else _fitted_tails(dataset, margins)
    for name, column, (level, shape, survival) in zip(dataset.names, dataset.values.T, tails, strict=True):
        row = {"site": name, "missing": np.isnan(column).mean(), "record": np.nanmax(column), "threshold": level}
        rows.append(row | {"shape": np.nan, "p": np.nan})
        if len(survival := np.sort(survival)[::-1].clip(1e-12, 1)):
            rows[-1] |= {"shape": shape, "p": stats.kstest(survival, "uniform").pvalue}
            expected = -np.log1p(-np.arange(1, len(survival) + 1) / (len(survival) + 1))
            residuals.append(pd.DataFrame({"site": name, "model": expected, "data": -np.log(survival)}))
    table = pd.DataFrame(rows)
    if per_year is not None:
        with suppress(InputError):  # A record too short for levels is named below, or else has none to show.
            if margins is None:
                levels = return_levels(dataset, _YEARS, threshold=threshold or None, rows_per_year=per_year)
            else:
                levels = margin_levels(replace(margins, rows_per_year=per_year), _YEARS).table
            table = table.merge(levels.drop(columns=["x", "y", "lon", "lat"], errors="ignore"), on="site")
    faults = {
        "No tail could be fitted at": table["shape"].isna(),
        "The fitted tail misses the data at": table.p < _LEVEL,
    }
    cautions = [f"{fault} {abridged(table.site[at].tolist(), 6)}." for fault, at in faults.items() if at.any()]
    if "irregular" in table:
        cautions += irregular_notes(table.site[table.irregular])
    if int(dataset.reading.get("thin", 1)) > 1:
        cautions.append("The rows were thinned, and return periods count only those kept. Real events come more often.")
    points = pd.concat(residuals) if residuals else pd.DataFrame(columns=["site", "model", "data"])
    return Margins(table, points, tuple(cautions))
