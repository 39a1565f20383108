"""Storms in time, tested on held-out years: windows, spells, totals, and the spread from year to year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.data.year_grid import YearGrid
from jaxtail.errors import InputError
from jaxtail.runtime.threads import map_on_cores
from jaxtail.temporal.estimate import FEWEST_YEARS, fitted_generator
from jaxtail.temporal.generator import WeatherGenerator
from jaxtail.temporal.measures import by_rank, kth_of_sites, running

_MOST_SITES = 16
_RECORDS = 79
# A value is high on so many days a year, and a spell's values are over this quantile.
_HIGH_DAYS = 3
_OF_SPELLS = 0.95
_WINDOW_DAYS = 7
_SPELL_DAYS = 3
_TOTAL_DAYS = 5
TIME_TESTS = {
    "window": f"storms that reach half of the sites within {_WINDOW_DAYS} days",
    "spell": f"spells of {_SPELL_DAYS} days or more at a site",
    "total": f"the area's highest {_TOTAL_DAYS}-day mean in a usual year",
    "spread": "the standard deviation of a year's stormy days",
}
_SHOWN_STORMS = 3
_SHOWN_RECORDS = 5
_SHOWN_DAYS = 7


@dataclass(frozen=True, eq=False)
class TimeTest:
    table: pd.DataFrame  # as `Validation.time`
    storms: pd.DataFrame  # as `Validation.storms`


def _runs(happens: np.ndarray) -> int:
    """Along the rows of (years, rows, ...)."""
    return int(happens[:, 0].sum() + np.sum(happens[:, 1:] & ~happens[:, :-1]))


class _HeldOut:
    """Some years of the record. Simulated years take their values by rank, and their gaps, so only time is tested."""

    def __init__(self, values: np.ndarray, grid: YearGrid) -> None:
        values = values[..., ~np.isnan(values).all(axis=(0, 1))]
        self.grid = grid
        medians = np.nanmedian(values, axis=(0, 1))
        self._is_missing = np.isnan(values)
        self.values = np.where(self._is_missing, medians, values).astype("f4")
        ordered = np.sort(values.reshape(-1, values.shape[2]), axis=0)
        self._ordered = np.where(np.isnan(ordered), medians, ordered).T
        high = 1 - min(grid.rows_in(_HIGH_DAYS) / grid.rows, 1 - _OF_SPELLS)
        self._high, self._of_spells = np.nanquantile(values, [high, _OF_SPELLS], axis=(0, 1)).astype("f4")

    def like(self, scores: np.ndarray) -> np.ndarray:
        return by_rank(np.where(self._is_missing, np.inf, scores), self._ordered)

    def statistics(self, values: np.ndarray) -> list[float]:
        """In the order of `TIME_TESTS`."""
        grid = self.grid
        in_window = running("most", values - self._high, grid.rows_in(_WINDOW_DAYS), grid)
        return [
            _runs(kth_of_sites(in_window, -(-values.shape[2] // 2)) > 0),
            _runs(running("least", values, grid.rows_in(_SPELL_DAYS), grid) > self._of_spells),
            running("mean", values.mean(axis=2), grid.rows_in(_TOTAL_DAYS), grid).max(axis=1).mean(),
            np.std((values > self._high).any(axis=2).sum(axis=1) * grid.step),
        ]

    def largest_storms(self, values: np.ndarray) -> pd.DataFrame:
        """The mean over the sites, in the days around the peaks of the years that have the highest."""
        reach = self.grid.rows_in(_SHOWN_DAYS)
        means = values.mean(axis=2)
        padded = np.pad(means, ((0, 0), (reach, reach)), constant_values=np.nan)
        years = np.argsort(-means.max(axis=1))[:_SHOWN_STORMS]
        around = padded[years[:, None], means[years].argmax(axis=1)[:, None] + np.arange(2 * reach + 1)]
        labels = [range(1, len(years) + 1), np.arange(-reach, reach + 1) * self.grid.step]
        return pd.DataFrame({"mean": around.ravel()}, pd.MultiIndex.from_product(labels, names=["storm", "day"]))


def _tested(generator: WeatherGenerator, held_out: np.ndarray, seed: int) -> TimeTest:
    record = _HeldOut(held_out, generator.grid)
    years = len(held_out)
    is_observed = ~np.isnan(held_out).all(axis=(0, 1))
    rng = np.random.default_rng([seed, 25])
    storms = [record.largest_storms(record.values)]
    simulated = []
    at_once = max(generator.batch_years // years, 1)
    for first in range(0, _RECORDS, at_once):
        count = min(at_once, _RECORDS - first)
        for scores in np.split(generator.sample(rng, count * years).scores[..., is_observed], count):
            values = record.like(scores)
            simulated.append(record.statistics(values))
            if len(storms) <= _SHOWN_RECORDS:
                storms.append(record.largest_storms(values))
    ends = np.quantile(simulated, [0.025, 0.975], axis=0, method="weibull")
    expected = np.mean(simulated, axis=0)
    # The fitted years have chance figures of their own, which the model takes on.
    lower, upper = expected + (ends - expected) * np.sqrt(1 + years / generator.record_years)
    lower = np.where(ends[0] >= 0, lower.clip(0), lower)
    seen = record.statistics(record.values)
    table = {
        "test": list(TIME_TESTS),
        "seen": seen,
        "expected": expected,
        "lower": lower,
        "upper": upper,
    }
    return TimeTest(pd.DataFrame(table), pd.concat(dict(enumerate(storms)), names=["record"]).reset_index())


def time_test(name: str, grid: YearGrid, values: np.ndarray, gap: int, folds: int, seed: int) -> TimeTest:
    """The years of the (years, rows, sites) values take turns. The named model of time is fitted without each fold."""
    is_held_out = np.arange(len(values)) % folds == np.arange(folds)[:, None]
    if is_held_out.sum(axis=1).min() < 2 or (~is_held_out).sum(axis=1).min() < FEWEST_YEARS:
        raise InputError(
            f"Each fold needs 2 years, and {FEWEST_YEARS} others to fit, but the record has {len(values)}."
        )
    values = values[..., :: -(-values.shape[2] // _MOST_SITES)]

    def of_fold(fold: int) -> TimeTest:
        generator, _ = fitted_generator(name, grid, values[~is_held_out[fold]], None, gap, seed)
        return _tested(generator, values[is_held_out[fold]], seed)

    tests = list(map_on_cores(of_fold, range(folds)))
    table = pd.concat({fold: test.table for fold, test in enumerate(tests, 1)}, names=["fold"])
    return TimeTest(table.droplevel(1).reset_index(), tests[0].storms)
