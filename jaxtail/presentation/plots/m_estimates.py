"""Plots of M-estimates."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtail.errors import InputError, require_known
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.m_estimator import thetas_at_level
from jaxtail.models.parts import supplies
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, draw_pairs_and_curves, new_figure
from jaxtail.space.rays import directional_curves, rays


def _in_limit(fit: Any, longest: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    model, (lags, offsets) = fit.model, rays(longest, fit.sites.coords.shape[1])
    fitted = jax.jit(lambda: model.pair_coefficients(model.correlation.at_offsets(offsets)) / 2)()
    return lags, directional_curves(np.asarray(fitted))


def _at_level(fit: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    used = sorted((pair for pair in fit.m_estimate.pairs if pair.status == "ok"), key=lambda pair: pair.distance)
    pairs = np.array([[fit.data.names.index(name) for name in (pair.site1, pair.site2)] for pair in used])
    lags, k = np.array([(pair.distance, pair.k) for pair in used]).T
    boxes = np.array(fit.settings.m_estimator.rectangles)
    fitted = jax.jit(thetas_at_level)(fit.model, fit.sites.coords, pairs, k, float(fit.data.rows), boxes)
    return lags, {"fitted, at the fit's k": np.asarray(fitted)}


def draw_theta(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draw each pair's own θ against distance, with the curve of a spatial M-estimate.

    For the mixtures and `random-set-schlather`, the curve joins the fitted θ at the fit's k.

    Args:
        fit: A fit of three or more sites by the M-estimator.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    if fit.m_estimate is None or fit.sites is None or len(fit.data.names) < 3:
        raise InputError("This plot needs a fit of three or more sites by the M-estimator.")
    distances, thetas = np.array([(pair.distance, pair.theta) for pair in fit.m_estimate.pairs], float).T
    with jax.enable_x64():
        lags, curves = _at_level(fit) if supplies(fit.model).tail_at_level else _in_limit(fit, distances.max())
    ax = axes_or_new(ax)
    draw_pairs_and_curves(ax, distances, thetas, lags, curves, fit.sites.unit)
    ax.set_ylabel(r"$\theta$ (0.5 is the strongest dependence)")
    return ax


def draw_m_stability(table: pd.DataFrame, parameter: str, ax: Axes | None = None) -> Axes:
    """Draw one M-estimate against the number of exceedances, with 95% intervals.

    Args:
        table: The result of `m_stability`.
        parameter: The name of a free parameter.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    require_known("parameter", parameter, list(table.columns[2::2]))
    ax = axes_or_new(ax)
    ax.errorbar(
        table.iloc[:, 0], table[parameter], 1.96 * table[f"{parameter}_se"], fmt="o-", color=COLOURS[0], ms=4, lw=1
    )
    ax.set(xlabel="k" if "k" in table else "Joint exceedances m", ylabel=parameter)
    return ax


def draw_m_estimates(fit: Fit, table: pd.DataFrame) -> Figure:
    names, is_spatial = list(table.columns[2::2]), len(fit.data.names) > 2
    count = len(names) + is_spatial
    rows = -(-count // 4)
    columns = -(-count // rows)
    figure = new_figure(4 * columns + 0.5, 3.8 * rows)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    if is_spatial:
        draw_theta(fit, axes.pop(0))
    for name, ax in zip(names, axes, strict=True):
        draw_m_stability(table, name, ax)
    return figure
