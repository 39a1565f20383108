"""Maps of predicted quantiles."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtail.plots.style import new_figure, plain
from jaxtail.prediction.result import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3


def draw_quantile_maps(prediction: Prediction) -> "Figure":
    """A map for each quantile of a `predict` result, with the observed sites, all on one colour scale."""
    from matplotlib.colors import LogNorm, Normalize

    observed, quantiles, label = prediction.observed, prediction.quantiles, "Value (data units)"
    missing = np.isnan(observed)
    exact = ~missing & ~prediction.censored
    if is_uniform := prediction.scale == "uniform":
        # Probabilities crowd against 1.
        observed, quantiles, label = 1 / (1 - observed), 1 / (1 - quantiles), "Return period (rows)"
    shown = np.r_[quantiles.ravel(), observed[exact]]
    colours: dict[str, Any] = {
        "norm": (LogNorm if is_uniform else Normalize)(shown.min(), shown.max()),
        "cmap": "viridis",
    }
    new, known = prediction.sites.positions.copy(), prediction.observed_sites.positions.copy()
    aspect, axes = 1.0, ("x", "y")
    if prediction.sites.distance == "chord":
        for positions in new, known:
            positions[:, 0] -= 360 * np.round((positions[:, 0] - known[0, 0]) / 360)
        aspect, axes = 1 / max(np.cos(np.radians(known[:, 1].mean())), 0.05), ("Longitude", "Latitude")

    count = len(quantiles)
    columns, lines = min(count, _COLUMNS), -(-count // _COLUMNS)
    width, height = np.ptp(np.vstack([new, known]), axis=0)
    tallness = np.clip(aspect * height / max(width, 1e-300), 0.4, 1.5)
    figure = new_figure(max(3.3 * columns + 1.2, 6), (2.9 * tallness + 0.7) * lines + 0.8)
    for panel, (probability, values) in enumerate(zip(prediction.probabilities, quantiles, strict=True)):
        ax = figure.add_subplot(lines, columns, panel + 1)
        if prediction.grid is None:
            ax.scatter(new[:, 0], new[:, 1], c=values, marker="s", s=70, label="predicted", **colours)
        else:
            x, y, heights = (part.reshape(prediction.grid[::-1]) for part in (*new.T, values))
            ax.pcolormesh(x, y, heights, rasterized=True, **colours)
        dots = ax.scatter(
            known[exact, 0], known[exact, 1], c=observed[exact], edgecolors="black", label="observed", **colours
        )
        for sites, marker, meaning in (prediction.censored, "v", "under the threshold"), (missing, "X", "missing"):
            if sites.any():
                ax.scatter(
                    known[sites, 0], known[sites, 1], marker=marker, c="white", edgecolors="black", label=meaning
                )
        ax.set(title=f"{100 * probability:g}% quantile", xlabel=axes[0], aspect=aspect)
        ax.set_ylabel(axes[1] if panel % columns == 0 else "")
    figure.colorbar(dots, ax=figure.axes, label=label, shrink=0.85)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(plain(f"Prediction given {prediction.when}"))
    return figure
