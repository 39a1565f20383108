"""One year under fitted margins: its days, and the values of the covariates on them."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, option, require_known
from jaxtail.margins.regression.record import MarginFit, Moments
from jaxtail.margins.regression.times import DAY, YEAR

# In lengths of the record, or widths of a covariate's range: how far outside gets a note, and how far is refused.
_NOTED, _REFUSED = 0.15, 2.0


class Year(NamedTuple):
    moments: Moments
    days: np.ndarray  # of the year, from 1
    shares: np.ndarray  # of the year's rows
    year: int | None  # None if nothing depends on it
    climate: dict[str, float]
    notes: list[str]


def _within_reach(name: str, values: np.ndarray, ends: np.ndarray) -> list[str]:
    value = values.flat[np.abs(values - ends.mean()).argmax()]
    outside = (abs(value - ends.mean()) - np.ptp(ends) / 2) / np.ptp(ends)
    where = f"outside the record, which has {ends[0]:.6g} to {ends[1]:.6g}"
    cause = f"The {name} {value:.6g} is {'far ' * bool(outside > _REFUSED)}{where}."
    if outside > _REFUSED:
        raise InputError(f"{cause} A fitted trend says nothing so far out.")
    return [f"{cause} The answer takes the fitted trend to go on."] * bool(outside > _NOTED)


def checked_year(year: object) -> int | None:
    if year is not None and not (
        isinstance(year, numbers.Real) and float(year).is_integer() and abs(float(year)) < 1e4
    ):
        raise InputError(f"The year must be a whole number, such as 2050, not {year!r}.")
    return None if year is None else int(year)  # type: ignore[call-overload]


def dates_in(year: int | None, days: np.ndarray) -> pd.DatetimeIndex:
    first = np.datetime64((2001 if year is None else year) - 1970, "Y")
    return pd.DatetimeIndex(
        first.astype("datetime64[s]") + (np.minimum(days, 365).astype(int) - 1).astype("timedelta64[D]")
    )


def year_of(margins: MarginFit, year: int | None, climate: Mapping[str, float] | None, step: int) -> Year:
    """With the days in groups of `step`. By default it is the record's last year."""
    year, covariates, climate = checked_year(year), margins._covariates, dict(climate or {})
    for name, value in climate.items():
        if not covariates:
            raise InputError(f"These margins have no covariate of time, so {option('climate')} cannot set {name}.")
        require_known("covariate", name, covariates)
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"{option('climate')}: {name} must be a finite number, not {value!r}.")
    notes, used, ranges = [], margins._time_variables, margins._group("range")
    if not used - {DAY, *climate}:
        notes, year = [f"Nothing here depends on the year, so {option('year')} changes nothing."] * bool(year), None
    elif year is None and YEAR in ranges:
        year = int(ranges[YEAR][1])
        notes.append(f"The answer is for {year}, the record's last year. {option('year')} chooses another.")

    days, counts = margins._arrays["days"]
    if len(days) > 1 and step > 1:
        months = dates_in(None, days).month.to_numpy()
        groups = np.unique(
            400 * months + (dates_in(None, days).day.to_numpy().clip(max=28) - 1) // step, return_inverse=True
        )[1]
        days, counts = np.bincount(groups, days * counts) / np.bincount(groups, counts), np.bincount(groups, counts)
    dates, variables = dates_in(year, days.round()), {DAY: days} | {YEAR: np.full(len(days), year or 0.0)}
    for name, covariate in covariates.items():
        own = covariate.at(dates if year is not None else None, len(days)) if covariate.kind else np.nan
        variables[name] = np.broadcast_to(float(climate[name]) if name in climate else own, len(days))
        if np.isnan(variables[name]).any():
            when = "" if year is None else f" for {year}"
            raise InputError(f"The covariate {name} has no value{when}. Give one with {option('climate')}.")
    for name in sorted(used - {DAY}):
        notes += _within_reach(name if name == YEAR else f"value of {name}", variables[name], ranges[name])
    moments = Moments({name: variables[name] for name in used}, dates.month.to_numpy() - 1)
    return Year(moments, days, counts / counts.sum(), year, {name: float(x) for name, x in climate.items()}, notes)
