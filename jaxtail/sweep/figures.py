"""A config's plots, drawn from the summary."""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtail.errors import require_known, whole_number
from jaxtail.presentation.plots.style import COLOURS, LINES, axes_or_new, new_figure, plain
from jaxtail.sweep.config import Plot, read_config
from jaxtail.sweep.result import Sweep
from jaxtail.sweep.views import selection, text_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DRAWN_REPLICATES = 50
# From a cell's id to its first replicates' rows.
Replicates = Callable[[str], pd.DataFrame]


def _describe(name: str, value: Any) -> str:
    return plain(value if isinstance(value, str) else f"{name.rpartition('.')[2]} = {text_of(value)}")


def _entry(label: str) -> str:
    """Matplotlib leaves a label out of the legend if it begins with an underscore."""
    return " " * label.startswith("_") + label


def _split(rows: pd.DataFrame, names: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    if not names:
        return [("", rows)]
    groups = rows.groupby([f"at {name}" for name in names], sort=False)
    return [(", ".join(map(_describe, names, values)), group) for values, group in groups]  # type: ignore[arg-type]


def _palette(count: int) -> Iterator[str]:
    from matplotlib import colormaps, colors

    many = map(colors.to_hex, colormaps["viridis"](np.linspace(0, 0.9, count)))
    return cycle(COLOURS if count <= len(COLOURS) else many)


def _series(rows: pd.DataFrame, plot: Plot) -> list[tuple[str, pd.DataFrame]]:
    if plot.euclidean:
        lengths = (rows[plot.statistics] ** 2).groupby([rows.cell, rows["item"]]).transform("sum") ** 0.5
        return [("", rows.assign(**dict(lengths.items())).drop_duplicates(["cell", "item"]))]  # type: ignore[arg-type]
    return [(plain(name) * (len(plot.values) > 1), rows[rows.quantity == name]) for name in plot.values]


def _is_share(rows: pd.DataFrame) -> bool:
    """Whether every replicate gave 0 or 1, as a test's rejections do. Only then is the variance p (1 − p)."""
    rows = rows[rows.replicates > 1]
    return bool(np.allclose(rows.sd**2 * (1 - 1 / rows.replicates), rows["mean"] * (1 - rows["mean"])))


def _draw_lines(ax: "Axes", rows: pd.DataFrame, plot: Plot, _: Replicates) -> None:
    """Colour tells the groups apart if there are any, and the line's style does the rest."""
    colours, styles = cycle(COLOURS), {}
    for label, group in _split(rows, [plot.colour] if plot.colour else []):
        colour, lines = group.shade.iloc[0] if plot.colour else None, cycle(LINES)
        for name, series in _series(group, plot):
            series, shade = series.sort_values("x"), next(colours) if colour is None else colour
            for statistic in plot.statistics:
                line, what = next(lines), f"{name} {statistic.replace('_', ' ') * (len(plot.statistics) > 1)}".strip()
                look: dict[str, Any] = {"color": "black" if statistic == "truth" else shade, "lw": 1.4}
                shown = (label if line == LINES[0] else "") if plot.colour else what
                ax.plot(series.x, series[statistic], line + "o" * (len(series) == 1), label=_entry(shown), **look)
                styles[what] = line
                if statistic == "mean" and _is_share(series):
                    ax.errorbar(
                        series.x, series["mean"], 2 * series.mean_se, fmt="none", color=shade, lw=0.8, capsize=2
                    )
            if plot.band:
                ax.fill_between(series.x, series["q2.5"], series["q97.5"], color=shade, alpha=0.15, lw=0)
    for what, line in styles.items() if plot.colour and len(styles) > 1 else ():
        ax.plot([], [], line, color="0.3", label=_entry(what))


def _draw_boxes(ax: "Axes", rows: pd.DataFrame, plot: Plot, _: Replicates) -> None:
    """Whiskers reach the 2.5% and 97.5% quantiles, and a black bar marks the truth."""
    groups = [
        (f"{label} {name}".strip(), series)
        for label, group in _split(rows, [plot.colour] if plot.colour else [])
        for name, series in _series(group, plot)
    ]
    places, width = list(rows.x.drop_duplicates().sort_values()), 0.8 / len(groups)
    parts = {"q2.5": "whislo", "q25": "q1", "median": "med", "q75": "q3", "q97.5": "whishi"}
    for i, ((label, group), colour) in enumerate(zip(groups, _palette(len(groups)), strict=False)):
        colour = group.shade.iloc[0] if plot.colour and len(plot.values) == 1 and len(group) else colour
        centres = np.array([places.index(x) for x in group.x]) + (i + 0.5) * width - 0.4
        boxes: Any = group[list(parts)].rename(columns=parts).to_dict("records")
        look: dict[str, Any] = {"boxprops": {"facecolor": colour, "lw": 0}, "medianprops": {"color": "white"}}
        look |= {"whiskerprops": {"color": colour}, "showcaps": False, "showfliers": False, "manage_ticks": False}
        ax.bxp(boxes, centres, widths=0.85 * width, patch_artist=True, **look)
        ax.plot([], [], "s", color=colour, label=_entry(label))
        ax.hlines(group.truth, centres - width / 2, centres + width / 2, color="black", lw=1, zorder=4)
    ax.set_xticks(range(len(places)), [text_of(round(x, 4) if isinstance(x, float) else x) for x in places])


def _draw_replicates(ax: "Axes", rows: pd.DataFrame, plot: Plot, replicates: Replicates) -> None:
    for (cell, name), series in rows.groupby(["cell", "quantity"]):
        table = replicates(str(cell)).query("ok").pivot(index="item", columns="replicate", values=name)
        ax.plot(series.x, table.reindex(series["item"]), color="0.6", lw=0.5)
        ax.plot(series.x, series.truth, color=COLOURS[0], lw=2, label="truth")


def _draw_map(ax: "Axes", rows: pd.DataFrame, plot: Plot, _: Replicates) -> None:
    series = _series(rows, plot)[0][1]
    x, y, values = series.x, series.y, series[plot.statistics[0]]
    grid = values.groupby([y, x]).mean().unstack()
    shades: Any
    if grid.size == len(values) > 1:
        shades = ax.pcolormesh(grid.columns, grid.index, grid, cmap="viridis", rasterized=True)
    else:
        shades = ax.scatter(x, y, c=values, cmap="viridis", s=70)
    statistic = f"{plot.statistics[0].replace('_', ' ')} of " * bool(series.replicates.max() > 1)
    ax.figure.colorbar(shades, ax=ax, label=plain(statistic + ", ".join(plot.values)))


_DRAW = {"lines": _draw_lines, "boxes": _draw_boxes, "replicates": _draw_replicates, "map": _draw_map}


def _panels(summary: pd.DataFrame, plots: Sequence[Plot]) -> list[tuple[Plot, str, pd.DataFrame]]:
    """Rows get their `shade`, so that a value has one colour throughout the figure."""
    chosen = [selection(summary, plot) for plot in plots]
    for name in {plot.colour for plot in plots} - {None}:
        tables = [rows for rows, plot in zip(chosen, plots, strict=True) if plot.colour == name]
        values = pd.concat([rows[f"at {name}"] for rows in tables]).dropna().drop_duplicates()
        values = values.sort_values() if values.dtype.kind in "fi" else values
        shades = dict(zip(values, _palette(len(values)), strict=False))
        for rows in tables:
            rows["shade"] = rows[f"at {name}"].map(shades)
    return [(plot, *panel) for plot, rows in zip(plots, chosen, strict=True) for panel in _split(rows, plot.panels)]


def _draw_panel(plot: Plot, label: str, rows: pd.DataFrame, replicates: Replicates, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    for axis, name in zip("xy", filter(None, [plot.x, plot.y]), strict=False):
        at = rows[f"at {name}"]
        if str in map(type, at):
            rows, at = rows[at.notna()], at.dropna().map(text_of).map(plain)
        rows = rows.assign(**{axis: at})
    if len(rows):
        _DRAW[plot.kind](ax, rows, plot, replicates)
    if plot.reference is not None:
        ax.axhline(plot.reference, color="0.5", ls=":", lw=1, zorder=0)
    ax.set(xlabel=plain(plot.x_label or plot.x), ylabel=plain(plot.y_label or plot.y or ", ".join(plot.values)))
    ax.set_title(", ".join(filter(None, [plain(plot.title), label])) + " (no results)" * rows.empty, fontsize=11)
    ax.set(**{f"{axis}scale": "log" for axis, is_log in zip("xy", (plot.log_x, plot.log_y), strict=True) if is_log})
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def draw_figure(summary: pd.DataFrame, plots: Sequence[Plot], replicates: Replicates) -> "Figure":
    panels = _panels(summary, plots)
    columns = 2 if len(panels) == 4 else max(min(len(panels), 3), 1)
    lines = max(-(-len(panels) // columns), 1)
    figure = new_figure((8.5, 11, 13)[columns - 1], 0.4 + 3.8 * lines)
    axes = [_draw_panel(*panel, replicates, figure.add_subplot(lines, columns, i)) for i, panel in enumerate(panels, 1)]
    for place, (ax, beside) in enumerate(pairwise(axes), 1):
        if place % columns and ax.get_legend_handles_labels()[1] == beside.get_legend_handles_labels()[1] != []:
            ax.legend().remove()
    return figure


def draw_sweep(sweep: Sweep, name: str, panel: int = 0, ax: "Axes | None" = None) -> "Axes":
    """Draw one panel of one of a study's figures, so that you can restyle it or put it in a figure of your own.

    Args:
        sweep: From `run_sweep` or `load_sweep`.
        name: The figure's name in the config's `[[plots]]`.
        panel: Which of its panels, counted from 0.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    plots = read_config(sweep.manifest["config"]).plots
    require_known("plot", name, dict.fromkeys(plot.name for plot in plots))
    panels = _panels(sweep.summary(), [plot for plot in plots if plot.name == name])

    def replicates(cell: str) -> pd.DataFrame:
        return (rows := sweep.results())[(rows.cell == cell) & (rows.replicate < DRAWN_REPLICATES)]

    return _draw_panel(*panels[whole_number("The panel", panel, 0, len(panels) - 1)], replicates, ax)
