"""Each site's own tail."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, label_sites, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_marginal_qq(residuals: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """A line for each site of `Findings.margins.residuals`, over the 95% band of a sample of their usual size."""
    from scipy.stats import beta

    ax, sites = axes_or_new(ax), residuals.groupby("site")
    size = int(sites.size().median())
    ranks = np.arange(1, size + 1)
    at, band = -np.log1p(-ranks / (size + 1)), -np.log(beta.ppf([[0.975], [0.025]], size + 1 - ranks, ranks))
    ax.fill_between(at, band[0], band[1], color="0.85", linewidth=0, label="95% band")
    for i, (_, site) in enumerate(sites):
        ax.plot(
            site.model,
            site.data,
            color=COLOURS[0],
            lw=0.8,
            alpha=max(len(sites) ** -0.3, 0.3),
            label="a site" * (i == 0),
        )
    ax.plot(at, at, "--", color="black", lw=1, label="fitted")
    ax.set(xlabel="Model quantile (exponential scale)", ylabel="Data quantile (exponential scale)")
    ax.legend(frameon=False)
    return ax


def draw_return_levels(table: pd.DataFrame, units: str = "data units", ax: "Axes | None" = None) -> "Axes":
    """One period of `return_levels`, site by site from the lowest, with the column `record` if there is one."""
    if table.level.isna().all():
        raise InputError("No site has a return level to draw.")
    ax, table = axes_or_new(ax), table.sort_values("level")
    places, top = (
        np.arange(len(table)),
        table.level.max() + 2 * (table.level.max() - table[["level", "lower"]].min(axis=None)),
    )
    ax.vlines(places, table.lower, table.upper.clip(upper=top), color=COLOURS[5], lw=1)
    ax.plot(places, table.level, "o", color=COLOURS[0], markersize=3, label=f"{table.years.iloc[0]:g}-year level")
    if "record" in table:
        ax.plot(places, table.record, "x", color=COLOURS[1], markersize=4, label="record")
    label_sites(ax, table.site.tolist())
    ax.set(xlabel="Site", ylabel=plain(f"Level ({units})"), ylim=(None, top if table.upper.max() > top else None))
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
