"""Plots of a fit against its data: the checks, and the scores of its predictions."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtail.errors import InputError
from jaxtail.presentation.check import largest_miss, times_the_data
from jaxtail.presentation.plots.chi import draw_chi_u
from jaxtail.presentation.plots.maps import frame_map
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, draw_pairs_and_curves, label_sites, new_figure, plain
from jaxtail.validation.checks import Check, Curve, GroupCheck, sides_of
from jaxtail.validation.crps import CrossValidation
from jaxtail.validation.spatial_check import SpatialCheck


def _draw_band(ax: Axes, x: np.ndarray, curve: Curve) -> np.ndarray:
    """With rings at the model's misses, and the size of the largest. Returns the band's upper end."""
    low, high, kind = curve.simultaneous_low, curve.simultaneous_high, "simultaneous"
    if low is None or high is None:
        low, high, kind = curve.low, curve.high, "pointwise"
    ax.fill_between(x, low, high, color="0.85", linewidth=0, label=f"95% {kind} band", zorder=0)
    if (miss := largest_miss(curve)) is not None:
        ring: dict[str, Any] = {"color": COLOURS[1], "markersize": 6, "zorder": 3}
        missed = sides_of(curve) != 0
        ax.plot(x[missed], curve.model[missed], "o", fillstyle="none", **ring)
        ax.plot(x[miss.point], curve.model[miss.point], "o", **ring)
        key = f"Rings are misses. At the largest, which is filled,\nthe model's chance is {times_the_data(miss.ratio)}."
        under_label = {"xycoords": ax.xaxis.label, "xytext": (0, -3), "textcoords": "offset points"}
        ax.annotate(key, (0.5, 0), ha="center", va="top", color=COLOURS[1], size="small", **under_label)  # type: ignore[arg-type]
    return high


def draw_chi_u_band(curves: Mapping[str, Curve], ax: Axes | None = None) -> Axes:
    """Draw each model's χ_u against the level, over the data's and its simultaneous 95% band.

    Args:
        curves: Curves from `check` by label, as in `{"hw": check.fitted.chi_u_pairs}`. The first gives the data
            and the band, and has its misses marked.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax, first = axes_or_new(ax), next(iter(curves.values()))
    high = _draw_band(ax, first.at, first)
    draw_chi_u(first.at, first.data, {label: curve.model for label, curve in curves.items()}, ax)
    top = np.nanmax([0.01, *high, *(value for curve in curves.values() for value in curve.model)])
    ax.set_ylim(0, min(1, 1.15 * top))
    return ax


def draw_exceedances(curve: Curve, ax: Axes | None = None) -> Axes:
    """Draw how many sites exceed their thresholds when any does, in the data and in the model.

    Args:
        curve: The `exceedances` of a `check`, as in `check.fitted.exceedances`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    _draw_band(ax, curve.at, curve)
    ax.plot(curve.at, curve.data, "o", color="black", markersize=4, label="data")
    ax.plot(curve.at, curve.model, color=COLOURS[0], label="fitted")
    ax.set(xlabel="Number of sites k", ylabel="P(at least k exceed | one does)", ylim=(0, 1.03))
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return ax


def draw_sums(curve: Curve, ax: Axes | None = None) -> Axes:
    """Draw a QQ plot of the upper tail of the sum over the sites, with the data against the model.

    Args:
        curve: The `sums` of a `check`, as in `check.fitted.sums`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    _draw_band(ax, curve.model, curve)
    ax.plot(curve.model, curve.data, "o", color="black", markersize=4, label="data")
    ax.plot(curve.model, curve.model, color=COLOURS[0], label="fitted")
    ax.set(xlabel="Model quantile (exponential margins)", ylabel="Data quantile (exponential margins)")
    ax.legend(frameon=False)
    return ax


