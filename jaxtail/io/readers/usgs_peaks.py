"""The USGS's files of annual peaks, in which some rows are not part of the gauged record."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.data.historical import HighestSince, HistoricalFloods
from jaxtail.errors import option
from jaxtail.io.readers.cells import parse_numbers
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table

_FLOW, _STAGE, _SITE = "peak_va", "gage_ht", "site_no"
_HISTORIC, _OPPORTUNISTIC = "7", "O"
_DOUBTFUL = {
    "3": "came from a dam failure",
    "4": "were less than the value given",
    "6": "were affected by regulation or diversion",
    "8": "were greater than the value given",
}


def _water_years(table: Table) -> np.ndarray:
    """An unknown month or day is written 00, or left off."""
    column = table.find("peak_dt")
    text = table.text(column)
    parts = text.str.extract(r"^(\d{4})(?:-(\d\d?)\b.*)?$").astype(float)
    # A spreadsheet writes the dates that it knows in its own way.
    dates = pd.to_datetime(text[parts[0].isna()], errors="coerce", format="mixed")
    years = parts[0].fillna(dates.dt.year) + (parts[1].fillna(dates.dt.month) >= 10)
    for row in np.flatnonzero(years.isna())[:1]:
        raise table.error(f"'{text[row]}' is not a date.", row=int(row), column=column)
    return years.to_numpy(int)


def _floods(table: Table, variable: str, is_historic: np.ndarray, reading: Reading) -> HistoricalFloods:
    """From one site's rows that are historic, or that say since when they are the highest."""
    years = _water_years(table).tolist()
    sizes = parse_numbers(table, [table.find(variable)], reading)[:, 0].tolist()
    highest: list[HighestSince] = []
    if "year_last_pk" in table.headers and variable == _FLOW:
        since = parse_numbers(table, [table.find("year_last_pk")], reading)[:, 0]
        rows = np.flatnonzero(~np.isnan(since + sizes))
        highest = [HighestSince(int(since[row]), years[row], sizes[row]) for row in rows]
    return HistoricalFloods({years[row]: sizes[row] for row in np.flatnonzero(is_historic)}, tuple(highest))


def _historical(table: Table, is_historic: np.ndarray, reading: Reading) -> dict[str, HistoricalFloods]:
    """By every name that a column of the data may get: a station's number, or in a file of one station a header."""
    is_telling = is_historic.copy()
    if "year_last_pk" in table.headers:
        is_telling |= table.text(table.find("year_last_pk")).str.isdigit().to_numpy(bool)
    sites = table.text(table.find(_SITE)).to_numpy() if _SITE in table.headers else np.full(len(table), "")
    variable = reading.variable or (reading.layout.split(",")[-1].strip() if "," in reading.layout else _FLOW)
    found = {}
    for site in dict.fromkeys(sites[is_telling]):
        own = is_telling & (sites == site)
        variables = {site: variable} | ({_FLOW: _FLOW, _STAGE: _STAGE} if len(set(sites)) == 1 else {})
        for name, header in variables.items():
            if name and header in table.headers:
                found[name] = _floods(table.rows(own), header, is_historic[own], reading)
    return found


def _with_whole_dates(table: Table) -> Table:
    """Only a peak's water year matters, and the first of January lies within it."""
    column = table.find("peak_dt")
    text = table.text(column)
    is_partial = text.str.fullmatch(r"\d{4}(-\d\d)?(-00)?").to_numpy(bool)
    if not is_partial.any():
        return table
    whole = (text + "-00-00").str[:10].str.replace("-00", "-01")
    columns = [*table.columns[:column], np.where(is_partial, whole, text), *table.columns[column + 1 :]]
    note = f"{is_partial.sum():,} peaks in {table.source} have no day or no month, and were dated on the first."
    return replace(table, columns=columns).with_notes([note])


def gauged_peaks(table: Table, reading: Reading, wanted: list[str]) -> tuple[Table, Reading]:
    """With the historic peaks moved out of the rows. Any other kind of table comes back as it is."""
    if not {"peak_dt", "peak_cd"} <= {*table.headers}:
        return table, reading
    is_open = not reading.variable and reading.layout in ("", "long") and not {*wanted} & {*table.headers}
    if {_SITE, _FLOW} <= {*table.headers} and is_open:
        reading = replace(reading, variable=_FLOW)
    codes = table.text(table.find("peak_cd"))

    def has(code: str) -> np.ndarray:
        return codes.str.contains(code, regex=False).to_numpy(bool)

    is_historic = has(_HISTORIC)
    is_chance = has(_OPPORTUNISTIC) & ~is_historic & (reading.flags != "keep")
    is_gauged = ~(is_historic | is_chance)
    if not is_gauged.any():
        raise table.error("every peak is historic (code 7) or opportunistic (code O), so there is no gauged record.")
    notes = [
        f"{count:,} peaks in {table.source} {doubt} (code {code}), and are used as they stand."
        for code, doubt in _DOUBTFUL.items()
        if (count := np.sum(has(code) & is_gauged))
    ]
    if is_historic.any():
        notes.append(f"{is_historic.sum():,} historic peaks (code 7) in {table.source} are not taken as gauged years.")
    if is_chance.any():
        note = f"Left out {is_chance.sum():,} opportunistic peaks (code O) in {table.source}."
        notes.append(f"{note} {option('flags', 'keep')} keeps them.")
    historical = _historical(table, is_historic, reading)
    return _with_whole_dates(replace(table.rows(is_gauged), historical=historical)).with_notes(notes), reading
