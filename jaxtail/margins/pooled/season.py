"""The season of storms. It says on which days they come, and how much of a year's risk a gap in the record hides."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.seasons import MONTHS

# A site's own count in a month is drawn towards that of all the sites as if by so many storms.
_PRIOR_STORMS = 2.0
# There is a season if this share of the storms come in under this share of the year.
_MOST_STORMS = 0.8
_SHORT_SEASON = 0.6
_FEWEST_STORMS = 30


class StormSeason(NamedTuple):
    days: np.ndarray  # (2, days): those of the year that the record has, from 1, and how likely a storm is on each
    worth: np.ndarray  # (12, sites): what a day of each month is worth, beside one spread over the year
    text: str  # in words, or nothing if there is no clear season


def _busiest_months(storms: np.ndarray, lengths: np.ndarray) -> str:
    """The shortest run of months that has most of the storms, if it is short. Both arguments are shares by month."""
    runs = [(first + np.arange(count)) % 12 for count in range(1, 13) for first in range(12)]
    enough = [run for run in runs if storms[run].sum() >= _MOST_STORMS]
    run = min(enough, key=lambda run: (len(run), -storms[run].sum()))
    if lengths[run].sum() > _SHORT_SEASON:
        return ""
    first, last = (MONTHS[month].title() for month in run[[0, -1]])
    return f"{storms[run].sum():.0%} of storms come " + (f"in {first}" if first == last else f"from {first} to {last}")


def season_of(times: pd.DatetimeIndex, years: np.ndarray, is_storm: np.ndarray) -> StormSeason:
    """`years` is the share of a year that each value stands for, and `is_storm` marks peaks. Both are (rows, sites)."""
    months = times.month.to_numpy() - 1
    observed = np.array([years[months == month].sum(axis=0) for month in range(12)])
    storms = np.array([is_storm[months == month].sum(axis=0) for month in range(12)])
    dates = np.unique(np.asarray(100 * times.month + times.day)[years.any(axis=1)])
    dates = pd.to_datetime((20_010_000 + dates[dates != 229]).astype(str))
    lengths = np.bincount(dates.month - 1, minlength=12) / len(dates)
    expected = observed * storms.sum(axis=0) / observed.sum(axis=0)
    shared = (storms.sum(axis=1) + 0.5) / (expected.sum(axis=1) + 0.5)
    worth = (storms + _PRIOR_STORMS) / (expected + _PRIOR_STORMS / shared[:, None])
    shares = lengths * shared / (lengths @ shared)
    text = _busiest_months(shares, lengths) if storms.sum() >= _FEWEST_STORMS else ""
    return StormSeason(np.array([dates.day_of_year, shared[dates.month - 1]], float), worth / (lengths @ worth), text)
