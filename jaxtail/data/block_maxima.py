"""Block maxima of dated series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.data.observed_time import days_of_values, row_kind, season_days
from jaxtail.data.seasons import MONTHS, month_span
from jaxtail.data.timing import start_of_annual_peaks
from jaxtail.errors import InputError, abridged, option

# The maximum of a block that was observed for less of its time than this is biased low, and counts as missing.
_LEAST_SHARE = 0.8
_MOST_NAMED = 6


class Blocks(NamedTuple):
    first: int  # the first month, from 0
    length: int  # the months in a block
    cycle: int  # the months from one block to the next

    def grouped(self, times: pd.DatetimeIndex, values: np.ndarray) -> "pd.api.typing.DataFrameGroupBy":
        number, place = np.divmod(12 * times.year.to_numpy() + times.month.to_numpy() - 1 - self.first, self.cycle)
        return pd.DataFrame(values[place < self.length]).groupby(number[place < self.length])

    def labels(self, numbers: pd.Index) -> pd.Index:
        starts = numbers.to_numpy() * self.cycle + self.first
        if self.cycle < 12:
            return pd.DatetimeIndex((starts - 12 * 1970).astype("datetime64[M]"))
        return pd.Index((starts + self.length - 1) // 12)

    def most_days(self, days_of_months: np.ndarray) -> float:
        return float(np.roll(days_of_months, -self.first).reshape(-1, self.cycle)[:, : self.length].sum(axis=1).max())


def _blocks(block: str) -> Blocks:
    text = str(block).strip().upper()
    if text in ("YEAR", "SEASON"):
        return Blocks(0, 12, 12) if text == "YEAR" else Blocks(11, 3, 3)
    # A lone number is more likely a count of rows than a month.
    if not text.isdigit() and (span := month_span(text)) is not None:
        return Blocks(*span, 12)
    raise InputError(f"Unknown block '{block}'. Give year, season, initials such as JJA, or months such as 10-3.")


def _years_of_annual_peaks(dataset: Dataset, times: pd.DatetimeIndex, block: str, start: int) -> Blocks:
    """Other blocks would keep the larger of two years' peaks, and leave some years with none."""
    own = Blocks(start - 1, 12, 12)
    blocks = _blocks(block)
    is_year = str(block).strip().upper() == "YEAR"
    counts = blocks.grouped(times, dataset.values).count().to_numpy()
    if counts.max(initial=0) == 1 and counts.sum() == np.sum(~np.isnan(dataset.values)) and blocks.cycle == 12:
        return blocks
    if is_year or blocks == own:
        return own
    raise InputError(
        f"{dataset.source} already has one peak in each year from {MONTHS[start - 1].title()}, so it does not hold the "
        f"maxima of '{block}'. Omit {option('block')}."
    )


def _shares_of_peaks(dataset: Dataset, maxima: pd.DataFrame, blocks: Blocks) -> pd.DataFrame:
    """A list of peaks holds the maxima only if every observed block has a peak."""
    shares = pd.DataFrame(1.0, maxima.index, maxima.columns)
    if dataset.storm_record is not None:
        labels = blocks.labels(maxima.index)
        years = labels.year if isinstance(labels, pd.DatetimeIndex) else labels
        shares[:] = dataset.storm_record.years[list(dataset.names)].reindex(years, fill_value=0).to_numpy()
    if empty := int((maxima.isna().all(axis=1) & (shares >= _LEAST_SHARE).any(axis=1)).sum()):
        raise InputError(
            f"{dataset.source} is a list of peaks, and {empty} of its {len(maxima)} blocks have none, so their maxima "
            f"are not known. Give {option('threshold')} in place of {option('block')}, or use the whole series."
        )
    return shares.where(maxima.notna(), 0)


def _left_out(shares: pd.DataFrame, labels: pd.Index, names: tuple[str, ...]) -> list[str]:
    """Blocks before a site's record begins, or after it ends, are not worth a word."""
    is_observed = shares.to_numpy() > 0
    is_within = np.maximum.accumulate(is_observed) & np.maximum.accumulate(is_observed[::-1])[::-1]
    is_short = is_within & (shares.to_numpy() < _LEAST_SHARE)
    sites: dict[str, list[str]] = {}
    for site in np.flatnonzero(is_short.any(axis=0)):
        rows = np.flatnonzero(is_short[:, site])
        named = [
            f"{x} ({int(100 * y)}%)" for x, y in zip(labels[rows].astype(str), shares.values[rows, site], strict=True)
        ]
        sites.setdefault(abridged(named, _MOST_NAMED), []).append(names[site])
    places = [f"at {abridged(own, 3)}: {blocks}" for blocks, own in sites.items()]
    others = sum(map(len, [*sites.values()][_MOST_NAMED:]))
    more = f"; and others at {others:,} more sites" * bool(others)
    note = f"{is_short.sum():,} maxima are left out, because under {_LEAST_SHARE:.0%} of the block was observed"
    return [f"{note}, {'; '.join(places[:_MOST_NAMED])}{more}."] * bool(sites)


def _changing_step(steps: pd.DataFrame, names: tuple[str, ...]) -> list[str]:
    uneven = np.array(names)[steps.max() > 1.5 * steps.min()].tolist()
    note = f"Some blocks were read less often than others at {abridged(uneven)}, so their maxima may be a little low."
    return [note] * bool(uneven)


def take_block_maxima(dataset: Dataset, block: str) -> Dataset:
    blocks = _blocks(block)
    times = dataset.times
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            f"{dataset.source} has no dates to take block maxima by. If its rows are maxima, omit {option('block')}."
        )
    notes = []
    kind = row_kind(dataset)
    if start := kind == "maxima" and start_of_annual_peaks(times, ~np.isnan(dataset.values)):
        blocks = _years_of_annual_peaks(dataset, times, block, start)
        notes.append(f"{dataset.source} already has one peak in each year from {MONTHS[blocks.first].title()}.")
    groups = blocks.grouped(times, dataset.values)
    maxima = groups.max()
    if len(maxima) > 1:
        maxima = maxima.reindex(range(maxima.index.min(), maxima.index.max() + 1))
    if (days := days_of_values(dataset)) is not None:
        observed = blocks.grouped(times, days).sum().reindex(maxima.index, fill_value=0)
        shares = observed / max(blocks.most_days(season_days(dataset)), 1)
        notes += _changing_step((observed / groups.count()).where(shares >= _LEAST_SHARE), dataset.names)
    elif kind == "peaks":
        shares = _shares_of_peaks(dataset, maxima, blocks)
        notes.append("The maxima are taken from a list of peaks, which is assumed to hold the largest of each block.")
    else:
        shares = 1.0 * maxima.notna()
    table = maxima.where(shares >= _LEAST_SHARE).dropna(how="all")
    if len(table) < 2:
        raise InputError(f"{dataset.source} has {len(table)} whole blocks of '{block}'. Maxima need many more.")
    # A block in which the record never has a value, such as a winter among summers, was not left out.
    places = shares.index % (12 // blocks.cycle)
    shares = shares[places.isin(places[shares.any(axis=1)])]
    notes += _left_out(shares, blocks.labels(shares.index), dataset.names)
    notes = [*dataset.notes, f"The rows are the maxima of {len(table)} blocks ({block}).", *notes]
    labels = blocks.labels(table.index)
    return replace(dataset, values=table.to_numpy(), times=labels, notes=tuple(notes), storm_record=None)
