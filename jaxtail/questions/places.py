"""Places other than the gauges: those of a table, or a grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.errors import InputError, option, spelled
from jaxtail.io.readers.sites import read_sites
from jaxtail.space.grids import grid_over
from jaxtail.space.sites import Sites

GRID = 40


def other_places(gauges: Sites | None, sites: Any, grid: int | None) -> tuple[Sites, tuple[int, int] | None]:
    """With the grid's shape, if they are one. With neither, it is a grid of the usual size."""
    if gauges is None:
        raise InputError(
            f"The data had no coordinates, so nothing is known of other places. Fit with {option('sites')}."
        )
    if sites is None:
        return grid_over(gauges, GRID if grid is None else grid)
    if grid is not None:
        raise InputError(f"Give {spelled('`sites`', '--at')} or {option('grid')}, not both.")
    found = read_sites(sites, None if hasattr(sites, "columns") or np.ndim(sites) == 0 else gauges.distance)
    if found.distance == "planar" and gauges.distance == "chord":
        raise InputError("The fit's sites are in lon and lat, so the new ones must be too, not in x and y.")
    return replace(found, distance=gauges.distance), None
