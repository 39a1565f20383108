"""The evidence on the dependence class."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxtail.estimation.class_verdict import ClassVerdict
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, Z_95, ClassTest
from jaxtail.neural.class_summaries import LEAST_CHI
from jaxtail.presentation.plots.style import COLOURS, axes_or_new

_FLOOR = -8.0


def draw_class(verdict: ClassVerdict, ax: Axes | None = None) -> Axes:
    """Draw the limit of χ against distance, with its 95% interval, beside χ in the record at the threshold.

    Args:
        verdict: The result of `dependence_class`. With no coordinates, only its most dependent pairs are drawn.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    table = verdict.by_distance
    if len(table):
        places = (table.nearest + table.furthest) / 2
        limits = table[["chi", "lower", "upper"]].to_numpy().T
        ax.plot(places, table.chi_u, "s--", color="0.45", label=f"in the record, above {verdict.threshold:g}")
        ax.set_xlabel("Distance" + f" ({verdict.distance_unit})" * bool(verdict.distance_unit))
        ax.set_xlim(0, 1.05 * table.furthest.max())
    else:
        places = pd.Series(["The most dependent pairs"])
        limits = np.array([verdict.chi, *verdict.chi_interval])[:, None]
    middle, lower, upper = limits
    errors = np.clip([middle - lower, upper - middle], 0, None)
    ax.errorbar(places, middle, errors, fmt="o", color=COLOURS[0], capsize=4, label="its limit, with a 95% interval")
    ax.axhspan(0, LEAST_CHI, color=COLOURS[1], alpha=0.15, linewidth=0, label="counts as 0")
    ax.set(ylabel="χ", ylim=(-0.02, 1), title=f"Dependence class: {verdict.dependence}")
    ax.legend(frameon=False)
    return ax


def draw_profile(test: ClassTest, ax: Axes | None = None) -> Axes:
    """Draw the profile likelihood, with its 95% line and the divide between the dependence classes.

    Args:
        test: The result of `dependence_test`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax = axes_or_new(ax)
    values, logliks = np.array([[point.params[test.parameter], point.loglik] for point in test.profile]).T
    heights = (logliks - logliks.max()) / test.inflation
    ax.plot(values, heights, "o-", color=COLOURS[0], markersize=4, label="profile")
    ax.axhline(-(Z_95**2) / 2, color="grey", linestyle=":", label="95% line")
    ax.axvline(test.divide, color=COLOURS[1], linestyle="--", label="divide between the classes")
    ax.set(
        xlabel=test.parameter,
        ylabel="Adjusted log-likelihood below the maximum",
        ylim=(max(min(heights.min(), -2.5), _FLOOR) - 0.3, 0.4),
        title=f"Dependence class: {test.dependence}",
    )
    ax.legend(frameon=False)
    return ax


def draw_sensitivity(table: pd.DataFrame, measure: str, divide: float, ax: Axes | None = None) -> Axes:
    """Draw the evidence on the dependence class at each threshold, as in the `evidence` of `analyse`.

    Args:
        table: A row for each threshold, with the columns `threshold`, `estimate`, `lower` and `upper`.
        measure: What was estimated, for the axis label.
        divide: The value of the measure above which the sites are asymptotically dependent.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax, places = axes_or_new(ax), np.arange(len(table))
    ax.vlines(places, table.lower, table.upper, color=COLOURS[0])
    ax.plot(places, table.estimate, "o", color=COLOURS[0])
    ax.axhline(divide, color=COLOURS[1], linestyle="--")
    reach = 1.25 * np.nanmax([1e-3, *(table[["lower", "upper"]] - divide).abs().max()])
    ax.set_ylim(divide - reach, divide + reach)
    for name, height, side in (DEPENDENT, 0.99, "top"), (INDEPENDENT, 0.01, "bottom"):
        ax.text(0.99, height, name, transform=ax.transAxes, ha="right", va=side, color="0.3")
    ax.set_xticks(places, [f"{threshold:g}" for threshold in table.threshold])
    ax.set(xlabel="Threshold (probability)", ylabel=measure, xlim=(-0.5, len(table) - 0.5))
    return ax
