"""The data frames and matrices in R's .rds and .RData files."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import require_extra
from jaxtail.io.readers.base import Reader, Request, choose_table
from jaxtail.io.readers.table import Table, array_table, check_bytes, frame_table
from jaxtail.io.readers.times import are_whole_days


class RData(Reader):
    """Each table goes by its name in R. One inside a list is called list$name."""

    name = "R data"

    def recognises(self, source: Any) -> bool:
        return isinstance(source, Path) and source.suffix.casefold() in (".rds", ".rda", ".rdata") and source.is_file()

    def _table(self, source: Any, request: Request) -> Table:
        rdata = require_extra("rdata", "r", "Reading R data")
        check_bytes(source, source.stat().st_size)
        classes: dict[Any, Any] = {"Date": _dates, "POSIXct": _times, "POSIXlt": _broken_down}
        classes |= {"ts": _series, "zoo": _indexed, "xts": _indexed}
        with warnings.catch_warnings(action="ignore"):  # Other classes, such as tibbles, read as their base class.
            contents = rdata.read_rds(source, constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes})
        found = _tables(contents, "", request.label)
        tables = {name: replace(table, lines=np.arange(len(table)) + 1) for name, table in found if len(table)}
        return choose_table(request, "object", tables, tables.__getitem__)


def _tables(value: Any, name: str, source: str) -> Iterator[tuple[str, Table]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _tables(item, f"{name}${key}" if name else str(key), source)
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        yield name, array_table(value, source)
    elif getattr(value, "ndim", 0) == 2:
        frame = value if isinstance(value, pd.DataFrame) else value.to_pandas()
        if frame.index.equals(pd.RangeIndex(1, len(frame) + 1)):  # R's default row names
            frame = frame.reset_index(drop=True)
        yield name, frame_table(frame, source)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    times = pd.to_datetime(np.ma.filled(np.ma.asarray(seconds, float), np.nan), unit="s")
    if zone := next(iter(attributes.get("tzone", ())), ""):
        local = times.tz_localize("UTC").tz_convert(str(zone)).tz_localize(None)
        times = local if are_whole_days(local) else times
    return times.to_numpy()


def _broken_down(parts: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    named = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"], "hour": parts["hour"]}
    return pd.to_datetime(pd.DataFrame(named | {"minute": parts["min"], "second": parts["sec"]})).to_numpy()


def _dates(days: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return _times(np.ma.asarray(days, float) * 86_400, attributes)


def _with_times(matrix: Any, times: Any) -> Any:
    if np.ndim(matrix) != 2:
        return matrix
    frame = pd.DataFrame(matrix) if isinstance(matrix, np.ndarray) else matrix.to_pandas()
    return frame.set_axis(pd.Index(times, name="time"))


def _series(matrix: Any, attributes: Mapping[str, Any]) -> Any:
    start, end, frequency = attributes["tsp"]
    years = np.linspace(start, end, len(matrix))
    months = np.round(12 * (years - 1970)).astype(int).astype("datetime64[M]")
    return _with_times(matrix, months.astype("datetime64[s]") if frequency in (4, 12) and start > 1000 else years)


def _indexed(matrix: Any, attributes: Mapping[str, Any]) -> Any:
    index = attributes["index"]
    is_seconds = "xts" in attributes["class"] and index.dtype.kind != "M"
    return _with_times(matrix, _times(index, attributes) if is_seconds else index)
