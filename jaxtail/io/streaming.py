"""What the writers of simulations share. Each takes a batch at a time, and leaves no file unless all of them came."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.names import guard
from jaxtail.runtime.files import PathLike, replacing
from jaxtail.space.sites import Sites

_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv", ".parquet": "parquet", ".pq": "parquet"}
_LONG_NAMES = {"lon": ("longitude", "degrees_east"), "lat": ("latitude", "degrees_north")}


def format_of(path: PathLike) -> str | None:
    return _SUFFIXES.get(Path(path).suffix.lower())


def axes_of(sites: Sites | None) -> dict[str, np.ndarray]:
    if sites is None:
        return {}
    return dict(zip(("lon", "lat") if sites.distance == "chord" else ("x", "y"), sites.positions.T, strict=True))


@contextmanager
def netcdf_of_sites(
    path: PathLike, names: Sequence[str], sites: Sites | None, attributes: Mapping[str, Any], in_full: bool = False
) -> Iterator[tuple[Any, list[str]]]:
    """A new file with a dimension `site`, and the names of its coordinates, which may be spelt `in_full`."""
    import h5netcdf
    import h5py

    with replacing(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(attributes)
        file.dimensions["site"] = len(names)
        file.create_variable("site", ("site",), h5py.string_dtype(), data=np.array(names, object))
        coordinates = []
        for axis, values in axes_of(sites).items():
            coordinates.append(_LONG_NAMES[axis][0] if in_full else axis)
            variable = file.create_variable(coordinates[-1], ("site",), data=values)
            variable.attrs.update({"units": _LONG_NAMES[axis][1]} if axis in _LONG_NAMES else {})
        yield file, coordinates


@contextmanager
def wide_table(
    path: PathLike, names: Sequence[str], is_csv: bool
) -> Iterator[Callable[[pd.DataFrame, np.ndarray], None]]:
    """A function that adds rows to a CSV or Parquet file: some labels, and (rows, sites) values beside them."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    safe = [guard(name) if is_csv else name for name in names]
    with replacing(path) as temporary, ExitStack() as stack:
        writer = None

        def write(labels: pd.DataFrame, values: np.ndarray) -> None:
            nonlocal writer
            headers = [*labels, *(f"site {name}" if name in labels else name for name in safe)]
            table = pa.table([*(labels[name].to_numpy() for name in labels), *np.ascontiguousarray(values.T)], headers)
            kind = csv.CSVWriter if is_csv else parquet.ParquetWriter
            writer = writer or stack.enter_context(kind(str(temporary), table.schema))
            writer.write_table(table)

        yield write
