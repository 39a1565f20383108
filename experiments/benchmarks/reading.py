"""Time and memory to read the Victoria rainfall, and ten times as much, in each layout and format."""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow.parquet  # noqa: F401  Imports are not part of the measure.
import xarray as xr

from jaxtail.io.readers.read import read_data

WRITERS = {
    "wide.csv": lambda frame, path: frame.to_csv(path, float_format="%g"),
    "long.csv": lambda frame, path: frame.melt(var_name="site", ignore_index=False).to_csv(path, float_format="%g"),
    "wide.parquet": lambda frame, path: frame.to_parquet(path),
    "stations.nc": lambda frame, path: xr.DataArray(frame, name="rain").to_netcdf(path, engine="h5netcdf"),
}


def peak_megabytes():
    """On Linux. Unlike `ru_maxrss`, it does not start from the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(path):
    before, start = peak_megabytes(), time.process_time()
    shape = read_data(path).values.shape
    return shape, time.process_time() - start, peak_megabytes() - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the Victoria rainfall files")
    rain = pd.read_csv(parser.parse_args().data / "victoria_rain.csv", index_col="date")
    for name, write in WRITERS.items():
        for times in (1, 10):
            frame = pd.concat([rain] * times)
            frame.index = pd.date_range("1700-01-01", periods=len(frame), name="date")
            # A new process for each, so that its peak is its own.
            context = multiprocessing.get_context("spawn")
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
                write(frame, path := Path(folder, name))
                shape, seconds, memory = pool.submit(measure, path).result()
                size = path.stat().st_size / 1e6
            print(f"{name:13}{times:3}x {shape}, {size:5.1f} MB: {seconds:5.2f} CPU s, {memory:5.0f} MB", flush=True)


if __name__ == "__main__":
    main()
