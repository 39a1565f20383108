"""Return levels from fitted margins: what `levels`, `margins` and the report share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtail.errors import InputError, abridged, option
from jaxtail.margins.fitted import Period
from jaxtail.margins.record import Levels, MarginFit
from jaxtail.presentation.margins import irregular_notes, meaning_of_levels, uncounted_storms_notes
from jaxtail.questions.places import other_places
from jaxtail.runtime.settings import one_blas_thread

_MOST_PLACES = 250_000
_AT_ONCE = 2000


def levels_of(
    margins: MarginFit,
    years: ArrayLike,
    per_row: bool = False,
    sites: Any = None,
    grid: int | None = None,
    year: int | None = None,
    climate: Mapping[str, float] | None = None,
) -> Levels:
    """It takes the arguments of `margin_levels`."""
    if (per_year := margins.rows_per_year) is None:
        raise InputError(f"A return period needs a time scale: dates that span a year, or {option('rows_per_year')}.")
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
            for period in periods:
                found = margin.levels(frame, when.shares * per_year, Period(period, per_row))
                parts.append(pd.DataFrame({"years": period, **found._asdict()}, rows))
    table = labels.join(pd.concat(parts)).sort_index(kind="stable").reset_index(drop=True)
    notes += irregular_notes(table.site[table.irregular])
    if lacking := table.site[table.level.isna()].unique().tolist():
        notes.append(f"No tail could be fitted at {abridged(lacking)}, so there is no level there.")
    if margins.family == "gpd" and not per_row:
        notes += uncounted_storms_notes(margin)
    meaning = meaning_of_levels(margins, per_row)
    return Levels(table, when.year, when.climate, located, shape, margins.sites, tuple(notes), meaning)
