"""Seasons that each have a dependence of their own."""

from collections.abc import Sequence

import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.seasons import MONTHS, month_span
from jaxtail.errors import InputError, abridged, option


def seasons_of(dataset: Dataset, seasons: Sequence[str] | str) -> tuple[tuple[int, ...], ...]:
    """Each one's months, from 1. Every month of the data must be in just one."""
    if not isinstance(dataset.times, pd.DatetimeIndex):
        raise InputError(f"{dataset.source} has no dates, so it has no {option('seasons')}.")
    found, present = [], set(dataset.times.month)
    for text in seasons.split(",") if isinstance(seasons, str) else map(str, seasons):
        if (span := month_span(text)) is None:
            raise InputError(f"{option('seasons')}: '{text}' is no season. Write 11-4,5-10 or DJF,MAM,JJA,SON.")
        found.append(tuple((span[0] + step) % 12 + 1 for step in range(span[1])))
        if present.isdisjoint(found[-1]):
            raise InputError(f"{dataset.source} has no rows in the season {text}.")
    if wrong := [MONTHS[month - 1].title() for month in sorted(present) if sum(month in own for own in found) != 1]:
        raise InputError(f"{option('seasons')}: each month must be in just one season, and {abridged(wrong)} is not.")
    return tuple(found)
