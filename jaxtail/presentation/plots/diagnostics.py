"""Model-free diagnostics."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtail.diagnostics.pickands import Coefficients
from jaxtail.diagnostics.references import CLASSES, MEASURES, Diagnosis
from jaxtail.errors import InputError, require_known
from jaxtail.presentation.margins import IRREGULAR_LABEL
from jaxtail.presentation.plots.style import COLOURS, LINES, axes_or_new, draw_pairs_and_curves, new_figure, plain
from jaxtail.presentation.text import number

DIRECTIONS = ("N–S", "NE–SW", "E–W", "NW–SE")
_GROUP_STYLES = (("o", "black"), ("s", "#56B4E9"), ("^", "#CC79A7"), ("D", "#E69F00"))
_MEASURES = {"chi_u": r"$\chi_u$", "chi": r"$\chi(u)$", "chi_bar": r"$\bar\chi(u)$"}
_PARAMETERS = {"shape": "GPD shape", "modified_scale": "Modified scale (data units)"}


def sector_of(degrees: Any) -> Any:
    """The place in `DIRECTIONS`."""
    return (degrees + 22.5) // 45 % 4


def _groups(result: Diagnosis, by: str) -> list[tuple[Any, pd.DataFrame]]:
    pairs = result.pairs
    if "distance" not in pairs or len(pairs) < 8:
        return [("pairs of sites", pairs)]
    if by == "direction":
        return [(name, pairs[sector_of(pairs.direction) == i]) for i, name in enumerate(DIRECTIONS)]
    parts = (pairs.iloc[rows] for rows in np.array_split(np.argsort(pairs.distance.to_numpy()), 4))
    return [
        (f"{number(part.distance.min(), 3)} to {number(part.distance.max(), 3)}{' km' * (result.unit == 'km')}", part)
        for part in parts
    ]


def draw_against_rho(result: Diagnosis, measure: str = "eta3", by: str = "distance", ax: Axes | None = None) -> Axes:
    """Draw one panel of `draw_diagnosis`: a measure of every pair's tail dependence against Spearman's ρ.

    Args:
        result: The result of `diagnose`.
        measure: "eta3" or "chi_u".
        by: Whether to group the pairs by "distance" or "direction".
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    require_known("measure", measure, MEASURES)
    require_known("grouping", by, ("distance", "direction"))
    ax, size = axes_or_new(ax), 6 if len(result.pairs) < 50 else 2.5
    for name, colour, line in zip(CLASSES, COLOURS, LINES, strict=False):
        band = result.bands[result.bands.reference == name]
        ax.fill_between(
            band.spearman, band[f"{measure}_lower"], band[f"{measure}_upper"], color=colour, alpha=0.18, lw=0
        )
        ax.plot(band.spearman, band[measure], line, color=colour, label=name, zorder=3)
    for (label, pairs), (marker, colour) in zip(_groups(result, by), cycle(_GROUP_STYLES)):
        ax.plot(
            pairs.spearman, pairs[measure], marker, color=colour, markersize=size, mew=0, label=label, rasterized=True
        )
    label = r"$\eta$ by model (19)" if measure == "eta3" else rf"$\chi(x)$ at x = {1 / (1 - result.threshold):.4g}"
    ax.set(xlabel=r"Spearman's $\rho$", ylabel=label)
    ax.legend(frameon=False, fontsize=8, markerscale=1.5)
    return ax


def draw_diagnosis(result: Diagnosis, by: str = "distance") -> Figure:
    """Draw every pair's η and χ(x) against Spearman's ρ, over the reference models' 95% bands.

    Args:
        result: The result of `diagnose`.
        by: Whether to group the pairs by "distance" or "direction".

    Returns:
        The Matplotlib figure. Save it with `savefig`.
    """
    figure = new_figure(10.5, 4.4)
    for measure, ax in zip(MEASURES, figure.subplots(1, 2), strict=True):
        draw_against_rho(result, measure, by, ax).legend().remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False, markerscale=1.5)
    return figure


def draw_tail_dependence(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the data's tail dependence against the level's return period, with 95% intervals.

    Args:
        table: The result of `tail_dependence`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    for name, colour, line in zip(filter(table.__contains__, _MEASURES), COLOURS, LINES, strict=False):
        ax.fill_between(
            1 / (1 - table.u), table[f"{name}_lower"], table[f"{name}_upper"], color=colour, alpha=0.15, lw=0
        )
        ax.plot(1 / (1 - table.u), table[name], line, color=colour, label=_MEASURES[name])
    ax.set(xscale="log", xlabel="Return period 1 / (1 − u), in rows", ylabel="Dependence of all the sites")
    ax.set_ylim(max(ax.get_ylim()[0], -1), min(ax.get_ylim()[1], 1.02))
    ax.legend(frameon=False)
    return ax


def draw_stability(table: pd.DataFrame, site: str, parameter: str = "shape", ax: Axes | None = None) -> Axes:
    """Draw one site's GPD estimate against the threshold, with 95% intervals.

    Args:
        table: The result of `threshold_stability`.
        site: The site's name.
        parameter: "shape" or "modified_scale".
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    require_known("parameter", parameter, _PARAMETERS)
    rows = table[table.site == site]
    if rows.empty:
        raise InputError(f"The table has no site '{site}'.")
    ax = axes_or_new(ax)
    ax.errorbar(rows.level, rows[parameter], 1.96 * rows[f"{parameter}_se"], fmt="o", color=COLOURS[0], ms=3, lw=1)
    if "irregular" in rows and len(marked := rows[rows.irregular]):
        ax.plot(marked.level, marked[parameter], "s", color="black", fillstyle="none", label=IRREGULAR_LABEL)
        ax.legend(frameon=False, fontsize="x-small", handletextpad=0)
    ax.set(xlabel="Threshold (data units)", ylabel=_PARAMETERS[parameter], title=plain(site))
    return ax


def draw_stabilities(table: pd.DataFrame, most: int = 4) -> Figure:
    """Both parameters at the first few sites."""
    sites = table.site.unique()[:most]
    figure = new_figure(3.2 * len(sites), 5.6)
    for parameter, axes in zip(_PARAMETERS, figure.subplots(2, len(sites), squeeze=False), strict=True):
        for site, ax in zip(sites, axes, strict=True):
            draw_stability(table, site, parameter, ax)
    return figure


def draw_coefficients(result: Coefficients, ax: Axes | None = None) -> Axes:
    """Draw each pair's extremal coefficient against distance, with the fitted curve if there is one.

    Args:
        result: The result of `extremal_coefficients`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    ax.axhline(2, color="0.7", linewidth=0.8)
    draw_pairs_and_curves(ax, result.pairs.distance, result.pairs.coefficient, result.lags, result.curves, result.unit)
    ax.set(ylabel=f"Extremal coefficient ({result.estimator})", ylim=(0.98, None))
    return ax
