"""Each site's own tail."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxtail.errors import InputError
from jaxtail.presentation.margins import IRREGULAR_LABEL
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, label_sites, plain


def draw_marginal_qq(residuals: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a QQ line for each site's fitted tail, over the 95% band of a sample of their usual size.

    Args:
        residuals: The `margins.residuals` of `analyse`, with the columns `site`, `model` and `data`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    from scipy.stats import beta

    ax, sites = axes_or_new(ax), residuals.groupby("site")
    size = int(sites.size().median())
    ranks = np.arange(1, size + 1)
    at, band = -np.log1p(-ranks / (size + 1)), -np.log(beta.ppf([[0.975], [0.025]], size + 1 - ranks, ranks))
    ax.fill_between(at, band[0], band[1], color="0.85", linewidth=0, label="95% band")
    alpha = max(len(sites) ** -0.3, 0.3)
    for i, (_, site) in enumerate(sites):
        ax.plot(site.model, site.data, color=COLOURS[0], lw=0.8, alpha=alpha, label="a site" * (i == 0))
    ax.plot(at, at, "--", color="black", lw=1, label="fitted")
    ax.set(xlabel="Model quantile (exponential scale)", ylabel="Data quantile (exponential scale)")
    ax.legend(frameon=False)
    return ax


def draw_return_levels(table: pd.DataFrame, units: str = "data units", ax: Axes | None = None) -> Axes:
    """Draw each site's return level with its interval, from the lowest site to the highest.

    Args:
        table: The result of `return_levels` for one return period. A column `record` is drawn too, if there is one.
        units: The data's units, such as "mm", for labels.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    if table.level.isna().all():
        raise InputError("No site has a return level to draw.")
    ax, table = axes_or_new(ax), table.sort_values("level")
    places = np.arange(len(table))
    top = table.level.max() + 2 * (table.level.max() - table[["level", "lower"]].min(axis=None))
    ax.vlines(places, table.lower, table.upper.clip(upper=top), color=COLOURS[5], lw=1)
    ax.plot(places, table.level, "o", color=COLOURS[0], markersize=3, label=f"{table.years.iloc[0]:g}-year level")
    if "record" in table:
        ax.plot(places, table.record, "x", color=COLOURS[1], markersize=4, label="record")
    if "irregular" in table and (marked := table.irregular.to_numpy(bool)).any():
        ax.plot(places[marked], table.level[marked], "s", color="black", fillstyle="none", label=IRREGULAR_LABEL)
    label_sites(ax, table.site.tolist())
    ax.set(xlabel="Site", ylabel=plain(f"Level ({units})"), ylim=(None, top if table.upper.max() > top else None))
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
