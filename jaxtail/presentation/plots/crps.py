"""Leave-one-site-out scores, site by site."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from jaxtail.errors import InputError
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, label_sites, plain
from jaxtail.validation.scores import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_crps(results: CrossValidation | Mapping[str, CrossValidation], ax: "Axes | None" = None) -> "Axes":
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
        scores = np.array([result.crps.get(name) for name in names], float)
        offset = 0.5 * (i - (len(results) - 1) / 2) / len(results)
        handles += ax.plot(places + offset, scores, marker, color=colour, markersize=4)
        ax.axhline(result.mean, color=colour, linewidth=0.8)
    label_sites(ax, names)
    ax.set(xlabel="Held-out site", ylabel="CRPS (data units; lower is better)", xlim=(-0.6, len(names) - 0.4))
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(handles, [f"{plain(label)}: mean {result.mean:.4g}" for label, result in results.items()], frameon=False)
    return ax
