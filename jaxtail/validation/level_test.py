"""Return levels that were fitted to some years, set against the largest values of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.margins.fitted import FittedMargin, Period
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.display import Displayed
from jaxtail.validation.annual_maxima import AnnualMaxima, l_moment_levels

PERIODS = np.array([2, 5, 10, 25, 100])
SHORTEST_SCORED = 10
# The shares of a year that a site must have observed for it to be counted, and for its maximum to be scored.
_COUNTED, _WHOLE = 0.5, 0.8
_DRAWS = 100
# How far sites share their worst years is read at levels that at least so many years pass.
_FEWEST_PASSING = 3


@dataclass(frozen=True, eq=False, repr=False)
class LevelTest(Displayed):
    """How the sites' return levels did in years that they were not fitted to. `print` shows the table.

    Attributes:
        table: A row for each return period in `years`. Of so many held-out `site_years`, `seen` passed their site's
            level and `expected` should have. Right margins give a `seen` from `lower` to `upper` at least 95% of the
            time. `score` is the quantile score of the held-out annual maxima, over that of a GEV fitted to each site's
            annual maxima by L-moments.
        score: The geometric mean of those scores from 10 years up. Under 1 beats the GEV. None if no GEV could be
            fitted.
        conclusion: The outcome, in words.
    """

    table: pd.DataFrame
    score: float | None
    conclusion: str = ""

    @property
    def passed(self) -> bool:
        """Whether every count is inside its band."""
        return bool(self.table.seen.between(self.table.lower, self.table.upper).all())


class LevelFold(NamedTuple):
    held: np.ndarray  # marks the years that were held out
    margin: FittedMargin  # fitted to the others


def _levels(margin: FittedMargin, year: int | None, per_year: float) -> np.ndarray:
    """(periods, sites)."""
    when = margin.year(year, None)
    frame = margin.frame_at(when.times, margin.gauges.named(margin.gauges.names))
    marginals = margin.marginals(frame)
    rates = [per_year * margin.row_chances(frame, per_year, Period(period)) for period in PERIODS]
    return np.array([marginals.yearly_level(when.shares * per_year, rate)[0] for rate in rates])


@np.errstate(divide="ignore")
def _drawn_chances(margin: FittedMargin, year: int | None, levels: np.ndarray) -> np.ndarray:
    """(draws, periods, sites): what the chance could be, given the margin's errors, of a row's storm over a level."""
    when = margin.year(year, None)
    frame = margin.frame_at(when.times, margin.gauges.named(margin.gauges.names))
    shape = len(when.shares), levels.shape[1]
    by_row = []
    for draw in margin.sampled(0, _DRAWS):
        marginals = draw.marginals(frame)
        by_row.append([when.shares @ np.broadcast_to(marginals.survival(level[None]), shape) for level in levels])
        if draw is margin:  # It is taken as known.
            break
    return np.exp(margin.storms_at(frame).log_peaks(np.log(by_row)))


def _held_out_levels(maxima: AnnualMaxima, fold: LevelFold) -> tuple[np.ndarray, np.ndarray]:
    """The (held-out years, periods, sites) levels, each in its own year's climate, and the middle year's draws."""
    margin = fold.margin
    years: list[int | None] = [None]
    if margin.year(None, None).year is not None and maxima.calendar_years is not None:
        years = maxima.calendar_years[fold.held].tolist()
    levels = np.array([_levels(margin, year, maxima.rows_per_year) for year in years])
    middle = len(years) // 2
    return levels, _drawn_chances(margin, years[middle], levels[middle])


def _chance_within(rows: np.ndarray | float, chance: np.ndarray) -> np.ndarray:
    """Of a storm in so many rows. With many rows a year it is 1 − exp(−1/T), and for annual maxima 1/T."""
    return 1 - (1 - chance) ** rows


def _sharing(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """For each chance, the variance of a year's count of sites over their levels, over that for independent sites."""
    ranks = ranks_of(values)
    is_seen = ~np.isnan(ranks)
    factors = []
    for chance in np.maximum(chances, (_FEWEST_PASSING + 0.5) / (is_seen.sum(axis=0).max() + 1)):
        passes = ranks > 1 - chance
        deviations = is_seen * (passes - passes.sum(axis=0) / is_seen.sum(axis=0).clip(1))
        factors.append(np.sum(deviations.sum(axis=1) ** 2) / max(np.sum(deviations**2), 1e-9))
    return np.maximum(factors, 1)


