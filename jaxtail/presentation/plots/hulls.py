"""The convex hulls of pairs of sites: Figure 11 of Kereszturi, Tawn and Jonathan (2016)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.pair_table import geometry
from jaxtail.errors import InputError, option, require_known
from jaxtail.io.readers.read import read_data
from jaxtail.presentation.plots.diagnostics import DIRECTIONS, sector_of
from jaxtail.presentation.plots.style import COLOURS, LINES, axes_or_new, new_figure, plain
from jaxtail.space.distance import all_pairs

_PAIRS_IN_A_GROUP = 3


def _groups(dataset: Dataset, by: str) -> list[tuple[str, np.ndarray]]:
    """Labels, each with a few pairs that have enough rows in common for a hull."""
    seen, pairs = (~np.isnan(dataset.values)).astype(np.float32), all_pairs(len(dataset.names))
    pairs = pairs[(seen.T @ seen)[*pairs.T] >= 3]
    if dataset.sites is None:
        return [(plain(" and ".join(dataset.names[i] for i in pair)), pair[None]) for pair in pairs[: len(LINES)]]
    if not len(pairs):
        return []
    found, unit = geometry(dataset, pairs), " km" * (dataset.sites.unit == "km")
    distances, order = found["distance"], np.argsort(found["distance"], kind="stable")
    if by == "distance":
        size = min(max(len(order) // 3, 1), _PAIRS_IN_A_GROUP)
        starts = sorted({0, (len(order) - size) // 2, len(order) - size})
        groups = [("", order[start : start + size]) for start in starts]
    else:
        order = np.argsort(np.abs(distances - np.median(distances)), kind="stable")
        sectors = sector_of(found["direction"][order])
        groups = [(f"{name}, ", order[sectors == i][:_PAIRS_IN_A_GROUP]) for i, name in enumerate(DIRECTIONS)]

    def span(chosen: np.ndarray) -> str:
        return " to ".join(
            dict.fromkeys(f"{x:.3g}" if x < 100 else f"{x:,.0f}" for x in np.sort(distances[chosen])[[0, -1]])
        )

    return [(f"{name}{span(chosen)}{unit} apart", pairs[chosen]) for name, chosen in groups if len(chosen)]


def _outline(points: np.ndarray) -> np.ndarray:
    from scipy.spatial import ConvexHull, QhullError

    points = points[~np.isnan(points).any(axis=1)]
    try:
        corners = ConvexHull(points).vertices
    except QhullError:  # The points lie on one line.
        corners = np.lexsort(points.T)[[0, -1]]
    return points[[*corners, corners[0]]]


def draw_hulls(data: Any, sites: Any = None, by: str = "distance", ax: Axes | None = None) -> Axes:
    """Draw the outline (convex hull) of one site's values against another's, for a few pairs of sites.

    An outline that narrows to a point at the upper right belongs to sites whose largest values come together.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. With none, the first four pairs are drawn.
        by: "distance" draws the nearest, the middle and the furthest pairs. "direction" draws the pairs nearest to the
            median distance in each of four directions. Each group has up to three pairs.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> len(jaxtail.draw_hulls(20 * (1 - data.values) ** -0.1, data.sites).lines)
        9
    """
    require_known("grouping", by, ("distance", "direction"))
    dataset = read_data(data, sites)
    if by == "direction" and dataset.sites is None:
        raise InputError(f"Directions need the sites' coordinates ({option('sites')}).")
    if not (groups := _groups(dataset, by)):
        raise InputError(f"{dataset.source}: no two sites have three rows in common.")
    ax, handles = axes_or_new(ax), []
    for (_, pairs), colour, style in zip(groups, COLOURS, LINES, strict=False):
        lines = [ax.plot(*_outline(dataset.values[:, pair]).T, style, color=colour, lw=1.2)[0] for pair in pairs]
        handles.append(lines[0])
    ax.set(xlabel="First site (data units)", ylabel="Second site (data units)")
    ax.legend(
        handles,
        [label for label, _ in groups],
        frameon=False,
        ncols=2,
        fontsize=9,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
    )
    return ax


def draw_all_hulls(dataset: Dataset) -> Figure:
    ways = ["distance", *["direction"] * (dataset.sites is not None)]
    figure = new_figure(5.2 * len(ways), 5.2)
    for by, ax in zip(ways, figure.subplots(1, len(ways), squeeze=False)[0], strict=True):
        draw_hulls(dataset, by=by, ax=ax)
    return figure
