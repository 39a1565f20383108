"""A whole fit on simulated data, beside the truth."""

import jax
import numpy as np
from jax import Array, lax

from jaxtail.api.fit import fit
from jaxtail.api.simulate import simulate
from jaxtail.diagnostics.exceedances import empirical_chi_u
from jaxtail.estimation.fit import Fit
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import Model
from jaxtail.models.mixtures.huser_wadsworth import HuserWadsworth
from jaxtail.models.tail_summaries import chi_u
from jaxtail.presentation.plots.chi import draw_chi_u
from jaxtail.presentation.plots.style import new_figure, picture_format, save_figure
from jaxtail.presentation.text import number, text_table
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike, check_output
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.stationary import PoweredExponential

TRUTH = HuserWadsworth(0.4, correlation=PoweredExponential(range=0.5, smooth=1.0))
_SITES, _ROWS = 10, 4000


def _mean_over_pairs(models: Model, values: Array, coords: Array, pairs: Array, levels: Array) -> tuple[Array, Array]:
    u = rank_transform(values)

    def curves(pair: Array) -> tuple[Array, Array]:
        fitted = lax.map(lambda model: chi_u(model, levels, coords[pair], points=256), models)
        return empirical_chi_u(u[:, pair], levels), fitted

    return jax.tree.map(lambda by_pair: by_pair.mean(axis=0), lax.map(curves, pairs))


def demo(plot: PathLike, seed: int = 0, progress: bool = False) -> tuple[Fit, str]:
    """Simulate, fit and draw. Returns the fit, and a table of it beside the truth."""
    check_output(plot)
    picture_format(plot)
    data = simulate(TRUTH, _SITES, rows=_ROWS, seed=seed)
    result = fit(data, seed=seed, progress=progress, throw=False)
    assert data.sites is not None
    levels, pairs = 1 - np.geomspace(0.1, 0.002, 16), np.transpose(np.triu_indices(_SITES, 1))
    models = jax.tree.map(lambda *values: np.array(values), result.model, TRUTH)
    with numerical_settings():
        found = run_compiled(_mean_over_pairs, models, data.values, data.sites.coords, pairs, levels)
    empirical, (fitted, true) = map(np.asarray, found)

    figure = new_figure()
    ax = draw_chi_u(levels, empirical, {"fitted": fitted, "truth": true}, figure.add_subplot())
    ax.set_title("Chance that a second site exceeds u when one does (mean over pairs)", fontsize=11)
    save_figure(plot, figure)
    rows = [
        [name, number(true), number(result.params[name]), number(result.se[name], 2)]
        for name, true in TRUTH.params.items()
    ]
    return result, text_table([["parameter", "truth", "estimate", "std. error"], *rows])
