"""The variables of time that a formula may use: the year, the day of the year, and the columns of a table."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset, years_of
from jaxtail.data.timing import days_of
from jaxtail.errors import InputError, option

YEAR, DAY = "year", "doy"
_BY_ROW, _BY_YEAR, _BY_MONTH, _BY_TIME = range(4)


class Covariate(NamedTuple):
    """A value holds from its key for one step."""

    kind: float
    step: float
    keys: np.ndarray
    values: np.ndarray

    @property
    def is_yearly(self) -> bool:
        return self.kind == _BY_YEAR

    def at(self, times: pd.Index | None, count: int) -> np.ndarray:
        """NaN where it has none."""
        if (wanted := _keys(self.kind, times, count)) is None:
            return np.full(count, np.nan)
        found = np.searchsorted(self.keys, wanted + 1e-6) - 1
        return np.where((found >= 0) & (wanted - self.keys[found] < self.step - 1e-6), self.values[found], np.nan)


def months_of(data: Dataset) -> np.ndarray:
    """Each row's month, from 0. With no dates they are all 0."""
    if isinstance(data.times, pd.DatetimeIndex):
        return data.times.month.to_numpy() - 1
    return np.zeros(len(data.values), int)


def _keys(kind: float, times: pd.Index | None, count: int) -> np.ndarray | None:
    if kind in (_BY_ROW, _BY_YEAR):
        return np.arange(count, dtype=float) if kind == _BY_ROW else years_of(times)
    if not isinstance(times, pd.DatetimeIndex):
        return None
    return days_of(times) if kind == _BY_TIME else np.asarray(12.0 * times.year + times.month)


def covariate_from(table: Dataset, name: str, data: Dataset) -> Covariate:
    """Matched by year, month or date, as fine as the table is. Data with only years get each year's mean."""
    times, values, kind = table.times, table.values[:, table.names.index(name)], _BY_YEAR
    if years_of(times) is None or years_of(data.times) is None:
        if len(values) != len(data.values):
            raise InputError(
                f"{table.source} has {len(values):,} rows and {data.source} has {len(data.values):,}. Give both a "
                "column of years or dates, to match them by."
            )
        kind = _BY_ROW
    elif isinstance(times, pd.DatetimeIndex) and isinstance(data.times, pd.DatetimeIndex):
        step = np.median(np.diff(np.unique(days_of(times)))) if len(times) > 1 else 1
        kind = _BY_YEAR if step > 360 else _BY_MONTH if 27 < step < 32 else _BY_TIME
    means = pd.Series(values).groupby(_keys(kind, times, len(values))).mean().dropna()  # type: ignore[arg-type]
    step = np.median(np.diff(means.index)) if kind == _BY_TIME and len(means) > 1 else 1
    return Covariate(kind, float(step), means.index.to_numpy(float), means.to_numpy())


def time_variables(
    data: Dataset, wanted: Collection[str], covariates: Mapping[str, Covariate]
) -> dict[str, np.ndarray]:
    """At each row. One that has no data needs no covariates."""
    times, found = data.times, dict[str, np.ndarray]()
    if YEAR in wanted:
        if (years := years_of(times)) is None:
            raise InputError(f"The formulas use {YEAR}, but {data.source} has no column of years or dates.")
        found[YEAR] = years
    if DAY in wanted:
        if not isinstance(times, pd.DatetimeIndex):
            raise InputError(f"The formulas use the day of the year, but the rows of {data.source} have no dates.")
        found[DAY] = times.day_of_year.to_numpy(float)
    for name, covariate in covariates.items():
        values = covariate.at(times, len(data.values))
        if len(lacking := np.flatnonzero(np.isnan(values) & ~np.isnan(data.values).all(axis=1))):
            first = f"row {lacking[0] + 1}" if times is None else times[lacking[:1]].astype(str)[0]
            raise InputError(
                f"The covariate {name} has no value for {len(lacking):,} rows of {data.source}, the first being "
                f"{first}. Fill those in, or leave the rows out of the data or their years out by {option('years')}."
            )
        found[name] = np.nan_to_num(values, nan=np.nanmean(values))
    return found
