"""Extremal coefficients against distance."""

from typing import TYPE_CHECKING

from jaxtail.diagnostics.coefficients import Coefficients
from jaxtail.presentation.plots.style import axes_or_new, draw_pairs_and_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_coefficients(result: Coefficients, ax: "Axes | None" = None) -> "Axes":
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
