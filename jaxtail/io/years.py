"""Writing simulated years as they are drawn."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.data.year_grid import YearGrid
from jaxtail.errors import InputError
from jaxtail.io.streaming import format_of, netcdf_of_sites, wide_table
from jaxtail.prediction.simulated_years import SimulatedYears
from jaxtail.runtime.files import PathLike, check_output

FORMAT, VERSION = "jaxtail-years", 1


def _dates(heading: SimulatedYears) -> pd.DataFrame:
    grid = YearGrid(heading.days, heading.step_days)
    dates = grid.dates
    table = pd.DataFrame({"month": dates.month, "day": dates.day})
    return table.assign(hour=dates.hour + dates.minute / 60) if grid.rows_a_day > 1 else table


def _netcdf(path: PathLike, heading: SimulatedYears, told: Mapping[str, Any], batches: Iterable[np.ndarray]) -> None:
    attributes = {"format": FORMAT, "version": VERSION, "step_days": heading.step_days, **told}
    with netcdf_of_sites(path, heading.names, heading.sites, attributes) as (file, coordinates):
        dates = _dates(heading)
        file.dimensions["year"] = heading.n_years
        file.dimensions["row"] = len(dates)
        years = file.create_variable("year", ("year",), "i4")
        for name, column in dates.items():
            file.create_variable(name, ("row",), data=column.to_numpy())
        values = file.create_variable("value", ("year", "row", "site"), "f4")
        values.attrs["coordinates"] = " ".join([*dates, *coordinates])
        done = 0
        for batch in batches:
            values[done : done + len(batch)] = batch
            years[done : done + len(batch)] = done + 1 + np.arange(len(batch))
            done += len(batch)


def _table(path: PathLike, heading: SimulatedYears, batches: Iterable[np.ndarray]) -> None:
    dates = _dates(heading)
    done = 0
    with wide_table(path, heading.names, format_of(path) == "csv") as write:
        for batch in batches:
            years = pd.DataFrame({"year": done + 1 + np.arange(len(batch))})
            write(years.merge(dates, how="cross"), batch.reshape(-1, batch.shape[2]))
            done += len(batch)


def check_years_file(path: PathLike, inputs: Iterable[object]) -> None:
    if format_of(path) is None:
        raise InputError(f"{path}: name it .nc, .csv or .parquet.")
    check_output(path, inputs)


def write_years(
    path: PathLike, heading: SimulatedYears, told: Mapping[str, Any], batches: Iterable[np.ndarray]
) -> None:
    """The format follows the name. NetCDF also keeps what is `told` of the simulation."""
    if format_of(path) == "netcdf":
        _netcdf(path, heading, told, batches)
    else:
        _table(path, heading, batches)
