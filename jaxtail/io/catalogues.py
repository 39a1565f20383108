"""Writing event sets as they are drawn."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, option, require_known
from jaxtail.io.csv_output import csv_text
from jaxtail.io.streaming import axes_of, format_of, netcdf_of_sites, wide_table
from jaxtail.margins.regression.climate import dates_in
from jaxtail.prediction.catalogue import EventBatch
from jaxtail.runtime.files import PathLike, check_folder, check_output, make_folder, replacing
from jaxtail.space.sites import Sites

FORMAT, VERSION = "jaxtail-events", 1
_OASIS_FILES = ("events.csv", "occurrence.csv", "footprint.csv", "intensity_bin_dict.csv", "areaperil_dict.csv")
_OASIS_BINS = 1000


class Heading(NamedTuple):
    """What is known before the first event."""

    names: tuple[str, ...]
    sites: Sites | None
    years: int
    reach: tuple[float, float]  # nearly every value lies within this
    attributes: dict[str, Any]
    has_series: bool


Numbered = Iterable[tuple[pd.DataFrame, EventBatch]]
Writer = Callable[[PathLike, Heading, Numbered], None]


def numbered(batches: Iterable[EventBatch], years: int) -> Numbered:
    """Each batch, after its table of events."""
    done = 0
    for batch in batches:
        dates = dates_in(None, batch.days)
        numbers = done + 1 + np.arange(len(batch.years))
        table = pd.DataFrame(
            {"event": numbers, "year": batch.years, "month": dates.month, "day": dates.day}, dtype="i8"
        )
        table["frequency"] = 1 / years
        if batch.series is not None:
            table["start"] = batch.series.starts
            table["length"] = batch.series.lengths
        done += len(numbers)
        yield table, batch


def _append(file: Any, dimension: str, parts: Mapping[str, Any]) -> None:
    first = file.dimensions[dimension].size
    last = first + len(next(iter(parts.values())))
    file.resize_dimension(dimension, last)
    for name, part in parts.items():
        file[name][first:last] = np.asarray(part, file[name].dtype)


def _netcdf(path: PathLike, heading: Heading, batches: Numbered, for_climada: bool = False) -> None:
    import h5py

    attributes = {"format": FORMAT, "version": VERSION, "n_years": heading.years, **heading.attributes}
    with netcdf_of_sites(path, heading.names, heading.sites, attributes, for_climada) as (file, places):
        along = "event_id" if for_climada else "event"  # CLIMADA's reader keeps the name "event" for itself.
        file.dimensions[along] = None
        kinds = {along: "i8", "year": "i4", "month": "i1", "day": "i1", "frequency": "f8"}
        if for_climada:  # It would name events by their dates, and then refuse two on one day.
            kinds |= {"time": "i4", "event_name": h5py.string_dtype()}
        if heading.has_series:
            kinds |= {"start": "f8", "length": "i4"}
        for name, kind in kinds.items():
            file.create_variable(name, (along,), kind, chunks=(8192,))
        file["frequency"].attrs["units"] = "year-1"
        chunks = max(2**18 // len(heading.names), 1), len(heading.names)
        file.create_variable("intensity", (along, "site"), "f4", chunks=chunks)
        if coordinates := " ".join(places + ["time"] * for_climada):
            file["intensity"].attrs["coordinates"] = coordinates
        if heading.has_series and not for_climada:  # A contiguous ragged array, as the CF conventions have it.
            file.dimensions["row"] = None
            file.create_variable("series", ("row", "site"), "f4", chunks=chunks)
            file["length"].attrs["sample_dimension"] = "row"
        for table, batch in (each for each in batches if len(each[0])):
            if for_climada:  # Its dates are days from the year 1, which ends at 9999.
                dates = (table.year.to_numpy() - 1) % 9999 * 365.2425 + _day_of_year(table)
                table = table.assign(time=dates, event_id=table.event, event_name=table.event.astype(str))
            _append(file, along, {name: table[name] for name in kinds} | {"intensity": batch.intensity})
            if batch.series is not None and not for_climada:
                _append(file, "row", {"series": batch.series.values})


def _day_of_year(table: pd.DataFrame) -> np.ndarray:
    return np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])[table.month - 1] + table.day.to_numpy()


def _series_file(path: PathLike) -> Path:
    return Path(path).with_stem(f"{Path(path).stem}_series")


def _table(path: PathLike, heading: Heading, batches: Numbered, is_csv: bool) -> None:
    with ExitStack() as stack:
        write = stack.enter_context(wide_table(path, heading.names, is_csv))
        if heading.has_series:
            write_series = stack.enter_context(wide_table(_series_file(path), heading.names, is_csv))
        for table, batch in batches:
            write(table, batch.intensity)
            if batch.series is not None:
                events = table.event.repeat(table.length.tolist())
                rows = pd.DataFrame({"event": events, "row": events.groupby(level=0).cumcount() + 1})
                write_series(rows, batch.series.values)


def _oasis(folder: PathLike, heading: Heading, batches: Numbered) -> None:
    """Its events carry no weights: each occurs once, in one of the periods."""
    import pyarrow as pa
    from pyarrow import csv

    folder, edges, places = make_folder(folder), np.linspace(*heading.reach, _OASIS_BINS + 1), len(heading.names)
    with ExitStack() as stack:
        files = [stack.enter_context(stack.enter_context(replacing(folder / x)).open("wb")) for x in _OASIS_FILES]
        lowest, highest = edges[[0, -1]]
        for turn, (table, batch) in enumerate(batches):
            intensity = batch.intensity
            ids, lowest, highest = table.event.to_numpy(), intensity.min(initial=lowest), intensity.max(initial=highest)
            dates = {"period_no": table.year, "occ_year": table.year, "occ_month": table.month, "occ_day": table.day}
            footprint = {
                "event_id": np.repeat(ids, places),
                "areaperil_id": np.tile(np.arange(1, places + 1), len(ids)),
                "intensity_bin_id": np.searchsorted(edges[1:-1], intensity.ravel(), "right") + 1,
                "probability": np.ones(intensity.size, "i1"),
            }
            tables: list[dict[str, Any]] = [{"event_id": ids}, {"event_id": ids, **dates}, footprint]
            for file, columns in zip(files, tables, strict=False):
                file.write(f"{','.join(columns)}\n".encode() * (turn == 0))
                csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=False))
        middles, edges = (edges[:-1] + edges[1:]) / 2, np.r_[lowest, edges[1:-1], highest]
        bins = {"bin_from": edges[:-1], "bin_to": edges[1:], "interpolation": middles, "interval_type": 1202}
        files[3].write(csv_text(pd.DataFrame({"bin_index": np.arange(_OASIS_BINS) + 1, **bins})).encode())
        areas = {"areaperil_id": np.arange(1, places + 1), "site": heading.names, **axes_of(heading.sites)}
        files[4].write(csv_text(pd.DataFrame(areas)).encode())


_WRITERS: dict[str, Writer] = {
    "netcdf": _netcdf,
    "csv": partial(_table, is_csv=True),
    "parquet": partial(_table, is_csv=False),
    "climada": partial(_netcdf, for_climada=True),
    "oasis": _oasis,
}


def writer_for(
    out: PathLike, kind: str | None, sites: Sites | None, has_series: bool, inputs: Iterable[object]
) -> tuple[Writer, tuple[str, ...]]:
    """The writer and its files, once it is known that they can be written."""
    if kind is None and (kind := format_of(out)) is None:
        raise InputError(f"{out}: name it .nc, .csv or .parquet, or give {option('format')}.")
    require_known("format", kind, _WRITERS)
    if kind == "climada" and (sites is None or sites.distance != "chord"):
        raise InputError("CLIMADA needs longitudes and latitudes. Fit with a table of sites that has lon and lat.")
    if kind == "oasis":
        check_folder(out, _OASIS_FILES, inputs)
        return _oasis, tuple(os.fspath(Path(out, name)) for name in _OASIS_FILES)
    files = [out, _series_file(out)] if has_series and kind in ("csv", "parquet") else [out]
    for file in files:
        check_output(file, inputs)
    return _WRITERS[kind], tuple(os.fspath(file) for file in files)
