"""The records as they were read."""

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from jaxtail.data.dataset import Dataset
from jaxtail.presentation.plots.style import COLOURS, new_figure, plain

_MOST_PANELS = 12


def draw_records(dataset: Dataset, is_suspect: np.ndarray) -> Figure:
    """A panel for each site. Of many, those with suspect values come first, and then those with the most gaps."""
    order = np.lexsort((-np.isnan(dataset.values).sum(axis=0), ~is_suspect.any(axis=0)))
    sites = np.sort(order[:_MOST_PANELS])
    figure = new_figure(8, 0.8 + 0.8 * len(sites))
    times = np.arange(len(dataset.values)) + 1 if dataset.times is None else dataset.times.to_numpy()
    for ax, site in zip(figure.subplots(len(sites), sharex=True, squeeze=False)[:, 0], sites, strict=True):
        values, marked = dataset.values[:, site], is_suspect[:, site]
        ax.plot(times, values, ".", markersize=2, color=COLOURS[0], rasterized=True)
        ax.plot(times[marked], values[marked], "x", color=COLOURS[1])
        ax.set_ylabel(plain(dataset.names[site][:16]), rotation=0, ha="right", va="center", size=8)
    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    some = f"{len(sites)} of the {len(dataset.names):,} sites" if len(sites) < len(dataset.names) else "The records"
    figure.suptitle(some + ". Crosses mark suspect values" * bool(is_suspect.any()), size=10)
    return figure
