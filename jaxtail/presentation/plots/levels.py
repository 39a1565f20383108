"""Maps of return levels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from scipy.spatial import KDTree

from jaxtail.errors import InputError, require_known
from jaxtail.margins.record import Levels
from jaxtail.presentation.margins import climate_text
from jaxtail.presentation.plots.maps import draw_values, frame_map
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, label_sites, plain
from jaxtail.space.sites import unwrapped

# In usual distances from a gauge to the next: a grid is left blank further than this from them all.
_REACH = 2.5


def draw_levels(levels: Levels, years: float | None = None, value: str = "level", ax: Axes | None = None) -> Axes:
    """Map return levels. Places with no coordinates are drawn side by side, with their intervals.

    Args:
        levels: The result of `margin_levels`.
        years: One of its return periods. By default the longest.
        value: "level", or an end of its interval: "lower" or "upper".
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    require_known("value", value, ("level", "lower", "upper"))
    years = levels.table.years.max() if years is None else years
    if not len(table := levels.table[levels.table.years == years]):
        raise InputError(f"These levels have no return period of {years} years.")
    ax, heights = axes_or_new(ax), table[value].to_numpy()
    label = f"{years:g}-year level" + f", {value} end" * (value != "level")
    ax.set_title(plain(label + climate_text(levels)), size=10)
    if levels.sites is None or levels.gauges is None or len(table) == 1:
        errors = np.abs(table[["lower", "upper"]].to_numpy().T - table.level.to_numpy())
        ax.errorbar(np.arange(len(table)), table.level, errors, fmt="o", color=COLOURS[0])
        label_sites(ax, table.site.tolist())
        ax.set_ylabel("Level (data units)")
        return ax
    (x, y), scale = unwrapped(levels.sites, levels.gauges).T, Normalize(heights.min(), heights.max())
    if levels.grid is None:
        drawn = draw_values(ax, np.c_[x, y], heights, norm=scale)
    else:
        gauges = levels.gauges.coords
        spacing = np.quantile(KDTree(gauges).query(gauges, 2)[0][:, 1], 0.9)
        is_far = KDTree(gauges).query(levels.gauges.embed(levels.sites.positions))[0] > _REACH * spacing
        heights = np.ma.masked_array(heights, is_far & ~is_far.all())
        scale = Normalize(heights.min(), heights.max())
        cells = (part.reshape(levels.grid[::-1]) for part in (x, y, heights))
        drawn = ax.pcolormesh(*cells, norm=scale, rasterized=True)
    if levels.sites is not levels.gauges:
        ax.plot(
            *unwrapped(levels.gauges).T, "o", color="white", markeredgecolor="black", markersize=3, markeredgewidth=0.4
        )
    frame_map(ax, levels.gauges)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Level (data units)")
    return ax