def draw_chi_by_distance(spatial: SpatialCheck, ax: Axes | None = None) -> Axes:
    """Draw each pair's χ_u against distance, with the fitted curve.

    Args:
        spatial: The `spatial` part of a `check`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    draw_pairs_and_curves(ax, spatial.distances, spatial.empirical, spatial.lags, spatial.curves, spatial.sites.unit)
    ax.set(ylabel=rf"$\chi_u$ at u = {spatial.level:.4g}", ylim=(0, 1))
    return ax


def draw_chi_contours(spatial: SpatialCheck, ax: Axes | None = None) -> Axes:
    """Map χ_u with the central site: the model's as contours, and each site's own as a dot in the same colours.

    Args:
        spatial: The `spatial` part of a `check`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax, positions = axes_or_new(ax), spatial.sites.positions
    others = np.array(spatial.sites.names) != spatial.centre
    shown = np.r_[spatial.surface.ravel(), spatial.around_centre[others]]
    colours = {"cmap": "viridis", "vmin": np.nanmin(shown), "vmax": np.nanmax(shown)}
    lines = ax.contour(spatial.grid_x, spatial.grid_y, spatial.surface, 7, **colours)
    ax.clabel(lines, fontsize=8, colors="black")
    x, y = positions[others].T
    dots = ax.scatter(x, y, c=spatial.around_centre[others], edgecolors="black", zorder=3, **colours)
    ax.plot(*positions[~others].T, "*", color=COLOURS[1], markersize=12)
    ax.figure.colorbar(dots, ax=ax, label=rf"$\chi_u$ at u = {spatial.level:.4g}")
    frame_map(ax, spatial.sites)
    return ax


def _panels(group: GroupCheck, where: str) -> list[tuple]:
    panels: list[tuple] = [(f"Pairs of {where}", draw_chi_u_band, {"fitted": group.chi_u_pairs})]
    if len(group.names) > 2:
        panels.append((f"All {where}", draw_chi_u_band, {"fitted": group.chi_u_all}))
        panels.append((f"Exceedances at {where}", draw_exceedances, group.exceedances))
    return [*panels, (f"Sums over {where}", draw_sums, group.sums)]


def check_panels(check: Check) -> list[tuple]:
    """Each plot's title, function and content."""
    panels = _panels(check.fitted, f"{len(check.fitted.names)} fitted sites")
    if check.held_out is not None:
        panels += _panels(check.held_out, f"{len(check.held_out.names)} held-out sites")
    if check.spatial is not None:
        panels.append(("By distance", draw_chi_by_distance, check.spatial))
        panels.append((f"With {check.spatial.centre}: fitted lines, data dots", draw_chi_contours, check.spatial))
    return panels


def draw_check(check: Check, figure: Figure | None = None) -> Figure:
    """Draw every plot of a `check` on one figure.

    Args:
        check: The result of `check`.
        figure: An empty Matplotlib figure to draw on. By default a new one.

    Returns:
        The Matplotlib figure. Save it with `savefig`.
    """
    panels = check_panels(check)
    figure = figure or new_figure(10, 3.5 * len(panels) / 2 + 0.3)
    for (title, draw, content), ax in zip(panels, figure.subplots(len(panels) // 2, 2).flat, strict=True):
        draw(content, ax).set_title(plain(title), fontsize=11)
    figure.suptitle(plain(check.model))
    return figure


def draw_crps(results: CrossValidation | Mapping[str, CrossValidation], ax: Axes | None = None) -> Axes:
    """Draw each site's CRPS for one or more models, with their means as lines.

    Args:
        results: One result of `cross_validate`, or several by label.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    results = {results.model: results} if isinstance(results, CrossValidation) else results
    if not results:
        raise InputError("There are no scores to draw.")
    ax = axes_or_new(ax)
    names = list(dict.fromkeys(name for result in results.values() for name in result.crps))
    places, handles = np.arange(len(names)), []
    for i, (result, colour, marker) in enumerate(zip(results.values(), cycle(COLOURS), cycle("os^Dv"))):
        crps = np.array([result.crps.get(name) for name in names], float)
        offset = 0.5 * (i - (len(results) - 1) / 2) / len(results)
        handles += ax.plot(places + offset, crps, marker, color=colour, markersize=4)
        ax.axhline(result.mean, color=colour, linewidth=0.8)
    label_sites(ax, names)
    ax.set(xlabel="Held-out site", ylabel="CRPS (data units; lower is better)", xlim=(-0.6, len(names) - 0.4))
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(handles, [f"{plain(label)}: mean {result.mean:.4g}" for label, result in results.items()], frameon=False)
    return ax
