"""χ_u against the level u."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from jaxtail.presentation.plots.style import COLOURS, LINES, axes_or_new, plain


def draw_chi_u(
    levels: np.ndarray, empirical: np.ndarray, curves: Mapping[str, np.ndarray], ax: Axes | None = None
) -> Axes:
    """Empirical values as dots and models as lines, on an axis that stretches as u nears 1."""
    ax = axes_or_new(ax)
    ax.plot(levels, empirical, "o", color="black", markersize=4, label="data")
    for (label, curve), colour, line in zip(curves.items(), cycle(COLOURS), cycle(LINES)):
        ax.plot(levels, curve, line, color=colour, label=plain(label))
    ax.set_xscale("logit")
    ticks = [u for u in (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 0.9999) if levels[0] <= u <= levels[-1] + 1e-9]
    ax.set_xticks(ticks, [f"{u:g}" for u in ticks])
    ax.minorticks_off()
    ax.set(xlabel="Level u (probability)", ylabel=r"$\chi_u$ (conditional probability)", ylim=(0, 1))
    ax.legend(frameon=False)
    return ax
