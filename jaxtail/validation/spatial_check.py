"""A model's χ_u against the data's, by distance and around a central site."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.exceedances import chi_u_of_pairs
from jaxtail.estimation.fit import Fit
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.sites import Sites

_NODES, _TABLE, _GRID = 64, 96, 60


@dataclass(frozen=True, eq=False)
class SpatialCheck:
    """χ_u at one level: for every pair against distance, and around a central site on a grid.

    Attributes:
        level: The level u.
        sites: The fitted sites.
        distances: Each pair's distance.
        empirical: Each pair's χ_u in the data.
        lags: The distances at which the model's curves are given.
        curves: The model's χ_u at the lags, by direction.
        centre: The name of the central site.
        around_centre: Each site's χ_u with the centre, in the data.
        grid_x: The grid's x or longitude.
        grid_y: The grid's y or latitude.
        surface: The model's χ_u with the centre on the grid, (y, x).
    """

    level: float
    sites: Sites
    distances: np.ndarray
    empirical: np.ndarray
    lags: np.ndarray
    curves: dict[str, np.ndarray]
    centre: str
    around_centre: np.ndarray
    grid_x: np.ndarray
    grid_y: np.ndarray
    surface: np.ndarray


def chi_u_from_origin(model: Model, level: Array, offsets: Array) -> Array:
    """`offsets` is (places, dimensions). χ_u depends on them only through one correlation, so it is tabulated."""
    rho = model.correlation.at_offsets(offsets)
    # The square root of minus its log spaces the table evenly for Gaussian and Brown–Resnick fields alike.
    separation = jnp.sqrt(-jnp.log(jnp.clip(rho, 1e-12, 1 - 1e-7)))
    table = separation.min() + jnp.ptp(separation) * jnp.linspace(0, 1, _TABLE) ** 1.5
    law = model.pair_law()
    log_cdf = jax.vmap(lambda rho: law.log_copula_cdf(jnp.full(2, level), rho, _NODES))(jnp.exp(-(table**2)))
    return jnp.interp(separation, table, 2 + jnp.expm1(log_cdf) / (1 - level))


def _pairs_of_data(values: Array, level: Array) -> Array:
    return chi_u_of_pairs(rank_transform(values), level)


def check_space(fit: Fit, dataset: Dataset) -> SpatialCheck | None:
    sites = fit.sites
    correlation = fit.model.correlation
    if sites is None or not (correlation.needs_sites and correlation.is_stationary and supplies(fit.model).pair_law):
        return None
    level, coords = np.mean(fit.settings.threshold), sites.coords
    empirical = np.asarray(run_compiled(_pairs_of_data, dataset.values, level))
    upper = np.triu_indices(len(coords), 1)
    distances = np.linalg.norm(coords[upper[0]] - coords[upper[1]], axis=1)
    lags, angle = np.linspace(0, 1, _GRID) ** 2 * distances.max(), fit.params.get("angle")
    directions = {"fitted": 0.0} if angle is None else {"along the angle": angle, "across it": angle + np.pi / 2}
    rays = [lags[:, None] * np.array([np.cos(way), np.sin(way), 0])[: coords.shape[1]] for way in directions.values()]

    centre = int(np.linalg.norm(coords - coords.mean(axis=0), axis=1).argmin())
    margin = 0.08 * np.ptp(sites.positions, axis=0).max()
    x, y = np.linspace(sites.positions.min(axis=0) - margin, sites.positions.max(axis=0) + margin, _GRID).T
    grid = sites.embed(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)) - coords[centre]
    model = jax.tree.map(np.float64, fit.model)
    values = np.asarray(run_compiled(chi_u_from_origin, model, level, np.vstack([*rays, grid]))).reshape(-1, _GRID)
    curves, surface = dict(zip(directions, values, strict=False)), values[len(rays) :]
    around = sites.names[centre], empirical[centre], x, y, surface
    return SpatialCheck(float(level), sites, distances, empirical[upper], lags, curves, *around)
