"""Totals over several rows. A total is tied to the one-row level that storms pass as often, and so to the margins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxtail.estimation.dependence_class import Z_95
from jaxtail.margins.fitted import FittedMargin, Period
from jaxtail.margins.places import Year
from jaxtail.prediction.long_run import LongRun
from jaxtail.runtime.display import Displayed
from jaxtail.temporal.measures import running, storm_peaks_of

_DRAWS = 200
_FEWEST_ROWS = 100
_MOST_STORMS_A_YEAR = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Depths(Displayed):
    """The result of `depths`. `print` shows the tables.

    Attributes:
        model: The models of time, in words.
        table: A row for each `site`, `duration` in days and return period in `years`, with the `level` that one storm
            passes in so many years, and the `lower` and `upper` ends of its 95% interval.
        area: The same for the weighted mean of the sites, or None for one site. `reduction` is the areal reduction
            factor: that level over the weighted mean of the sites' own. It has `reduction_lower` and `reduction_upper`.
        mean: Whether a level is a mean over the rows of a duration, and not their total.
        year: The year that the levels are for, or None if they hold in every year.
        climate: The values that covariates were given.
        notes: What was assumed, and any cautions.
    """

    model: str
    table: pd.DataFrame
    area: pd.DataFrame | None
    mean: bool
    year: int | None
    climate: dict[str, float]
    notes: tuple[str, ...]


class Duration(NamedTuple):
    rows: int
    is_mean: bool

    def of(self, values: np.ndarray, run: LongRun) -> np.ndarray:
        """The total or the mean of each of the run's (years, rows, ...) values and those just before it."""
        return running("mean", values, self.rows, run.grid) * (1 if self.is_mean else self.rows)


