"""`extremal_coefficients`: every pair's, from maxima and from a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.analysis.saved_fits import analysis_of, usable_fit
from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.pickands import ESTIMATORS, Coefficients, coefficients_of_sets, madogram
from jaxtail.errors import InputError, option, require_known
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.distance import all_pairs
from jaxtail.space.rays import directional_curves, rays

_FEWEST_ROWS, _MOST_SITES = 5, 1000


def _estimate(u: Array, pairs: Array) -> tuple[Array, Array]:
    return coefficients_of_sets(u, pairs), madogram(u)[pairs[:, 0], pairs[:, 1]]


def _fitted(model: MaximaModel, coords: Array, pairs: Array, offsets: Array) -> Array:
    """log C(u, u) / log u at the median, which is the coefficient of a max-stable pair at any u."""
    law, half, correlation = model.pair_law(), jnp.full(2, 0.5), model.correlation
    rho = [
        correlation.of_pairs(coords, pairs),
        *([correlation.at_offsets(offsets)] if correlation.is_stationary else []),
    ]
    return jax.vmap(lambda rho: law.log_cdf(half, rho, 0))(jnp.concatenate(rho)) / np.log(0.5)


def _has_places(dataset: Dataset, sites: Any) -> bool:
    """Whether these sites put the dataset's columns where they already are."""
    own = dataset.sites
    given = read_data(replace(dataset, sites=None), sites, distance=None if own is None else own.distance).sites
    return own is not None and given is not None and np.allclose(own.positions, given.positions)


def extremal_coefficients(
    data: Any,
    sites: Any = None,
    *,
    fit: Fit | PathLike | None = None,
    estimator: str = "cfg",
    block: str | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
) -> Coefficients:
    """Estimate how closely the maxima of each pair of sites move together.

    A pair's extremal coefficient runs from 1 (always together) to 2 (independent).

    Args:
        data: Block maxima, or dated data with `block`, as a file, DataFrame, array or `Dataset`.
        sites: The coordinates, likewise. They are needed unless `data` or `fit` has them, and must be any fit's own.
        fit: A fit to these maxima, or the path of a saved one. It adds its curve, and brings its own sites, columns,
            blocks and distances.
        estimator: "cfg", "pickands", "hall-tajvidi" or "madogram".
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        columns: The columns to use, up to 1,000.
        distance: "chord" or "planar", where the sites' headers should not decide.

    Returns:
        A table of the pairs, and any fitted curve. A pair with under five rows in common is NaN. `draw_coefficients`
        plots them against distance.

    Examples:
        >>> import jaxtail
        >>> maxima = jaxtail.simulate("brown-resnick", 6, rows=30, fix={"range": 0.5})
        >>> result = jaxtail.extremal_coefficients(maxima)
        >>> list(result.pairs)
        ['site1', 'site2', 'distance', 'rows', 'coefficient']
    """
    require_known("estimator", estimator, (*ESTIMATORS, "madogram"))
    fit = None if fit is None else usable_fit(fit)
    if fit is None:
        dataset = read_data(data, sites, columns=columns, distance=distance)
        dataset = dataset if block is None else take_block_maxima(dataset, block)
    elif not fit.settings.is_for_maxima or any(x is not None for x in (block, columns, distance)):
        raise InputError("The fit must be one to maxima, and it decides the columns, blocks and distances.")
    else:
        dataset = analysis_of(fit, data).dataset
        if sites is not None and not _has_places(dataset, sites):
            raise InputError(f"These {option('sites')} are not those of the fit. Leave them out, or fit again at them.")
    if dataset.sites is None:
        raise InputError(f"Coefficients against distance need the sites' coordinates ({option('sites')}).")
    if (count := len(dataset.names)) > _MOST_SITES:
        raise InputError(f"{count:,} sites have too many pairs. Pick at most {_MOST_SITES:,} ({option('columns')}).")
    coords, pairs, seen = dataset.sites.coords, all_pairs(len(dataset.names)), ~np.isnan(dataset.values) * 1
    offsets, common = coords[pairs[:, 1]] - coords[pairs[:, 0]], (seen.T @ seen)[*pairs.T]
    first, second = np.array(dataset.names, object)[pairs.T]
    table = pd.DataFrame({"site1": first, "site2": second, "distance": np.linalg.norm(offsets, axis=1), "rows": common})
    (lags, places), curves = rays(table.distance.max(), coords.shape[1]), {}
    with numerical_settings():
        by_pickands, nu = jax.device_get(run_compiled(_estimate, ranks_of(dataset.values), pairs))
        found = (1 + 2 * nu) / (1 - 2 * nu) if estimator == "madogram" else by_pickands[ESTIMATORS.index(estimator)]
        table["coefficient"] = np.where(common >= _FEWEST_ROWS, found, np.nan)
        if fit is not None:
            values = run_compiled(_fitted, jax.tree.map(np.float64, fit.model), coords, pairs, places)
            table["fitted"], along_rays = np.split(np.asarray(values), [len(pairs)])
            curves = directional_curves(along_rays) if len(along_rays) else {}
    return Coefficients(estimator, f"{dataset.source}: {dataset.describe()}", dataset.sites.unit, table, lags, curves)
