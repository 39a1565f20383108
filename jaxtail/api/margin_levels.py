"""`margin_levels`: return levels from fitted margins, at any place and in any year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.margins import usable_margins
from jaxtail.errors import InputError, option
from jaxtail.margins.regression.levels import Levels, levels_at
from jaxtail.margins.regression.record import MarginFit
from jaxtail.margins.site_fits import PERIODS
from jaxtail.presentation.margins import irregular_notes
from jaxtail.questions.places import other_places
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.settings import one_blas_thread

_MOST_PLACES, _AT_ONCE = 250_000, 2000


def margin_levels(
    margins: MarginFit | PathLike,
    years: Sequence[float] | float = PERIODS,
    *,
    sites: Any = None,
    grid: int | None = None,
    year: int | None = None,
    climate: Mapping[str, float] | None = None,
) -> Levels:
    """Find return levels, with 95% intervals, from the result of `fit_margins`.

    A level is passed once in so many years on average, over all the seasons together, in the climate of one year.

    Args:
        margins: Margins that worked, or the path of saved ones.
        years: One or more return periods, in years.
        sites: New places, as a file, DataFrame or array, with every column that the formulas use. By default, gauges.
        grid: In place of `sites`, the number of points along the longer side of a grid over the gauges.
        year: The year that the levels are for. By default the record's last.
        climate: Values for covariates of time, by name, in place of those that their table has for the year.

    Returns:
        The `table` of levels in the data's units. `draw_levels` maps them.

    Examples:
        >>> import jaxtail
        >>> import numpy as np, pandas as pd
        >>> years = np.arange(1921, 2021)
        >>> sea = pd.DataFrame({"year": years, "port": np.random.default_rng(0).gumbel(0.003 * years, 0.1)})
        >>> margins = jaxtail.fit_margins(sea, formulas="location ~ year")
        >>> list(jaxtail.margin_levels(margins, 100, year=2030).table)
        ['site', 'years', 'level', 'lower', 'upper', 'irregular']
    """
    margins = usable_margins(margins)
    if (per_year := margins.rows_per_year) is None:
        raise InputError(f"A return period needs a time scale. Fit the margins with {option('rows_per_year')}.")
    margin = margins.margin
    when = margin.year(year, climate)
    periods = np.atleast_1d(years).astype(float)
    for period in periods[~((periods * per_year > 1) & (periods < 1e10))]:
        raise InputError(f"The return period must be finite and over {1 / per_year:.3g} years, not {period:g}.")
    located = margins.sites
    shape = None
    notes = list(when.notes)
    places = margin.gauges.named(margins.names)
    if sites is not None or grid is not None:
        located, shape = other_places(margins.sites, sites, grid)
        if len(located.names) > _MOST_PLACES:
            raise InputError(f"{len(located.names):,} places are too many. The limit is {_MOST_PLACES:,}.")
        places, of_places = margin.new_places(located, shape is not None)
        notes += of_places
    labels = pd.DataFrame({"site": margins.names if located is None else located.names})
    if located is not None:
        labels[["lon", "lat"] if located.distance == "chord" else ["x", "y"]] = located.positions
    parts = []
    with one_blas_thread():
        for rows in np.array_split(np.arange(len(labels)), -(-len(labels) // _AT_ONCE)):
            frame = margin.frame_at(when.times, places.within(rows))
            parts += [levels_at(margin, frame, when.shares * per_year, period).set_axis(rows) for period in periods]
    table = labels.join(pd.concat(parts)).sort_index(kind="stable").reset_index(drop=True)
    notes += irregular_notes(table.site[table.irregular])
    return Levels(table, when.year, when.climate, located, shape, margins.sites, tuple(notes))
