"""Where the sites are."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from jaxtail.presentation.plots.style import COLOURS, axes_or_new, plain
from jaxtail.space.sites import Sites, aspect_of, unwrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 25


def frame_map(ax: "Axes", sites: Sites) -> None:
    """Label a map's axes, and give it true proportions."""
    x, y = (
        ("Longitude (°)", "Latitude (°)") if sites.distance == "chord" else (f"{axis} ({sites.unit})" for axis in "xy")
    )
    ax.set(xlabel=x, ylabel=y, aspect=aspect_of(sites))


def draw_sites(sites: Sites, marked: Collection[str] | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a map of the sites.

    Args:
        sites: The `sites` of a `Dataset` or a `Fit`.
        marked: The names of the sites to fill in and, if they are few, to label. By default all.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax, positions = axes_or_new(ax), unwrapped(sites)
    chosen = np.isin(sites.names, list(sites.names if marked is None else marked))
    ax.plot(*positions[chosen].T, "o", color=COLOURS[0], label="in the joint risks")
    if not chosen.all():
        ax.plot(*positions[~chosen].T, "o", color="0.45", fillstyle="none", markersize=4, label="others")
        ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    for site in np.flatnonzero(chosen & (chosen.sum() <= _MOST_LABELS)):
        label = ax.annotate(plain(sites.names[site][:16]), positions[site], (3, 3), textcoords="offset points", size=8)
        label.set_in_layout(False)
    ax.margins(0.1)
    frame_map(ax, sites)
    ax.set_adjustable("datalim")
    return ax
