"""`simulate_events`: a catalogue of extreme events in the data's units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.saved_fits import fit_and_posterior
from jaxtail.bayes.posterior import Posterior
from jaxtail.data.names import site_weights
from jaxtail.errors import InputError, checked_seed, option, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.io.catalogues import Heading, Numbered, numbered, writer_for
from jaxtail.options import PerSite
from jaxtail.prediction.catalogue import EventBatch, EventSet, Hazard, Totals, batches
from jaxtail.presentation.text import describe_model
from jaxtail.presentation.years import second_opinion_note
from jaxtail.questions.event_sets import hazard_of
from jaxtail.questions.storm_sets import clause_rows, has_whole_storms, whole_storms
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings

_MOST_IN_MEMORY, _TOTAL_PERIODS = 200_000_000, (2, 5, 10, 20, 50, 100, 200, 500, 1000)
_TOLD = ("model", "year", "return_period", "step_days", "hours")


def _in_memory(events: Numbered) -> dict[str, Any]:
    """The fields of an `EventSet` that hold its events."""
    tables, parts = zip(*events, strict=True)
    table: pd.DataFrame = pd.concat(tables, ignore_index=True)
    found = {"events": table, "intensity": np.concatenate([part.intensity for part in parts])}
    if "length" in table:
        rows = np.concatenate([part.series.values for part in parts])
        found["series"] = tuple(np.split(rows, table.length.cumsum().tolist())[:-1])
    return found


def _reach(hazard: Hazard, years: int) -> tuple[float, float]:
    """Nearly every simulated value lies within this."""
    days = np.arange(len(hazard.days))
    ends = 0.999, 0.1 / (years * hazard.rows.sum())
    low, high = (hazard.in_units(np.full((len(days), len(hazard.levels)), end), days) for end in ends)
    return low.min(), high.max()


def simulate_events(
    fit: Fit | Posterior | PathLike,
    n_years: int = 10_000,
    *,
    out: PathLike | None = None,
    format: str | None = None,
    sites: Any = None,
    grid: int | None = None,
    return_period: float | None = None,
    year: int | None = None,
    climate: Mapping[str, float] | None = None,
    weights: PerSite | None = None,
    rows_per_year: float | None = None,
    per_row: bool = False,
    hours: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> EventSet:
    """Simulate the extreme events of many years, in the data's units.

    An event is a storm in which some site passes its own return level. A fit with a model of time gives whole storms
    at its gauges, with their series. Otherwise an event is a storm's peak row. From maxima, every block is one.

    Args:
        fit: A `Fit` or `Posterior` that worked, or the path of a saved one. A posterior gives its means.
        n_years: The number of years.
        out: The file to write, or for "oasis" the folder. With none, the events are returned in memory.
        format: "netcdf", "csv", "parquet", "oasis" or "climada". By default it follows the name of `out`.
        sites: Other places than the gauges, as a file, DataFrame or array.
        grid: In place of `sites`, the number of points along the longer side of a grid over the gauges.
        return_period: That of the level which makes a storm an event, in years. By default 1. Only what is rarer than
            this is complete in the catalogue.
        year: For margins with a trend, the year whose climate all the years have. By default the record's last.
        climate: Values for the margins' covariates of time, by name.
        weights: For the total whose return levels are given: one for all the places, one each in order, or a mapping
            by name in which the others count 0. By default the total is the mean.
        rows_per_year: The number of rows in a year, in place of what the dates give.
        per_row: Make an event of every such row, with levels that count rows and not storms.
        hours: Cut whole storms as an hours clause does: an event lasts this long from the first row over a level.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        A summary with the return levels of the `totals` and, if nothing was written, the `events` with their
        `intensity` and any `series`.

    Examples:
        >>> import jaxtail
        >>> fit = jaxtail.fit(jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5}))
        >>> found = jaxtail.simulate_events(fit, 100, rows_per_year=90)
        >>> found.intensity.shape == (found.n_events, 6)
        True
    """
    found, posterior = fit_and_posterior(fit)
    seed = checked_seed(seed)
    n_years = whole_number("The number of years", n_years, 1, 100_000_000)
    if out is None and format is not None:
        raise InputError(f"{option('format')} needs {option('out')}.")
    is_whole = has_whole_storms(found, hours, sites=sites, grid=grid, rows_per_year=rows_per_year, per_row=per_row)
    clause = clause_rows(found, hours)
    with numerical_settings(), progress_bar(progress, remaining=True) as report:
        hazard, known = hazard_of(
            found, sites, grid, return_period, year, climate, rows_per_year, per_row, not is_whole
        )
        names = known["names"]
        totals = Totals(site_weights(weights, names))
        write, files = (None, ()) if out is None else writer_for(out, format, known["sites"], is_whole, [fit, sites])
        report("Simulating events", 0)
        if is_whole:
            stream, largest, of_model = whole_storms(found, hazard.levels, year, climate, clause, n_years, seed)
        else:
            stream, largest, of_model = batches(hazard, n_years, seed), None, {"model": describe_model(found.model)}
        known |= of_model
        count = rows = 0

        def drawn() -> Iterator[EventBatch]:
            nonlocal count, rows
            for done, batch in stream:
                totals.add(batch.intensity)
                if largest is not None:
                    largest.add(batch.intensity)
                count += len(batch.years)
                rows += len(batch.years if batch.series is None else batch.series.values)
                if out is None and rows * len(names) * n_years / done > _MOST_IN_MEMORY:
                    raise InputError(f"So many events would not fit in memory. Write them to a file ({option('out')}).")
                yield batch
                report("Simulating events", done / n_years)

        if write is None or out is None:
            known |= _in_memory(numbered(drawn(), n_years))
        else:
            told = {name: known[name] for name in _TOLD if known.get(name)} | {"seed": seed}
            heading = Heading(names, known["sites"], n_years, _reach(hazard, n_years), told, is_whole)
            write(out, heading, numbered(drawn(), n_years))
            known |= {"events": None, "intensity": None}
    shortest = 2 * (known["return_period"] or 0)
    periods = [period for period in _TOTAL_PERIODS if shortest <= period <= n_years / 10]
    known["notes"] += ("The events come from the posterior's means.",) * (posterior is not None and not is_whole)
    known["notes"] += (second_opinion_note(),) * is_whole
    known["notes"] += () if largest is None else tuple(largest.warnings(names, n_years))
    return EventSet(n_years=n_years, n_events=count, totals=totals.levels(n_years, periods), files=files, **known)
