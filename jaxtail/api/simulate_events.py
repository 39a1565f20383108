"""`simulate_events`: a catalogue of extreme events in the data's units."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.saved_fits import fit_and_posterior
from jaxtail.bayes.posterior import Posterior
from jaxtail.data.names import per_site
from jaxtail.errors import InputError, checked_seed, option, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.io.catalogues import Heading, numbered, writer_for
from jaxtail.options import PerSite
from jaxtail.prediction.catalogue import EventBatch, EventSet, Totals, batches
from jaxtail.presentation.text import describe_model
from jaxtail.questions.event_sets import hazard_of
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings

_MOST_IN_MEMORY, _TOTAL_PERIODS = 200_000_000, (2, 5, 10, 20, 50, 100, 200, 500, 1000)


def _weights(weights: PerSite | None, names: Sequence[str]) -> np.ndarray:
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(weights, Mapping | pd.Series):
        weights = {**dict.fromkeys(names, 0.0), **weights}
    return per_site("weight", weights, names)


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
    seed: int = 0,
    progress: bool = False,
) -> EventSet:
    """Simulate the extreme events of many years, in the data's units.

    An event is the peak of a storm in which some site passes its own return level. From a fit to maxima, every block
    is one.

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
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        A summary with the return levels of the `totals` and, if nothing was written, the `events` and their
        `intensity`.

    Examples:
        >>> import jaxtail
        >>> fit = jaxtail.fit(jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5}))
        >>> found = jaxtail.simulate_events(fit, 100, rows_per_year=90)
        >>> found.intensity.shape == (found.n_events, 6)
        True
    """
    source, (fit, posterior), seed = fit, fit_and_posterior(fit), checked_seed(seed)
    n_years = whole_number("The number of years", n_years, 1, 100_000_000)
    if out is None and format is not None:
        raise InputError(f"{option('format')} needs {option('out')}.")
    with numerical_settings(), progress_bar(progress, remaining=True) as report:
        hazard, known = hazard_of(fit, sites, grid, return_period, year, climate, rows_per_year, per_row)
        totals, sizes = Totals(_weights(weights, known["names"])), list[int]()
        write, files = (None, ()) if out is None else writer_for(out, format, known["sites"], [source, sites])

        def drawn() -> Iterator[EventBatch]:
            report("Simulating events", 0)
            for done, batch in batches(hazard, n_years, seed):
                totals.add(batch.intensity)
                sizes[:] = [sum(sizes) + len(batch.years)]
                if out is None and sizes[0] * len(known["names"]) * n_years / done > _MOST_IN_MEMORY:
                    raise InputError(f"So many events would not fit in memory. Write them to a file ({option('out')}).")
                yield batch
                report("Simulating events", done / n_years)

        events, intensity, model = None, None, describe_model(fit.model)
        if write is None or out is None:
            tables, values = zip(*numbered(drawn(), n_years), strict=True)
            events, intensity = pd.concat(tables, ignore_index=True), np.concatenate(values)
        else:
            days, ends = np.arange(len(hazard.days)), (0.999, 0.1 / (n_years * hazard.rows.sum()))
            low, high = (hazard.in_units(np.full((len(days), len(hazard.levels)), end), days) for end in ends)
            told = {"model": model, "seed": seed} | {
                name: known[name] for name in ("year", "return_period") if known[name]
            }
            write(
                out,
                Heading(known["names"], known["sites"], n_years, (low.min(), high.max()), told),
                numbered(drawn(), n_years),
            )
    shortest = 2 * (known["return_period"] or 0)
    periods = [period for period in _TOTAL_PERIODS if shortest <= period <= n_years / 10]
    known["notes"] += ("The events come from the posterior's means.",) * (posterior is not None)
    known |= {"totals": totals.levels(n_years, periods), "files": files, "events": events, "intensity": intensity}
    return EventSet(model=model, n_years=n_years, n_events=sizes[0], **known)
