"""Peaks over thresholds: storms, and each site's GPD tail."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.names import picked_sites, site_thresholds
from jaxtail.data.observed_time import storm_record_of, time_notes
from jaxtail.data.runs import clock_of
from jaxtail.errors import InputError, whole_number
from jaxtail.io.readers.read import read_series
from jaxtail.options import PerSite


def storm_peaks(
    data: Any,
    sites: Any = None,
    *,
    threshold: PerSite = 0.9,
    gap: int = 1,
    at: Sequence[str] | str | None = None,
    columns: Sequence[str] | str | None = None,
) -> Dataset:
    """Decluster a series, so that each storm becomes one row.

    A storm lasts while any of the sites `at` is above its threshold. It ends after `gap` quiet rows. Rows that are
    blank, or absent from the dates, count as quiet.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site. One will do.
        sites: The coordinates, likewise. They are passed on to the result.
        threshold: The quantile above which a value is stormy: one for all the sites, one each in order, or one each by
            name.
        gap: The number of quiet rows that end a storm.
        at: The sites that define a storm. By default all.
        columns: The columns to use.

    Returns:
        A `Dataset` with a row for each storm, which holds every site's maximum during it, in the data's units. A
        storm's time is that of its rarest value at the sites `at`. It remembers how long each site was observed, so
        that return periods are right.

    Examples:
        >>> import jaxtail
        >>> import pandas as pd
        >>> rain = pd.DataFrame({"a": [0, 8, 9, 1, 0, 2, 7, 1], "b": [1, 5, 3, 0, 1, 0, 6, 2]})
        >>> jaxtail.storm_peaks(rain, threshold=0.6, at="a").values.tolist()
        [[9.0, 5.0], [7.0, 6.0]]
    """
    dataset = read_series(data, sites, columns=columns)
    gap = whole_number("The gap", gap, 1, len(dataset.values))
    clock = clock_of(dataset)
    table = pd.DataFrame(dataset.values[clock.order], columns=list(dataset.names))
    quantiles = dict(zip(dataset.names, site_thresholds(threshold, dataset.names), strict=True))
    watched = table[picked_sites(at, dataset.names)]
    stormy = np.flatnonzero((watched > [watched[name].quantile(quantiles[str(name)]) for name in watched]).any(axis=1))
    if len(stormy) == 0:
        raise InputError(f"{dataset.source}: no value exceeds its threshold. Lower it.")
    lengths = clock.lengths[:, table.columns.get_indexer(watched.columns)]
    new = clock.storm_starts(stormy, gap, np.where(lengths > 0, lengths, np.inf).min(axis=1))
    spans = list(zip(stormy[new], stormy[np.r_[new[1:], True]] + 1, strict=True))
    rarity = watched.rank(pct=True).max(axis=1).fillna(0).to_numpy()
    peaks = np.array([np.fmax.reduce(dataset.values[clock.order[start:end]]) for start, end in spans])
    rarest = clock.order[[start + rarity[start:end].argmax() for start, end in spans]]
    record = storm_record_of(dataset, len(spans))
    rate = "" if record is None else f", which is {record.storms_per_year:.3g} storms a year"
    note = f"The rows are the peaks of {len(spans):,} storms in {len(table):,} rows{rate}."
    times = None if dataset.times is None else dataset.times[rarest]
    notes = (*dataset.notes, *time_notes(dataset), note)
    return replace(dataset, values=peaks, times=times, notes=notes, storm_record=record)
