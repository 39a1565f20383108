"""Floods from outside a gauged record, which are known only because they were large."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxtail.errors import option


class HighestSince(NamedTuple):
    """No flood between these two years reached the level."""

    since: int
    year: int
    level: float


class HistoricalFloods(NamedTuple):
    """One site's. `over_period` fills in `below` and `note`."""

    floods: Mapping[int, float]  # by year, with NaN for one whose size is not known
    highest: tuple[HighestSince, ...] = ()
    since: int | None = None
    threshold: float | None = None  # of perception: any larger flood in the period would be known
    below: Mapping[int, float] = {}  # the level that each ungauged year is known to have stayed under
    note: str = ""


def over_period(
    known: HistoricalFloods, site: str, gauged: Collection[int], chosen: Collection[int] | None
) -> HistoricalFloods:
    """Work out what is known of the ungauged years. If only some years are `chosen`, the rest are forgotten.

    The period ends where the gauged record begins, or with the last historical flood if that is later.
    """
    floods = {year: size for year, size in known.floods.items() if chosen is None or year in chosen}
    sizes = [size for size in floods.values() if not np.isnan(size)]
    threshold = min(sizes, default=None) if known.threshold is None else known.threshold
    first = min(floods, default=None) if known.since is None else known.since
    last = max([min(gauged) - 1, *floods])
    bounds = list(known.highest)
    if threshold is not None and first is not None:
        bounds.append(HighestSince(first - 1, last + 1, threshold))
    # A flood under the threshold might as well have gone unrecorded, so it counts as the unrecorded ones do.
    exact = {year: size for year, size in floods.items() if threshold is None or not size < threshold}
    below = {
        year: bound.level
        for bound in sorted(bounds, key=lambda bound: -bound.level)
        for year in range(bound.since + 1, bound.year)
        if year not in gauged and year not in exact and (chosen is None or year in chosen)
    }
    found = known._replace(floods=floods, below=below)
    return found._replace(note=_note(found, site, threshold, first, last))


def exact_floods(known: HistoricalFloods) -> dict[int, float]:
    """Those that count by their size."""
    return {year: size for year, size in known.floods.items() if not np.isnan(size) and year not in known.below}


def _note(known: HistoricalFloods, site: str, threshold: float | None, first: int | None, last: int) -> str:
    count = len(exact_floods(known))
    if not count and not known.below:
        return ""
    parts = [f"At {site}, the fit uses {count} historical flood{'s' * (count != 1)}."]
    if threshold is not None and first is not None:
        quiet = sum(first <= year <= last for year in known.below)
        parts.append(f"The other {quiet} ungauged years from {first} to {last} are taken to be under {threshold:g}.")
        if known.threshold is None:
            parts.append(f"That is the smallest of the floods; {option('historical_threshold')} sets another level.")
        if known.since is None and min(known.below, default=first) >= first:
            parts.append(
                "The period is assumed to begin with the first flood, which makes the levels somewhat too high. "
                f"Give {option('historical_since')} if such floods would have been recorded earlier."
            )
    parts += [
        f"The flood of {bound.year}, {bound.level:g}, is the highest since {bound.since}."
        for bound in known.highest
        if any(bound.since < year < bound.year and level == bound.level for year, level in known.below.items())
    ]
    return " ".join(parts)
