"""The levels of a question about risk, site by site: of single rows, or of totals over a duration."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.names import per_site
from jaxtail.margins.fitted import Period
from jaxtail.numerics.precision import finite
from jaxtail.prediction.calendar import Calendar, calendar_for_chances, calendar_for_levels
from jaxtail.prediction.depths import SimulatedTotals, single_row_storms, top_years
from jaxtail.prediction.lasting_events import site_frequencies
from jaxtail.prediction.long_run import long_run_of
from jaxtail.prediction.risk import SiteLevel, chances_at_quantiles, checked_periods
from jaxtail.prediction.simulated_years import values_in_long_run
from jaxtail.questions.risk_studies import RiskStudy
from jaxtail.runtime.settings import numerical_settings


class AskedLevels(NamedTuple):
    sites: list[SiteLevel]
    calendar: Calendar  # for totals, that of the levels which single rows pass in as many storms
    of_totals: pd.DataFrame | None = None  # by site, the `scale` of their tails and the `log_correction` of a long run


def _of_rows(study: RiskStudy, names: list[str], kind: str, values: Any) -> AskedLevels:
    """Each site's level in the data's units, and its chances through the year."""
    fit = study.fit
    margin = fit.margin
    year = study.years[0]
    per_year = study.rows_per_year or np.nan
    lower = upper = np.full(len(names), np.nan)
    if kind == "level":
        levels = per_site(kind, values, names)
        calendar = calendar_for_levels(fit, study.years, names, levels)
    elif kind == "quantile":
        levels, calendar = calendar_for_chances(fit, study.years, names, chances_at_quantiles(names, values))
    else:
        period = Period(checked_periods(names, values, study.rows_per_year), study.per_row)
        frame = margin.frame_at(year.times, margin.gauges.named(names))
        _, calendar = calendar_for_chances(fit, study.years, names, margin.row_chances(frame, per_year, period))
        levels, lower, upper, *_ = margin.levels(frame, year.shares * per_year, period)
    storms = margin.storms_of_sites(names)
    log_peaks = storms.log_peaks(np.log(calendar.mean_chances))
    indices = storms.extremal_index(log_peaks) * (np.nan if margin.gauges.storms is None else 1)
    columns = levels, calendar.mean_chances, lower, upper, np.exp(-log_peaks) / per_year, indices
    return AskedLevels(list(map(SiteLevel, names, *(map(finite, column) for column in columns))), calendar)


def _of_totals(study: RiskStudy, names: list[str], kind: str, given: Any) -> AskedLevels:
    fit = study.fit
    duration = study.duration
    assert duration is not None
    run = long_run_of(fit)
    values = values_in_long_run(fit, names, study.by_day)
    storms = single_row_storms(values, run)
    curves = [SimulatedTotals(values[..., site].copy(), own, duration, run) for site, own in enumerate(storms.T)]
    ends = np.full((len(names), 3), np.nan)
    if kind == "return period":
        of_rows = _of_rows(study, names, kind, given)
        for site, (curve, own) in enumerate(zip(curves, of_rows.sites, strict=True)):
            period = own.years or 1
            marked = top_years(values[..., site].max(axis=1), run, period)
            ends[site] = curve.with_interval(np.array([own.level, own.lower, own.upper], float), period, marked, run)
    else:
        if kind == "level":
            ends[:, 0] = per_site(kind, given, names)
        else:
            ends[:, 0] = [x.passed_by(p) for x, p in zip(curves, chances_at_quantiles(names, given), strict=True)]
        of_rows = _of_rows(study, names, "level", [x.level_at(end) for x, end in zip(curves, ends[:, 0], strict=True)])
    per_year = study.rows_per_year or run.grid.rows
    sites = []
    corrections = []
    for curve, own, (total, lower, upper) in zip(curves, of_rows.sites, ends.tolist(), strict=True):
        excesses = (curve.totals - total) / curve.scale
        known = None if kind == "quantile" else 1 / ((own.years or 1) * per_year)
        rows, starts, correction = site_frequencies(excesses, known, run)
        years = 1 / (starts * per_year)
        sites.append(SiteLevel(own.name, total, rows, finite(lower), finite(upper), years, starts / rows))
        corrections.append(correction)
    calendar = of_rows.calendar if kind == "level" else of_rows.calendar._replace(drawn=of_rows.calendar.drawn[:0])
    table = pd.DataFrame({"scale": [curve.scale for curve in curves], "log_correction": corrections}, names)
    return AskedLevels(sites, calendar, table)


@numerical_settings()
def asked_levels(study: RiskStudy, names: list[str], kind: str, values: Any) -> AskedLevels:
    """`kind` is "level", "return period" or "quantile"."""
    return (_of_rows if study.duration is None else _of_totals)(study, names, kind, values)