class SimulatedTotals:
    """The running totals of one site, or of an area, through a long run.

    Their storms are set against the storms of single rows, rank by rank. That curve is nearly a straight line, so it
    can be followed beyond the run, and the margins then supply the far tail and its doubt.
    """

    def __init__(self, values: np.ndarray, single_rows: np.ndarray, duration: Duration, run: LongRun) -> None:
        """`values` is (years, rows), and `single_rows` has the peaks of its storms, from the largest down."""
        self.totals = totals = duration.of(values, run)
        peaks = storm_peaks_of(totals, duration.rows - 1 + run.generator.gap, run.grid)
        count = min(len(peaks), len(single_rows))
        # Each group of ranks is twice as large as the last.
        firsts = run.enough * (2 ** np.arange(np.log2(count / run.enough + 1).clip(2).astype(int)) - 1)
        ends = np.r_[firsts[1:], count]
        self._levels, self._totals = (
            (np.add.reduceat(each[:count].astype(float), firsts) / (ends - firsts))[::-1]
            for each in (single_rows, peaks)
        )
        self.annual = totals.max(axis=1)
        self.scale = max(run.tail_of(self.annual)[1], 1e-30)  # Passing it is e times rarer for each such step.

    @staticmethod
    def _along(given: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        known, places = np.unique(known, return_index=True)
        return scipy.interpolate.make_interp_spline(known, wanted[places], k=min(len(known) - 1, 1))(given)

    def total_at(self, level: np.ndarray) -> np.ndarray:
        """The total that is passed as often as a single row passes this level."""
        return self._along(level, self._levels, self._totals)

    def level_at(self, total: np.ndarray) -> np.ndarray:
        """The inverse of `total_at`, but no lower than the commonest storms reach."""
        return np.maximum(self._along(total, self._totals, self._levels), self._levels[0])

    def passed_by(self, chance: float) -> float:
        """The total that a row passes with this chance. Beyond the run, the tail is taken to be exponential."""
        whole = self.totals[np.isfinite(self.totals)]
        counted = max(chance, _FEWEST_ROWS / len(whole))
        return float(np.quantile(whole, 1 - counted) + self.scale * np.log(counted / chance))

    def with_interval(self, ends: np.ndarray, period: float, of_rows: np.ndarray, run: LongRun) -> np.ndarray:
        """A total and the ends of its interval, from those of the level for single rows and from their `top_years`."""
        doubt = doubt_at(period, run, top_years(self.annual, run, period), of_rows)
        return widened_by(self.total_at(ends), self.scale * doubt)


def single_row_storms(values: np.ndarray, run: LongRun) -> np.ndarray:
    """(storms, sites): the peaks of (years, rows, sites) values, from the largest down."""
    peaks = [storm_peaks_of(values[..., site], run.generator.gap, run.grid) for site in range(values.shape[2])]
    count = min(_MOST_STORMS_A_YEAR * run.years, *map(len, peaks))
    return np.array([own[:count] for own in peaks]).T


def top_years(annual: np.ndarray, run: LongRun, period: float) -> np.ndarray:
    """Marks those of the (years, ...) maxima that have about this return period or more, and at least enough."""
    count = int(np.clip(run.years / period, run.enough, run.years / 2))
    return 1.0 * (annual >= np.sort(annual, axis=0)[-count])


def doubt_at(period: float, run: LongRun, marked: np.ndarray, reference: np.ndarray) -> float:
    """In the log of the rate at this return period, between two things that are each marked in their `top_years`."""
    return run.doubt((marked, reference), steps=max(np.log(period * marked.mean()), 0))


def widened_by(ends: np.ndarray, deviation: float) -> np.ndarray:
    """An estimate and the ends of its interval, with a further independent error of this standard deviation."""
    return ends[0] + np.hypot(np.nan_to_num(ends - ends[0]), Z_95 * deviation) * [0, -1, 1]


class SingleRowLevels(NamedTuple):
    """The sites' own levels for one return period."""

    years: float
    ends: np.ndarray  # (3, sites): the estimates and their intervals
    drawn: np.ndarray  # (draws, sites)

    def mean_over(self, weights: np.ndarray) -> np.ndarray:
        """The interval is the mean of the sites', narrowed as far as their errors cancel."""
        own = self.drawn.std(axis=0) @ weights
        ends = self.ends @ weights
        return ends[0] + (ends - ends[0]) * (np.std(self.drawn @ weights) / own if own else 1)


def single_row_levels(
    margin: FittedMargin, names: Sequence[str], when: Year, per_year: float, periods: np.ndarray, seed: int
) -> list[SingleRowLevels]:
    frame = margin.frame_at(when.times, margin.gauges.named(names))
    marginals = margin.marginals(frame)
    drawn = [draw.marginals(frame) for draw in margin.sampled(seed, _DRAWS)]
    rows = when.shares * per_year

    def at(years: float) -> SingleRowLevels:
        ends = np.array(margin.levels(frame, rows, Period(years))[:3])
        chances = np.broadcast_to(marginals.survival(ends[:1]), (len(rows), len(names)))
        # To first order a level moves as those of the year's times do, weighted by how often it is passed in each.
        weights = rows[:, None] * chances
        moved = [np.average(draw.level(chances), axis=0, weights=weights) for draw in drawn]
        return SingleRowLevels(years, ends, np.array(moved))

    return [at(years) for years in periods]


def depth_tables(
    run: LongRun,
    values: np.ndarray,
    weights: pd.Series,
    durations: Sequence[Duration],
    levels: Sequence[SingleRowLevels],
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """`Depths.table` and `Depths.area`, from the run's (years, rows, sites) values at the sites of the `weights`."""
    shares = weights.to_numpy()
    storms = single_row_storms(values, run)
    annual = values.max(axis=1)
    top_by_rows = [top_years(annual, run, level.years) for level in levels]
    area_values = values @ shares.astype("f4")
    of_sites = []
    of_area = []
    for duration in durations:
        sites = [SimulatedTotals(values[..., i].copy(), own, duration, run) for i, own in enumerate(storms.T)]
        area = SimulatedTotals(area_values, storms @ shares, duration, run)
        annual_totals = np.transpose([site.annual for site in sites])
        for level, of_rows in zip(levels, top_by_rows, strict=True):
            years, ends, drawn = level
            labels = [duration.rows * run.grid.step, years]
            of_totals = top_years(annual_totals, run, years)
            for i, (name, site) in enumerate(zip(weights.index, sites, strict=True)):
                of_sites.append([name, *labels, *site.with_interval(ends[:, i], years, of_rows[:, i], run)])
            in_area = top_years(area.annual, run, years)
            depth = area.with_interval(level.mean_over(shares), years, of_rows @ shares, run)
            each = np.vstack([ends[0], drawn])
            at_points = shares @ [site.total_at(own) for site, own in zip(sites, each.T, strict=True)]
            factors = area.total_at(each @ shares) / at_points
            deviation = area.scale * doubt_at(years, run, in_area, of_totals @ shares) / abs(at_points[0])
            reduction = widened_by(np.r_[factors[0], np.quantile(factors[1:], [0.025, 0.975])], deviation)
            of_area.append([*labels, *depth, *reduction])
    columns = ["duration", "years", "level", "lower", "upper"]
    table = pd.DataFrame(of_sites, columns=["site", *columns])
    table = table.set_index("site").loc[weights.index].reset_index(names="site")
    area_table = pd.DataFrame(of_area, columns=[*columns, "reduction", "reduction_lower", "reduction_upper"])
    return table, area_table if len(shares) > 1 else None