def _count_quantile(share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    from scipy import stats  # Slow to import, and printing any result loads this module.

    ratio = np.maximum(variance / mean, 1.001)
    return stats.nbinom.ppf(share, mean / (ratio - 1), 1 / ratio)


@np.errstate(invalid="ignore", divide="ignore")
def _scores(values: np.ndarray, levels: np.ndarray, baseline: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The ratio of the quantile scores for each period, with each site in units of its maxima's spread."""
    spread = pd.DataFrame(values).std().to_numpy()
    misses = (values[:, None] - np.array([levels, baseline])) / spread
    losses = misses * (1 - chances[:, None] - (misses < 0))
    own, of_baseline = np.sum(losses, axis=(1, 3), where=np.isfinite(losses).all(axis=0))
    return own / of_baseline


def level_test(maxima: AnnualMaxima, folds: Sequence[LevelFold]) -> LevelTest:
    """The band is negative binomial. Its variance is that of the count, plus that of the fitted levels' own chances."""
    per_year = maxima.rows_per_year
    row_chances = 1 / (PERIODS * per_year)
    chances = _chance_within(per_year, row_chances)
    counted = np.where(maxima.observed >= _COUNTED, maxima.values, np.nan)
    whole = np.where(maxima.observed >= _WHOLE, maxima.values, np.nan)
    levels, baseline = np.full((2, len(counted), len(PERIODS), counted.shape[1]), np.nan)
    has_dry_years = np.fmin.reduce(counted) == 0
    predicted, doubt = np.zeros((2, len(PERIODS)))
    for fold in folds:
        held = fold.held & ~np.isnan(counted).all(axis=1)
        if not held.any():
            continue
        found, drawn = _held_out_levels(maxima, fold._replace(held=held))
        # A site that is dry in most years has no level for the shortest periods.
        levels[held] = np.where(np.isnan(counted[held, None]) | (has_dry_years & (found <= 0)), np.nan, found)
        baseline[held] = l_moment_levels(whole[~fold.held], chances)
        years = np.sum(maxima.observed[held, None] * np.isfinite(levels[held]), axis=0)
        totals = np.nansum(years * _chance_within(per_year, drawn), axis=-1)
        predicted += totals.mean(axis=0)
        doubt += totals.var(axis=0)
    is_tested = np.isfinite(levels)
    if not is_tested.any(axis=(0, 2)).all():
        raise InputError("No site has both a fitted tail and half of a held-out year.")
    each = is_tested * _chance_within(per_year * maxima.observed[:, None], row_chances[:, None])
    expected = each.sum(axis=(0, 2))
    spread = _sharing(counted, chances) * np.sum(each * (1 - each), axis=(0, 2)) / expected
    # Levels with errors are passed more often than true ones, so the band reaches from one mean to the other.
    low, high = np.sort([expected, predicted], axis=0).clip(1e-6)
    site_years = is_tested.sum(axis=(0, 2))
    table = pd.DataFrame(
        {
            "years": PERIODS,
            "site_years": site_years,
            "seen": np.sum(counted[:, None] > levels, axis=(0, 2)),
            "expected": expected,
            "lower": _count_quantile(0.025, low, spread * low + doubt),
            "upper": np.minimum(_count_quantile(0.975, high, spread * high + doubt), site_years),
            "score": _scores(whole, levels, baseline, chances),
        }
    )
    scored = table.score[table.years >= SHORTEST_SCORED]
    return LevelTest(table, float(np.exp(np.log(scored).mean())) if scored.notna().all() else None)
