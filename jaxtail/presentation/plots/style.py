"""The look that all plots share."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxtail.errors import require_known
from jaxtail.runtime.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.", ":")
PICTURE_FORMATS = ("png", "pdf", "svg")
_MOST_LABELS = 40


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_pairs_and_curves(
    ax: "Axes", distances: Any, values: Any, lags: Any, curves: Mapping[str, Any], unit: str
) -> None:
    ax.plot(distances, values, ".", color="0.55", markersize=3, label="pairs of sites", rasterized=len(values) > 5000)
    for (label, curve), colour, line in zip(curves.items(), cycle(COLOURS), cycle(LINES)):
        ax.plot(lags, curve, line, color=colour, label=label)
    ax.set_xlabel(f"Distance ({unit})")
    ax.legend(frameon=False)


def label_sites(ax: "Axes", names: Sequence[str]) -> None:
    """Name the places 0, 1, 2, ... of the x axis, as many as fit."""
    step = -(-len(names) // _MOST_LABELS)
    labels = [plain(name[:20]) for name in names[::step]]
    ax.set_xticks(range(0, len(names), step), labels, rotation=90 * (len(names) > 6), size=7 + 2 * (len(names) < 25))


def new_figure(width: float = 6.4, height: float = 4.2) -> "Figure":
    """A figure for a file: it needs no display, and pyplot never hears of it."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    require_known("picture format", kind, PICTURE_FORMATS)
    return kind


def save_figure(path: PathLike, figure: "Figure") -> None:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), dpi=130)
    write_atomically(path, content.getvalue())
