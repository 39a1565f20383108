"""Writing event sets as they are drawn. Each writer takes batches, and leaves no file unless all of them came."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.names import guard
from jaxtail.errors import InputError, option, require_known
from jaxtail.io.csv_output import csv_text
from jaxtail.margins.regression.climate import dates_in
from jaxtail.prediction.catalogue import EventBatch
from jaxtail.runtime.files import PathLike, check_folder, check_output, make_folder, replacing
from jaxtail.space.sites import Sites

FORMAT, VERSION = "jaxtail-events", 1
_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}
_OASIS_FILES = ("events.csv", "occurrence.csv", "footprint.csv", "intensity_bin_dict.csv", "areaperil_dict.csv")
_OASIS_BINS = 1000


class Heading(NamedTuple):
    """What is known before the first event."""

    names: tuple[str, ...]
    sites: Sites | None
    years: int
    reach: tuple[float, float]  # nearly every value lies within this
    attributes: dict[str, Any]

    @property
    def axes(self) -> dict[str, np.ndarray]:
        axes = ("lon", "lat") if self.sites and self.sites.distance == "chord" else ("x", "y")
        return {} if self.sites is None else dict(zip(axes, self.sites.positions.T, strict=True))


Numbered = Iterable[tuple[pd.DataFrame, np.ndarray]]


def numbered(batches: Iterable[EventBatch], years: int) -> Numbered:
    """Each batch as its table of events, and their intensities."""
    done = 0
    for batch in batches:
        dates, numbers = dates_in(None, batch.days), done + 1 + np.arange(len(batch.years))
        table = {"event": numbers, "year": batch.years, "month": dates.month, "day": dates.day}
        done += len(numbers)
        yield pd.DataFrame(table, dtype="i8").assign(frequency=1 / years), batch.intensity


def _netcdf(path: PathLike, heading: Heading, batches: Numbered, for_climada: bool = False) -> None:
    import h5netcdf
    import h5py

    with replacing(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, n_years=heading.years, **heading.attributes)
        along = "event_id" if for_climada else "event"  # CLIMADA's reader keeps the name "event" for itself.
        file.dimensions = {along: None, "site": len(heading.names)}
        file.create_variable("site", ("site",), h5py.string_dtype(), data=np.array(heading.names, object))
        long_names = {"lon": ("longitude", "degrees_east"), "lat": ("latitude", "degrees_north")}
        places = []
        for axis, values in heading.axes.items():
            places.append(long_names[axis][0] if for_climada else axis)
            variable = file.create_variable(places[-1], ("site",), data=values)
            variable.attrs.update({"units": long_names[axis][1]} if axis in long_names else {})
        kinds = {along: "i8", "year": "i4", "month": "i1", "day": "i1", "frequency": "f8"}
        kinds |= {"time": "i4"} if for_climada else {}
        columns = {name: file.create_variable(name, (along,), kind, chunks=(8192,)) for name, kind in kinds.items()}
        if for_climada:  # It would name events by their dates, and then refuse two on one day.
            columns["event_name"] = file.create_variable("event_name", (along,), h5py.string_dtype(), chunks=(8192,))
        columns["frequency"].attrs["units"] = "year-1"
        chunks = max(2**18 // len(heading.names), 1), len(heading.names)
        columns["intensity"] = file.create_variable("intensity", (along, "site"), "f4", chunks=chunks)
        if coordinates := " ".join(places + ["time"] * for_climada):
            columns["intensity"].attrs["coordinates"] = coordinates
        for table, intensity in (batch for batch in batches if len(batch[0])):
            first, last = table.event.iloc[0] - 1, table.event.iloc[-1]
            file.resize_dimension(along, last)
            # CLIMADA's dates are days from the year 1, which ends at 9999.
            dates = (table.year.to_numpy() - 1) % 9999 * 365.2425 + _day_of_year(table)
            parts = dict(table) | {"intensity": intensity, "time": dates, "event_id": table.event}
            parts["event_name"] = table.event.astype(str) if for_climada else None
            for name, variable in columns.items():
                variable[first:last] = np.asarray(parts[name], variable.dtype)


def _day_of_year(table: pd.DataFrame) -> np.ndarray:
    return np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])[table.month - 1] + table.day.to_numpy()


def _wide(names: Iterable[str], table: pd.DataFrame, intensity: np.ndarray) -> Any:
    import pyarrow as pa

    return pa.table([*(table[name].to_numpy() for name in table), *np.ascontiguousarray(intensity.T)], [*table, *names])


def _table(path: PathLike, heading: Heading, batches: Numbered, is_csv: bool) -> None:
    from pyarrow import csv, parquet

    names = [guard(name) if is_csv else name for name in heading.names]
    names = [f"site {name}" if name in ("event", "year", "month", "day", "frequency") else name for name in names]
    with replacing(path) as temporary, ExitStack() as stack:
        writer = None
        for batch in batches:
            table = _wide(names, *batch)
            kind = csv.CSVWriter if is_csv else parquet.ParquetWriter
            writer = writer or stack.enter_context(kind(str(temporary), table.schema))
            writer.write_table(table)


def _oasis(folder: PathLike, heading: Heading, batches: Numbered) -> None:
    """Its events carry no weights: each occurs once, in one of the periods."""
    import pyarrow as pa
    from pyarrow import csv

    folder, edges, places = make_folder(folder), np.linspace(*heading.reach, _OASIS_BINS + 1), len(heading.names)
    with ExitStack() as stack:
        files = [stack.enter_context(stack.enter_context(replacing(folder / x)).open("wb")) for x in _OASIS_FILES]
        lowest, highest = edges[[0, -1]]
        for turn, (table, intensity) in enumerate(batches):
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
        areas = {"areaperil_id": np.arange(1, places + 1), "site": heading.names, **heading.axes}
        files[4].write(csv_text(pd.DataFrame(areas)).encode())


_WRITERS: dict[str, Callable[[PathLike, Heading, Numbered], None]] = {
    "netcdf": _netcdf,
    "csv": partial(_table, is_csv=True),
    "parquet": partial(_table, is_csv=False),
    "climada": partial(_netcdf, for_climada=True),
    "oasis": _oasis,
}


def writer_for(
    out: PathLike, kind: str | None, sites: Sites | None, inputs: Iterable[object]
) -> tuple[Callable[[PathLike, Heading, Numbered], None], tuple[str, ...]]:
    """The writer and its files, once it is known that they can be written."""
    if kind is None and (kind := _SUFFIXES.get(Path(out).suffix.lower())) is None:
        raise InputError(f"{out}: name it .nc, .csv or .parquet, or give {option('format')}.")
    require_known("format", kind, _WRITERS)
    if kind == "climada" and (sites is None or sites.distance != "chord"):
        raise InputError("CLIMADA needs longitudes and latitudes. Fit with a table of sites that has lon and lat.")
    if kind == "oasis":
        check_folder(out, _OASIS_FILES, inputs)
        return _oasis, tuple(os.fspath(Path(out, name)) for name in _OASIS_FILES)
    check_output(out, inputs)
    return _WRITERS[kind], (os.fspath(out),)
