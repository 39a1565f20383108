"""How long a site must be quiet before its next extreme belongs to another storm."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from jaxtail.data.timing import DAYS_A_YEAR

# The gap is judged at up to so many sites, from this share of each one's values.
MOST_JUDGED = 40
_HIGH_SHARE = 0.02
_FEWEST_HIGH = 10
# The gaps that are tried, in days. No storm is taken to return after a month.
_GAPS = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 3, 5, 7, 10, 14, 21, 30])
# So small a share of storms may be counted twice.
_NEGLIGIBLE = 0.04
_IN_A_ROW = 3


class _Moments:
    """Some rising days, which can be counted in a window or on its dates in other years."""

    def __init__(self, days: np.ndarray) -> None:
        self.days = days
        dates = np.sort(days % DAYS_A_YEAR)
        self._dates = np.r_[dates, dates + DAYS_A_YEAR]

    def counts(self, opens: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """In each window, and on its dates in all the other years."""
        here, in_any_year = (
            np.searchsorted(moments, starts + width, "right") - np.searchsorted(moments, starts, "right")
            for moments, starts in ((self.days, opens), (self._dates, opens % DAYS_A_YEAR))
        )
        return here, in_any_year - here


class SiteReadings:
    """The days on which a site was read, and those on which its value was high."""

    def __init__(self, read: np.ndarray, days: np.ndarray, values: np.ndarray) -> None:
        """`days` and `values` need hold only the higher of those that were `read`. NaN is low."""
        values = np.nan_to_num(values, nan=-np.inf)
        count = min(max(int(_HIGH_SHARE * len(read)), _FEWEST_HIGH), len(values) - 1)
        self.high = days[values > np.partition(values, -count - 1)[-count - 1]]
        self._read = _Moments(read)

    def followers(self, gap: float) -> np.ndarray:
        """(3, storms): the day that each ends, the number that start soon after the gap, and the number by chance."""
        is_first = np.diff(self.high, prepend=-np.inf) > gap
        ends = self.high[np.roll(is_first, -1)]
        seen, in_other_years = _Moments(self.high[is_first]).counts(ends + gap, gap + 1)
        read, read_in_other_years = self._read.counts(ends + gap, gap + 1)
        # A record of one year has no other to say what the season brings.
        overall = len(ends) / len(self._read.days)
        return np.array([ends, seen, read * (in_other_years + overall) / (read_in_other_years + 1)])


def _storms_return(records: Sequence[SiteReadings], gap: float) -> bool:
    """Whether extremes just after the gap are clearly over twice as common as chance makes them, and not rare."""
    ends, seen, expected = np.hstack([record.followers(gap) for record in records])
    surplus = seen - expected
    # Sites share their storms, so the error comes from the scatter between whole months.
    months = np.unique(ends // 30, return_inverse=True)[1]
    error = np.linalg.norm(np.bincount(months, surplus - surplus.mean())) / len(surplus)
    return bool(surplus.mean() > max(_NEGLIGIBLE, expected.mean(), 2 * error))


def gap_in(records: Sequence[SiteReadings], step: float) -> int:
    """The quiet rows after which extremes come no sooner than the season explains. It serves all the sites.

    `step` is the usual days from one row to the next. A gap of 0 means that each row is a storm of its own.
    """
    records = [record for record in records if len(record.high)]
    if not records:
        return 0
    gaps = np.unique(np.round(_GAPS / step)).astype(int)
    returns = cache(lambda gap: _storms_return(records, (gap + 0.5) * step))
    # A river may seldom rise again within a day but often within five, so the next gaps must do as well.
    enough = (gap for place, gap in enumerate(gaps) if not any(map(returns, gaps[place : place + _IN_A_ROW])))
    return int(next(enough, gaps[-1]))
