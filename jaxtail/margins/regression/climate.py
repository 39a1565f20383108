"""One year under fitted margins: its days, and the values of the covariates on them."""

import numbers
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, option, require_known
from jaxtail.margins.fitted import checked_year, needless_year_note
from jaxtail.margins.places import Times, Year
from jaxtail.margins.regression.times import DAY, YEAR, Covariate

# In lengths of the record, or widths of a covariate's range: how far outside gets a note, and how far is refused.
_NOTED, _REFUSED = 0.15, 2.0


def within_reach(name: str, values: np.ndarray, ends: np.ndarray) -> list[str]:
    value = values.flat[np.abs(values - ends.mean()).argmax()]
    outside = (abs(value - ends.mean()) - np.ptp(ends) / 2) / np.ptp(ends)
    where = f"outside the record, which has {ends[0]:.6g} to {ends[1]:.6g}"
    cause = f"The {name} {value:.6g} is {'far ' * bool(outside > _REFUSED)}{where}."
    if outside > _REFUSED:
        raise InputError(f"{cause} A fitted trend says nothing so far out.")
    return [f"{cause} The answer takes the fitted trend to go on."] * bool(outside > _NOTED)


def dates_in(year: int | None, days: np.ndarray) -> pd.DatetimeIndex:
    first = np.datetime64((2001 if year is None else year) - 1970, "Y")
    return pd.DatetimeIndex(
        first.astype("datetime64[s]") + (np.minimum(days, 365).astype(int) - 1).astype("timedelta64[D]")
    )


def checked_climate(climate: Mapping[str, float] | None, covariates: Collection[str]) -> dict[str, float]:
    checked: dict[str, float] = {}
    for name, value in dict(climate or {}).items():
        if not covariates:
            raise InputError(f"These margins have no covariate of time, so {option('climate')} cannot set {name}.")
        require_known("covariate", name, covariates)
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"{option('climate')}: {name} must be a finite number, not {value!r}.")
        checked[name] = float(value)
    return checked


def _by_week(days: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the days into four groups a month, each at its mean day."""
    dates = dates_in(None, days)
    weeks = 4 * dates.month.to_numpy() + (dates.day.to_numpy().clip(max=28) - 1) // 7
    groups = np.unique(weeks, return_inverse=True)[1]
    totals = np.bincount(groups, counts)
    return np.bincount(groups, days * counts) / totals, totals


def year_of(
    record_days: np.ndarray,
    used: set[str],
    covariates: Mapping[str, Covariate],
    ranges: Mapping[str, np.ndarray],
    year: int | None,
    climate: Mapping[str, float] | None,
    by_day: bool,
) -> Year:
    """The times of one year, which by default is the record's last.

    Args:
        record_days: The days of the year that the record has, and how often.
        used: The variables of time that the formulas use.
        covariates: The tables of those that are not the year or the day.
        ranges: The lowest and highest value that the record has of each.
        year: The year asked about.
        climate: Values for covariates, in place of their tables'.
        by_day: Whether to keep each day apart. Otherwise they are joined by weeks.
    """
    year = checked_year(year)
    climate = checked_climate(climate, covariates)
    notes = []
    if not used - {DAY, *climate}:
        if year:
            notes.append(needless_year_note())
        year = None
    elif year is None and YEAR in ranges:
        year = int(ranges[YEAR][1])
        notes.append(f"The answer is for {year}, the record's last year. {option('year')} chooses another.")

    days, counts = record_days
    if len(days) > 1 and not by_day:
        days, counts = _by_week(days, counts)
    dates = dates_in(year, days.round())
    variables = {DAY: days, YEAR: np.full(len(days), year or 0.0)}
    for name, covariate in covariates.items():
        tabled = covariate.at(dates if year is not None else None, len(days)) if covariate.kind else np.nan
        variables[name] = np.broadcast_to(climate.get(name, tabled), len(days))
        if np.isnan(variables[name]).any():
            when = "" if year is None else f" for {year}"
            raise InputError(f"The covariate {name} has no value{when}. Give one with {option('climate')}.")
    for name in sorted(used - {DAY}):
        notes += within_reach(name if name == YEAR else f"value of {name}", variables[name], ranges[name])
    months = dates.month.to_numpy() - 1
    periods = months if DAY in used else np.zeros_like(months)
    times = Times({name: variables[name] for name in used}, months)
    return Year(times, days, counts / counts.sum(), periods, year, climate, notes)
