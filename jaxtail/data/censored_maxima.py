"""Maxima as a likelihood should see them: some known exactly, and some only to be under a level."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxtail.data.dataset import Dataset, are_years
from jaxtail.data.historical import exact_floods
from jaxtail.errors import abridged

# Ties at the lowest value are a floor, and not rounding, if they are at least so many and such a share.
_FEWEST_TIES, _LEAST_TIED_SHARE = 3, 0.1


class CensoredMaxima(NamedTuple):
    values: np.ndarray  # (rows, sites), NaN unless known exactly: the dataset's rows, then any historical floods
    below_levels: np.ndarray  # (terms, sites): the first term is for dry blocks, and the rest for ungauged years
    below_counts: np.ndarray  # the blocks that are known only to be under each level, or 0
    notes: tuple[str, ...]


def _dry_blocks(values: np.ndarray) -> np.ndarray:
    lowest = np.fmin.reduce(values, axis=0)
    is_lowest = values == lowest
    ties = is_lowest.sum(axis=0)
    are_many = ties >= np.maximum(_FEWEST_TIES, _LEAST_TIED_SHARE * np.sum(~np.isnan(values), axis=0))
    return is_lowest & ((lowest == 0) | are_many) & (values > lowest).any(axis=0)


def _padded(columns: list[list[float]], blank: float) -> np.ndarray:
    size = max(map(len, columns))
    return np.array([[*column, *[blank] * (size - len(column))] for column in columns], float).T


def censored_maxima(dataset: Dataset) -> CensoredMaxima:
    """Dry blocks are under the site's smallest other maximum, and ungauged years under what would have been noticed."""
    is_dry = _dry_blocks(dataset.values)
    values = np.where(is_dry, np.nan, dataset.values)
    dry = is_dry.sum(axis=0)
    levels = [[level] for level in np.nan_to_num(np.fmin.reduce(values, axis=0))]
    counts = [[count] for count in dry]
    floods: list[list[float]] = [[] for _ in dataset.names]
    notes = []
    if dry.any():
        sites = abridged([f"{name} ({count})" for name, count in zip(dataset.names, dry, strict=True) if count])
        notes.append(
            f"Maxima that are zero, or tied at the lowest value, count only as under the site's next smallest: {sites}."
        )
    is_annual = not dataset.historical or dataset.rows_per_year == 1
    if not is_annual:
        notes.append("The historical floods are not used, because the rows are not annual maxima.")
    for site, name in enumerate(dataset.names):
        if is_annual and (known := dataset.historical.get(name)) is not None:
            is_gauged = ~np.isnan(dataset.values[:, site])
            gauged = {*np.asarray(dataset.times)[is_gauged]} if are_years(dataset.times) else set()
            floods[site] = [size for year, size in exact_floods(known).items() if year not in gauged]
            ungauged = Counter(level for year, level in known.below.items() if year not in gauged)
            levels[site] += ungauged.keys()
            counts[site] += ungauged.values()
            notes += [known.note] * bool(known.note)
    exact = np.vstack([values, _padded(floods, np.nan)])
    return CensoredMaxima(exact, _padded(levels, 0), _padded(counts, 0), tuple(notes))
