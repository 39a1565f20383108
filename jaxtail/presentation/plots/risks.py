"""Backtests, curves of risk, and the map of uneven dependence."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxtail.diagnostics.unevenness import Unevenness
from jaxtail.errors import InputError
from jaxtail.prediction.risk import Risks
from jaxtail.presentation.backtest import main_events
from jaxtail.presentation.plots.maps import draw_values, frame_map
from jaxtail.presentation.plots.style import COLOURS, LINES, axes_or_new, new_figure, plain
from jaxtail.space.sites import unwrapped
from jaxtail.validation.backtest import Validation

_MOST_LINKS = 12


def _count_axis(ax: Axes) -> None:
    ax.set_yscale("symlog", linthresh=2, linscale=0.4)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ticks = (0, *(digit * 10**power for power in range(6) for digit in (1, 3)))
    ax.set_yticks([tick for tick in ticks if tick <= ax.get_ylim()[1]])
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:,.0f}")


def draw_backtest(result: Validation, event: str, ax: Axes) -> Axes:
    axes_or_new(ax)
    for number, (fold, rows) in enumerate(main_events(result)[event].groupby("fold")):
        colour, periods = COLOURS[number % len(COLOURS)], 1 / (1 - rows.level)
        ax.fill_between(periods, rows.lower, rows.upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(periods, rows.expected, LINES[number % len(LINES)], color=colour, label=f"expected, fold {fold}")
        ax.plot(periods, rows.seen, "os^D"[number % 4], color=colour, markersize=5, label=f"seen, fold {fold}")
    ax.set(xscale="log", xlabel="Each site's return period (rows)", ylabel="Events", title=event.capitalize())
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    _count_axis(ax)
    ax.legend(*(part[:4] for part in ax.get_legend_handles_labels()), frameon=False, fontsize=8)
    return ax


def draw_level_test(table: pd.DataFrame, ax: Axes) -> Axes:
    axes_or_new(ax)
    ax.fill_between(table.years, table.lower, table.upper, color="0.88", linewidth=0, label="95% band")
    ax.plot(table.years, table.expected, color="black", label="expected")
    ax.plot(table.years, table.seen, "o", color=COLOURS[2], markersize=5, clip_on=False, label="seen")
    ax.set(xscale="log", xlabel="Each site's return period (years)", ylabel="Site-years over the level")
    ax.set_title("Each site's own levels")
    ax.set_xticks(table.years, map(str, table.years))
    _count_axis(ax)
    ax.legend(frameon=False, fontsize=8)
    return ax


def draw_storms(storms: pd.DataFrame, units: str = "data units", *, ax: Axes) -> Axes:
    """`storms` is that of a `Validation`."""
    axes_or_new(ax)
    lines = {}
    for (record, _), storm in storms.groupby(["record", "storm"]):
        style: dict[str, Any] = {"color": "0.7", "linewidth": 0.8}
        if record == 0:
            style = {"color": COLOURS[1], "linewidth": 1.8, "zorder": 3}
        (lines["simulated" if record else "held-out years"],) = ax.plot(storm.day, storm["mean"], **style)
    ax.set(xlabel="Days from the peak", ylabel=plain(f"Mean over the sites ({units})"), title="The largest storms")
    ax.legend(lines.values(), lines, frameon=False, fontsize=8)
    return ax


def draw_validation(result: Validation) -> Figure:
    """Draw the counts that were seen in held-out years, against those expected and their 95% bands.

    Args:
        result: The result of `validate`.

    Returns:
        The Matplotlib figure, with a panel each for local, distant and widespread events, one for the sites' own
        levels if they were tested, and one of the largest storms if a model of time was. Save it with `savefig`.
    """
    events = main_events(result)
    panels = len(events) + (result.levels is not None) + (result.storms is not None)
    figure = new_figure(3.9 * panels + 0.4, 3.9)
    for panel, event in enumerate(events, 1):
        draw_backtest(result, event, figure.add_subplot(1, panels, panel))
    if result.levels is not None:
        draw_level_test(result.levels, figure.add_subplot(1, panels, len(events) + 1))
    if result.storms is not None:
        draw_storms(result.storms, ax=figure.add_subplot(1, panels, panels))
    of_levels = "" if result.level_score is None else f". Levels' score {result.level_score:.2f} times the GEV's"
    figure.suptitle(f"Held out: {result.held_out}. Score {result.score:.2f}{of_levels}")
    return figure


def draw_risk_curve(curve: Risks, ax: Axes | None = None, *, per_row: bool = False) -> Axes:
    """Draw the return period against the number of sites affected, with its 95% band and any members' curves.

    For dated data it counts storms, so that a run of rows is one event.

    Args:
        curve: The result of `risk_curve`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.
        per_row: Count every row as an event.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    if len({(answer.sites, answer.below) for answer in curve.answers}) > 1:
        raise InputError("A curve needs questions that differ only in their number of sites.")
    if not any(answer.probability.value for answer in curve.answers):
        raise InputError("Every probability is 0, so there is no return period to draw.")
    ax, table, first = axes_or_new(ax), curve.table().sort_values("at_least"), curve.answers[0]
    in_storms = not per_row and all(answer.episodes for answer in curve.answers)
    columns = ["return_period", "return_period_lower", "return_period_upper"]
    periods = table[["episode_" * in_storms + name for name in columns]].set_axis(columns, axis=1)
    periods = periods.astype(float).replace(np.inf, np.nan)
    # The members give the chances of rows, and their storms are taken to be as long as the mixture's.
    lengths = periods.return_period / table.return_period if in_storms else 1
    shown = np.nan_to_num(periods.to_numpy(), nan=periods.return_period.min())
    lowest, highest = shown.min() / 1.5, min(shown.max() * 1.5, shown[:, 0].max() * 100)
    if periods.return_period_lower.notna().any():
        band = periods.return_period_lower, periods.return_period_upper.fillna(highest)
        ax.fill_between(table.at_least, *band, color="0.85", linewidth=0, label="95% interval")
    for place, member in enumerate(first.members):
        chances = np.array([curve.answers[row].members[place].probability or np.nan for row in table.index])
        style: dict[str, Any] = {
            "color": COLOURS[place % len(COLOURS)],
            "linestyle": LINES[1 + place % 3],
            "linewidth": 1,
        }
        ax.plot(
            table.at_least,
            lengths / chances / (first.rows_per_year or 1),
            label=f"{member.model} ({member.weight:.0%})",
            **style,
        )
    ax.plot(table.at_least, periods.return_period, ".-", color="black", label="estimate")
    label = "Return period of storms (years)" if in_storms else f"Return period ({table.unit.iloc[0]})"
    ax.set(yscale="log", ylim=(lowest, highest), ylabel=label)
    ax.set_xlabel(f"At least this many of the {len(first.sites)} sites")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize=8)
    return ax


def draw_unevenness(found: Unevenness, ax: Axes) -> Axes:
    positions, reach = (
        unwrapped(found.sites),
        max(np.abs(found.by_site[np.isfinite(found.by_site)]).max(initial=0), 0.02),
    )
    axes_or_new(ax)
    for first, second, gap in found.links[:_MOST_LINKS]:
        colour, line = ("#B2182B", "-") if gap > 0 else ("#2166AC", "--")
        ax.plot(*positions[[first, second]].T, color=colour, linestyle=line, linewidth=0.9, alpha=0.6, zorder=1)
    dots = draw_values(ax, positions, found.by_site, cmap="RdBu_r", norm=Normalize(-reach, reach))
    ax.figure.colorbar(dots, ax=ax, label="χ with neighbours, less what distance explains", shrink=0.9)
    frame_map(ax, found.sites)
    ax.set_adjustable("datalim")
    return ax
