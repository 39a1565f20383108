"""How long a site must be quiet before its next extreme belongs to another storm."""

import numpy as np

_DAYS_A_YEAR = 365.25
_HIGH_SHARE = 0.02
_FEWEST_HIGH = 10
_MOST_SITES = 40
# The gaps that are tried, in days. No storm is taken to return after a month.
_GAPS = np.array([0, 1 / 8, 1 / 4, 1 / 2, 1, 2, 3, 5, 7, 10, 14, 21, 30])
# So small a share of storms may be counted twice.
_NEGLIGIBLE = 0.04
_FEWEST_YEARS = 3


def _in_windows(starts: np.ndarray, opens: np.ndarray, width: float) -> np.ndarray:
    """How many of the rising `starts` fall in each window."""
    return np.searchsorted(starts, opens + width, "right") - np.searchsorted(starts, opens, "right")


def _followers(high_days: np.ndarray, gap: float, years: np.ndarray) -> np.ndarray:
    """(3, storms): the day that each ends, the number that follow it soon, and the number on those dates by chance."""
    is_first = np.diff(high_days, prepend=-np.inf) > gap
    starts = high_days[is_first]
    ends = high_days[np.roll(is_first, -1)]
    width = gap + 1
    seen = _in_windows(starts, ends + gap, width)
    own_years = np.sum((years >= starts[0] // _DAYS_A_YEAR) & (years <= starts[-1] // _DAYS_A_YEAR))
    if own_years < _FEWEST_YEARS:
        return np.array([ends, seen, np.full(len(ends), width * len(starts) / (np.ptp(high_days) + width))])
    dates = np.sort(starts % _DAYS_A_YEAR)
    in_any_year = _in_windows(np.r_[dates, dates + _DAYS_A_YEAR], (ends + gap) % _DAYS_A_YEAR, width)
    return np.array([ends, seen, (in_any_year - seen) / (own_years - 1)])


def _storms_return(by_site: list[np.ndarray], gap: float, years: np.ndarray) -> bool:
    """Whether extremes just after the gap are clearly over twice as common as chance makes them, and not rare."""
    ends, seen, expected = np.hstack([_followers(days, gap, years) for days in by_site])
    surplus = seen - expected
    # Sites share their storms, so the error comes from the scatter between whole months.
    months = np.unique(ends // 30, return_inverse=True)[1]
    error = np.linalg.norm(np.bincount(months, surplus - surplus.mean())) / len(surplus)
    return bool(surplus.mean() > max(_NEGLIGIBLE, expected.mean(), 2 * error))


def gap_in(days: np.ndarray, values: np.ndarray, counts: np.ndarray, step: float) -> int:
    """Choose the gap after which extremes come no sooner than the season explains. It serves all the sites.

    Args:
        days: The rising times of some rows, which include all the high ones.
        values: (rows, sites).
        counts: The number of values in each site's whole record.
        step: The usual days from one row to the next.

    Returns:
        The number of quiet rows that end a storm. 0 means that each row is a storm of its own.
    """
    by_site = []
    for site in range(0, len(counts), -(-len(counts) // _MOST_SITES)):
        column = np.nan_to_num(values[:, site], nan=-np.inf)
        high = min(max(int(_HIGH_SHARE * counts[site]), _FEWEST_HIGH), len(column) - 1)
        is_high = column > np.partition(column, -high - 1)[-high - 1]
        if is_high.any():
            by_site.append(days[is_high])
    if not by_site:
        return 0
    years = np.unique(days // _DAYS_A_YEAR)
    gaps = np.unique(np.round(_GAPS / step)).astype(int)
    return int(next((gap for gap in gaps if not _storms_return(by_site, (gap + 0.5) * step, years)), gaps[-1]))
