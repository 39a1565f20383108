"""Large text is read as small text is, and a small file that unpacks to a huge one is refused within limits."""

import gzip
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings, strategies as st

from jaxtail import InputError, read_data
from jaxtail.io.readers.layouts import delimited

FRAME = pd.DataFrame(
    np.random.default_rng(0).gamma(2, 2, (500, 2)).round(2),
    pd.date_range("2001-01-01", periods=500, name="date"),
    ["a", "b"],
)
TEXTS = [
    FRAME.to_csv(),
    "# a -1 for a trace\n" + FRAME.assign(a=FRAME.a.mask(FRAME.a < 1, -1)).to_csv(sep=";", float_format="%g"),
    "Daily rain\n\n" + FRAME.melt(var_name="site", ignore_index=False).to_csv(quoting=2),
]
INSERTS = ["", "\n", ",", " ", "\n# remark\n", "T", '"', '"x"', "\ndate,a,b\n", "\n,,\n", "é"]


def outcome(path, bulky):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BULKY", bulky)
        try:
            found = read_data(path)
        except InputError as error:
            return str(error)
    return found.values.tobytes(), found.names, str(found.times), found.notes


@pytest.mark.parametrize("text", TEXTS, ids=["wide", "traces", "long"])
def test_regular_text_is_split_in_bulk(text, saved, monkeypatch):
    lengths, split = [], delimited._split
    expected = outcome(saved(text), len(text))
    monkeypatch.setattr(delimited, "_split", lambda text, *rest: lengths.append(len(text)) or split(text, *rest))
    assert outcome(saved(text), 0) == expected and expected[1] == ("a", "b") and max(lengths) < len(text)


@settings(max_examples=120, deadline=None)
@given(st.sampled_from(TEXTS), st.integers(1, 2500), st.integers(0, 3), st.sampled_from(INSERTS))
def test_bulk_and_careful_splitting_agree_even_on_errors(tmp_path_factory, text, back, size, new):
    start, path = len(text) - back, tmp_path_factory.getbasetemp() / "bulk.csv"
    path.write_text(text[:start] + new + text[start + size :], "utf-8")
    assert outcome(path, 0) == outcome(path, 10**9)


def write_workbook(path):
    FRAME[:100].to_excel(path)
    with pd.ExcelWriter(path, mode="a") as writer:
        writer.book.active[path.stem] = 1


def write_packed(file, start, chunk, count):
    with file:
        file.write(start)
        for _ in range(count):
            file.write(chunk)


def write_bombs(folder):
    for cell in "XFD1048576", "XFD5000":
        write_workbook(folder / f"{cell}.xlsx")
    integers = b"X\n" + struct.pack(">5i", 2, 0x40000, 0x20300, 13, 110_000_000)
    with gzip.open(folder / "matrix.rds", "wb", 1) as file:
        write_packed(file, integers, bytes(4_000_000), 110)
    (folder / "sequence.rds").write_bytes((Path(__file__).parent / "r" / "sequence.rds").read_bytes())
    with zipfile.ZipFile(folder / "text.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        write_packed(archive.open("data.csv", "w"), b"a,b\n", b"1,2\n" * 10**6, 130)
    with pq.ParquetWriter(
        folder / "zeros.parquet", (part := pa.table({"a": pa.nulls(10**7, pa.int8())})).schema
    ) as file:
        for _ in range(11):
            file.write_table(part)
    for name, times, sites in ("values", 200_000, 5000), ("times", 10**9, 2):
        with h5netcdf.File(folder / f"{name}.nc", "w") as file:
            file.dimensions = {"time": times, "station": sites}
            file.create_variable("time", ("time",), float, chunks=(1000,))
            file.create_variable("rain", ("time", "station"), float, chunks=(1000, 2))


CAPPED = """
import resource, sys
import h5netcdf, openpyxl, pyarrow.parquet, rdata, xarray
from jaxtail import InputError, read_data

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 700 * 10**6,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
for path in sys.argv[1:]:
    try:
        read_data(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
def test_small_files_that_unpack_to_huge_ones_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    write_bombs(tmp_path)
    paths = sorted(tmp_path.iterdir())
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    for path, line in zip(paths, done.stdout.splitlines(), strict=True):
        assert line.startswith(str(path)) and ("If it is stray" if path.suffix == ".xlsx" else "over the limit") in line
