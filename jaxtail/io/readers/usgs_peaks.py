"""The USGS's files of annual peaks, in which some rows are not part of the gauged record."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.data.historical import HighestSince, HistoricalFloods
from jaxtail.errors import option
from jaxtail.io.readers.cells import parse_numbers
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table
from jaxtail.io.readers.text import keyword
from jaxtail.io.readers.times import UnclearDates, parse_dates

_FLOW, _STAGE, _SITE = "peak_va", "gage_ht", "site_no"
_DATE, _CODES, _SINCE = "peak_dt", "peak_cd", "year_last_pk"
_WATER_YEAR_START = 10
_HISTORIC, _OPPORTUNISTIC = "7", "O"
_DOUBTFUL = {
    "3": "came from a dam failure",
    "4": "were less than the value given",
    "6": "were affected by regulation or diversion",
    "8": "were greater than the value given",
}


def _header(table: Table, name: str) -> str:
    """As the file spells it, or empty."""
    return next((header for header in table.headers if keyword(header) == keyword(name)), "")


def _cells(table: Table, name: str) -> pd.Series:
    """All empty if there is no such column."""
    header = _header(table, name)
    return table.text(table.find(header)) if header else pd.Series([""] * len(table), dtype=object)


def _water_years(table: Table, order: str) -> np.ndarray:
    """An unknown month or day is written 00, or left off. A spreadsheet writes the other dates in its own way."""
    text = _cells(table, _DATE)
    parts = text.str.extract(r"^(\d{4})(?:-(\d\d?)\b.*)?$").astype(float)
    years = parts[0] + (parts[1] >= _WATER_YEAR_START)
    if (is_other := years.isna()).any():
        try:
            dates = parse_dates(text[is_other], order)
        except UnclearDates as doubt:
            raise table.error(f"the years of the peaks are in doubt: {doubt}.") from None
        years[is_other] = dates.year + (dates.month >= _WATER_YEAR_START)
    for row in np.flatnonzero(years.isna())[:1]:
        raise table.error(f"'{text[row]}' is not a date.", row=int(row))
    return years.to_numpy(int)


def _floods(table: Table, variable: str, years: list[int], reading: Reading) -> HistoricalFloods:
    """From one site's rows that are historic, or that say since when they are the highest."""
    sizes = parse_numbers(table, [table.find(variable)], reading)[:, 0].tolist()
    highest = [
        HighestSince(int(since), year, size)
        for since, year, size in zip(_cells(table, _SINCE), years, sizes, strict=True)
        if since.isdecimal() and not np.isnan(size) and variable == _header(table, _FLOW)
    ]
    floods = {years[row]: sizes[row] for row in np.flatnonzero(_has(table, _HISTORIC))}
    return HistoricalFloods(floods, tuple(highest))


def _has(table: Table, code: str) -> np.ndarray:
    return _cells(table, _CODES).str.contains(code, regex=False).to_numpy(bool)


def _historical(table: Table, reading: Reading) -> dict[str, HistoricalFloods]:
    """By every name that a column of the data may get: a station's number, or in a file of one station a header."""
    is_telling = _has(table, _HISTORIC) | _cells(table, _SINCE).str.isdecimal().to_numpy(bool)
    if not is_telling.any():
        return {}
    years = _water_years(table, reading.date_order)
    sites = _cells(table, _SITE).to_numpy()
    flow, stage = _header(table, _FLOW), _header(table, _STAGE)
    variable = reading.variable or (reading.layout.split(",")[-1].strip() if "," in reading.layout else flow)
    by_header = {flow: flow, stage: stage} if len(set(sites)) == 1 else {}
    found = {}
    for site in dict.fromkeys(sites[is_telling]):
        own = is_telling & (sites == site)
        for name, header in ({site: variable} | by_header).items():
            if name and header in table.headers:
                found[name] = _floods(table.rows(own), header, years[own].tolist(), reading)
    return found


def _with_whole_dates(table: Table) -> Table:
    """Only a peak's water year matters, and the first of January lies within it."""
    column = table.find(_header(table, _DATE))
    text = table.text(column)
    is_partial = text.str.fullmatch(r"\d{4}(-\d\d)?(-00)?").to_numpy(bool)
    if not is_partial.any():
        return table
    whole = (text + "-00-00").str[:10].str.replace("-00", "-01")
    note = f"{is_partial.sum():,} peaks in {table.source} have no day or no month, and were dated on the first."
    return table.with_cells(column, np.where(is_partial, whole, text)).with_notes([note])


def gauged_peaks(table: Table, reading: Reading, wanted: list[str]) -> tuple[Table, Reading]:
    """With the historic peaks moved out of the rows. Any other kind of table comes back as it is."""
    if not (_header(table, _DATE) and _header(table, _CODES)):
        return table, reading
    is_open = not reading.variable and reading.layout in ("", "long") and not {*wanted} & {*table.headers}
    if is_open and _header(table, _SITE):
        reading = replace(reading, variable=_header(table, _FLOW))
    is_historic = _has(table, _HISTORIC)
    is_chance = _has(table, _OPPORTUNISTIC) & ~is_historic & (reading.flags != "keep")
    is_gauged = ~(is_historic | is_chance)
    if not is_gauged.any():
        raise table.error("every peak is historic (code 7) or opportunistic (code O), so there is no gauged record.")
    notes = [
        f"{count:,} peaks in {table.source} {doubt} (code {code}), and are used as they stand."
        for code, doubt in _DOUBTFUL.items()
        if (count := np.sum(_has(table, code) & is_gauged))
    ]
    if is_historic.any():
        notes.append(f"{is_historic.sum():,} historic peaks (code 7) in {table.source} are not taken as gauged years.")
    if is_chance.any():
        note = f"Left out {is_chance.sum():,} opportunistic peaks (code O) in {table.source}."
        notes.append(f"{note} {option('flags', 'keep')} keeps them.")
    historical = _historical(table, reading)
    return _with_whole_dates(replace(table.rows(is_gauged), historical=historical)).with_notes(notes), reading
