"""The profile likelihood of the parameter that decides the dependence class."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtail.inference.class_tests import ClassTest
from jaxtail.inference.verdict import Z_95
from jaxtail.plots.style import COLOURS, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR = -8.0


def draw_profile(test: ClassTest, ax: "Axes | None" = None) -> "Axes":
    """Draw the profile behind a `dependence_test`, with its 95% line and the divide between the classes."""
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
