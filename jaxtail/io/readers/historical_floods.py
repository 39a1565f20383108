"""The options that give historical floods, and the period in which such floods would be known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset, are_years
from jaxtail.data.historical import HistoricalFloods, over_period
from jaxtail.data.names import clean_name
from jaxtail.data.timing import start_of_annual_peaks, water_years
from jaxtail.errors import InputError, abridged, option, require_known
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.selection import chosen_years

# The geological evidence of floods goes back no further.
_EARLIEST = -20_000


def _number(argument: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{option(argument)}: '{text.strip()}' is not a number.")
    return number


def _year(argument: str, text: str) -> int:
    if (number := _number(argument, text)) % 1 or not _EARLIEST <= number < 3000:
        raise InputError(f"{option(argument)}: '{text.strip()}' is not a year.")
    return int(number)


def _years_of(times: pd.Index | None, seen: np.ndarray, source: str) -> np.ndarray:
    """Annual peaks go by their water year."""
    if isinstance(times, pd.DatetimeIndex):
        return water_years(times, start_of_annual_peaks(times, seen) or 1)
    if not are_years(times):
        raise InputError(f"{source} has no years or dates, and historical floods need them.")
    return np.asarray(times)


def _site(name: str, names: Sequence[str], known: Sequence[str]) -> str:
    if name:
        require_known("site", name, known)
    elif len(names) > 1:
        raise InputError(f"{option('historical')}: say which site each flood was at, as in {names[0]}:1890=5200.")
    return name or names[0]


def _typed_floods(text: str) -> list[tuple[str, int, float]]:
    floods = []
    for item in text.split(","):
        when, equals, size = item.rpartition("=")
        if not equals:
            raise InputError(f"{option('historical')}: '{item}' is neither a file nor YEAR=VALUE, such as 1890=5200.")
        site, _, year = when.rpartition(":")
        floods.append((clean_name(site), _year("historical", year), _number("historical", size)))
    return floods


def _floods_of(table: pd.DataFrame, source: str, known: Sequence[str]) -> list[tuple[str, int, float]]:
    """A lone column need not be named after its site."""
    dates = table.index
    years = dates.year if isinstance(dates, pd.DatetimeIndex) else dates
    if years.dtype.kind not in "iu":
        raise InputError(f"{source}: give the year of each historical flood, as a whole number.")
    is_unnamed = table.shape[1] == 1 and table.columns[0] not in known
    return [
        ("" if is_unnamed else str(name), int(year), float(size))
        for name, sizes in table.items()
        for year, size in zip(years, sizes, strict=True)
        if not np.isnan(size)
    ]


def _by_site(text: str, usual: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """One value for the `usual` sites, or SITE=VALUE for each."""
    if "=" not in text:
        return dict.fromkeys(usual, text) if text else {}
    found = {clean_name(site): value for site, _, value in (item.rpartition("=") for item in text.split(","))}
    for site in found:
        require_known("site", site, known)
    return found


def _with_options(
    floods: dict[str, HistoricalFloods], names: Sequence[str], known: Sequence[str], reading: Reading
) -> dict[str, HistoricalFloods]:
    usual = [*floods] or (names if len(names) == 1 else [])
    since = _by_site(reading.historical_since, usual, known)
    thresholds = _by_site(reading.historical_threshold, usual, known)
    if (reading.historical_since or reading.historical_threshold) and not (since or thresholds):
        raise InputError(f"No site has historical floods. Give {option('historical')}, or name sites as SITE=VALUE.")
    found = dict(floods)
    for site in dict.fromkeys([*since, *thresholds]):
        own = found.get(site, HistoricalFloods({}))
        if site in since:
            own = own._replace(since=_year("historical_since", since[site]))
        if site in thresholds:
            own = own._replace(threshold=_number("historical_threshold", thresholds[site]))
        if not own.floods and (own.since is None or own.threshold is None):
            both = f"{option('historical_since')} and {option('historical_threshold')}"
            raise InputError(f"{site} has no historical floods. Give {option('historical')}, or both {both}.")
        if own.since is not None and own.since > min(own.floods, default=own.since):
            raise InputError(
                f"{option('historical_since', own.since)} is after the flood of {min(own.floods)} at {site}."
            )
        found[site] = own
    return found


def with_historical_floods(
    dataset: Dataset,
    floods: dict[str, HistoricalFloods],
    known: Sequence[str],
    reading: Reading,
    read_table: Callable[[str], pd.DataFrame],
) -> Dataset:
    """`floods` came with the data, and `known` has the names of all its sites, picked or not."""
    names = dataset.names
    is_asked = reading.historical or reading.historical_since or reading.historical_threshold
    if not is_asked and not floods.keys() & {*names}:
        return dataset
    seen = ~np.isnan(dataset.values)
    years = _years_of(dataset.times, seen, dataset.source)
    gauged = {name: {*years[own].tolist()} for name, own in zip(names, seen.T, strict=True)}
    floods = {site: own for site, own in floods.items() if site in known}
    given = []
    if text := reading.historical:
        is_file = "=" not in text or Path(text[:255]).is_file()
        given = _floods_of(read_table(text), text, known) if is_file else _typed_floods(text)
    is_annual = dataset.rows_per_year == 1
    for name, year, size in given:
        site = _site(name, names, known)
        own = floods.get(site, HistoricalFloods({}))
        if (is_annual and year in gauged.get(site, ())) or abs(own.floods.get(year, size) - size) > 0:
            raise InputError(f"{option('historical')}: {site} already has a peak for {year}. Give one for each year.")
        floods[site] = own._replace(floods={**own.floods, year: size})
    floods = _with_options(floods, names, known, reading)
    for site, own in floods.items():
        if site in names and own.since is not None and own.since > max([min(gauged[site]) - 1, *own.floods]):
            raise InputError(f"{option('historical_since', own.since)} must be before the gauged record of {site}.")
    chosen = chosen_years(reading)
    historical = {
        # What a Dataset already knows of its ungauged years holds, whichever rows it has kept.
        site: own if own.note and not is_asked and chosen is None else over_period(own, site, gauged[site], chosen)
        for site, own in floods.items()
        if site in names
    }
    note = f"The historical floods at {abridged([*historical])} count only in levels that are fitted to annual maxima."
    notes = (*dataset.notes, note) if historical and note not in dataset.notes else dataset.notes
    return replace(dataset, historical=historical, notes=notes)
