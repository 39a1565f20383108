"""Plots of a posterior sample."""

from itertools import combinations, cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import require_known
from jaxtail.presentation.fit import parameter_label
from jaxtail.presentation.plots.chi import draw_chi_u
from jaxtail.presentation.plots.style import COLOURS, axes_or_new, new_figure, plain
from jaxtail.presentation.text import describe_model


def draw_trace(posterior: Posterior, parameter: str, ax: Axes | None = None) -> Axes:
    """Draw one parameter's draws in order, with a colour for each chain.

    Args:
        posterior: The result of `sample_posterior`.
        parameter: The name of a free parameter.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    require_known("parameter", parameter, posterior.draws)
    ax = axes_or_new(ax)
    for chain, colour in zip(posterior.draws[parameter], cycle(COLOURS)):
        ax.plot(chain, color=colour, lw=0.5, alpha=0.7)
    mixing = f"R-hat {posterior.r_hat[parameter] or np.inf:.3f}, {posterior.ess[parameter]:.0f} effective draws"
    ax.set(xlabel="Draw", ylabel=parameter_label(posterior.fit, parameter))
    ax.set_title(mixing, fontsize=10)
    return ax


def draw_pair(posterior: Posterior, first: str, second: str, ax: Axes | None = None) -> Axes:
    """Draw two parameters' draws against each other, with any divergences marked.

    Args:
        posterior: The result of `sample_posterior`.
        first: The name of the parameter on the x axis.
        second: The name of the parameter on the y axis.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    for name in first, second:
        require_known("parameter", name, posterior.draws)
    ax, x, y, bad = (
        axes_or_new(ax),
        posterior.draws[first],
        posterior.draws[second],
        posterior.sample_stats["diverging"],
    )
    ax.plot(x.ravel(), y.ravel(), ".", color=COLOURS[0], ms=4.5, alpha=0.4, mew=0, rasterized=True)
    if bad.any():
        ax.plot(x[bad], y[bad], "x", color=COLOURS[1], label="divergence")
        ax.legend(frameon=False)
    if (
        (transition := posterior.fit.model.transition)
        and transition.name == first
        and x.min() <= transition.divide <= x.max()
    ):
        ax.axvline(transition.divide, color="0.4", ls="--", lw=1)
    ax.set(xlabel=parameter_label(posterior.fit, first), ylabel=parameter_label(posterior.fit, second))
    return ax


def draw_posterior_chi_u(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw the posterior's χ_u and its 95% band over the data's, each averaged over the same pairs of sites.

    Args:
        posterior: The result of `sample_posterior`.
        ax: The Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The axes. Save them with `ax.figure.savefig`.
    """
    ax, curve = axes_or_new(ax), posterior.chi_u
    levels, (low, median, high) = np.array(curve.levels), np.array(curve.quantiles, float)
    ax.fill_between(levels, low, high, color=COLOURS[0], alpha=0.2, lw=0, label="95% credible band")
    return draw_chi_u(levels, np.array(curve.empirical, float), {"posterior median": median}, ax)


def draw_posterior(posterior: Posterior) -> Figure:
    """Draw every trace, every pair of parameters and χ_u on one figure.

    Args:
        posterior: The result of `sample_posterior`.

    Returns:
        The Matplotlib figure. Save it with `savefig`.
    """
    panels: list[tuple] = [(draw_trace, name) for name in posterior.draws]
    panels += [*((draw_pair, *pair) for pair in combinations(posterior.draws, 2)), (draw_posterior_chi_u,)]
    columns = 2 if len(panels) <= 4 else 3
    lines = -(-len(panels) // columns)
    figure = new_figure(4.2 * columns, 3.1 * lines + 0.4)
    for place, (draw, *names) in enumerate(panels, 1):
        draw(posterior, *names, figure.add_subplot(lines, columns, place))
    figure.suptitle(
        plain(describe_model(posterior.fit.model)) + ("" if posterior.ok else f": FAILED, {posterior.status}")
    )
    return figure
