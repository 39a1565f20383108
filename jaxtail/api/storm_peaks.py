"""Peaks over thresholds: storms, and each site's GPD tail."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.arguments import whole_number
from jaxtail.data.dataset import Dataset
from jaxtail.data.names import picked_sites, site_thresholds
from jaxtail.data.seasons import season_starts
from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data
from jaxtail.options import Threshold


def storm_peaks(
    data: Any,
    sites: Any = None,
    *,
    threshold: Threshold = 0.9,
    gap: int = 1,
    at: Sequence[str] | str | None = None,
    columns: Sequence[str] | str | None = None,
) -> Dataset:
    """Decluster a series: a row for each storm, with every site's maximum during it.

    A storm lasts while any of the sites `at` (by default all) is above its `threshold` quantile. It ends
    after `gap` quiet rows, or at a break in the dates. Its time is that of its rarest value at those sites.
    """
    dataset = read_data(data, sites, columns=columns)
    gap = whole_number("The gap", gap, 1, len(dataset.values))
    if dataset.times is not None and not dataset.times.is_monotonic_increasing:
        order = dataset.times.argsort()
        dataset = replace(dataset, values=dataset.values[order], times=dataset.times[order])
    table = pd.DataFrame(dataset.values, columns=list(dataset.names))
    quantiles = dict(zip(dataset.names, site_thresholds(threshold, dataset.names), strict=True))
    watched = table[picked_sites(at, dataset.names)]
    stormy = np.flatnonzero((watched > [watched[name].quantile(quantiles[str(name)]) for name in watched]).any(axis=1))
    if len(stormy) == 0:
        raise InputError(f"{dataset.source}: no value exceeds its threshold. Lower it.")
    season = np.cumsum(season_starts(dataset, None))[stormy]
    new = np.r_[True, (np.diff(stormy) > gap) | (np.diff(season) > 0)]
    spans = list(zip(stormy[new], stormy[np.r_[new[1:], True]] + 1, strict=True))
    rarity = watched.rank(pct=True).max(axis=1).fillna(0).to_numpy()
    peaks = np.array([np.fmax.reduce(dataset.values[start:end]) for start, end in spans])
    times = (
        None if dataset.times is None else dataset.times[[start + rarity[start:end].argmax() for start, end in spans]]
    )
    note = f"The rows are the peaks of {len(spans):,} storms in {len(table):,} rows."
    return replace(dataset, values=peaks, times=times, notes=(*dataset.notes, note))
