"""Regular grids over a set of sites."""

import numpy as np

from jaxtail.errors import whole_number
from jaxtail.space.sites import Sites, aspect_of, unwrapped


def grid_over(sites: Sites, longest: int) -> tuple[Sites, tuple[int, int]]:
    """Near-square cells, so many along the longer side, and the numbers of columns and rows."""
    longest = whole_number("The grid's size", longest, 2, 1000)
    positions, stretch = unwrapped(sites), np.array([1 / aspect_of(sites), 1])
    sides = np.ptp(positions, axis=0) * stretch
    margin = 0.05 * sides.max()
    counts = np.maximum(np.round(longest * (sides + 2 * margin) / (sides.max() + 2 * margin)), 2).astype(int)
    x, y = map(np.linspace, positions.min(axis=0) - margin / stretch, positions.max(axis=0) + margin / stretch, counts)
    points = np.stack(np.meshgrid(x, y.clip(-90, 90) if sites.distance == "chord" else y), axis=-1).reshape(-1, 2)
    names = tuple(f"g{number}" for number in range(1, len(points) + 1))
    return Sites(names, points, sites.distance), (len(x), len(y))
