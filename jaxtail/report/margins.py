"""Each site's own tail, and whether the rows share one distribution."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxtail.api.return_levels import return_levels
from jaxtail.data.dataset import Dataset
from jaxtail.data.seasons import MONTHS
from jaxtail.errors import InputError, abridged
from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.site_fits import fit_site_tails, gev_scales
from jaxtail.margins.site_scales import AnyScale, SiteScale, survival_of
from jaxtail.presentation.margins import irregular_notes
from jaxtail.report.findings import Margins

_LEVEL, _FEWEST_YEARS, _SEASONAL, _YEARS = 0.01, 10, 2.5, 100.0
_HIGH_MAXIMUM = 0.5


def _tails(values: np.ndarray, threshold: float) -> list[AnyScale]:
    if not threshold:
        return list(gev_scales(values, ()))
    levels, _, found = fit_site_tails(values, threshold)
    params = np.where(np.isnan(found.params), None, found.params)  # type: ignore[call-overload]
    # With a rate of 1, probabilities are those of an excess.
    return [SiteScale((level,) * 101, level, 1.0, *own) for level, own in zip(levels, params, strict=True)]


def _seasons(by_month: Any) -> list[str]:
    shares, errors = by_month.mean(), by_month.sem()
    most, least = shares.idxmax(), shares.idxmin()
    if not shares[most] > max(_SEASONAL * shares[least], shares[least] + 5 * np.hypot(errors[most], errors[least])):
        return []
    return [
        f"Extremes are seasonal: {shares[most]:.1%} of values are high in {MONTHS[most - 1].title()}, and "
        f"{shares[least]:.1%} in {MONTHS[least - 1].title()}. A shared season looks like dependence, so analyse one "
        "season at a time (--months)."
    ]


def _drift(dataset: Dataset, threshold: float) -> list[str]:
    if (times := dataset.times) is None:
        return []
    u = pd.DataFrame(ranks_of(dataset.values))
    height = (u > (threshold or _HIGH_MAXIMUM)).astype(float).where(u.notna()).mean(axis=1)
    cautions = _seasons(height.groupby(times.month)) if isinstance(times, pd.DatetimeIndex) else []
    by_year = height.groupby(times.year if isinstance(times, pd.DatetimeIndex) else times).mean().dropna()
    if len(by_year) >= _FEWEST_YEARS and (trend := stats.kendalltau(by_year.index, by_year)).pvalue < _LEVEL:
        cautions.append(
            f"Extremes {'rise' if trend.statistic > 0 else 'fall'} over the record (Kendall's test, p = "
            f"{trend.pvalue:.1g}), which no model here allows for. Try a shorter period (--years)."
        )
    return cautions


def assess_margins(dataset: Dataset, threshold: float, per_year: float | None) -> Margins:
    """A GPD above the `threshold` quantile or, if that is 0, a GEV."""
    rows, residuals = [], []
    for name, column, tail in zip(dataset.names, dataset.values.T, _tails(dataset.values, threshold), strict=True):
        seen = np.sort(column[~np.isnan(column)])
        level = tail.level if isinstance(tail, SiteScale) else np.nan
        row = {"site": name, "missing": 1 - len(seen) / len(column), "record": seen[-1], "threshold": level}
        rows.append(row | {"shape": np.nan, "p": np.nan})
        if tail.scale is not None:
            survival = survival_of(tail, seen[~(seen <= level)]).clip(1e-12, 1)
            rows[-1] |= {"shape": tail.shape, "p": stats.kstest(survival, "uniform").pvalue}
            expected = -np.log1p(-np.arange(1, len(survival) + 1) / (len(survival) + 1))
            residuals.append(pd.DataFrame({"site": name, "model": expected, "data": -np.log(survival)}))
    table = pd.DataFrame(rows)
    if per_year is not None:
        with suppress(InputError):  # A record too short for levels is named below, or else has none to show.
            levels = return_levels(dataset, _YEARS, threshold=threshold or None, rows_per_year=per_year)
            table = table.merge(levels, on="site")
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
    return Margins(table, points, (*_drift(dataset, threshold), *cautions))
