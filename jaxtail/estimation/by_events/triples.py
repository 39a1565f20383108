"""Fitting the spatial conditional model, by the composite likelihood of an extreme site and two others.

Dry sites are censored, as Richards, Tawn and Brown (2022) do. A random sample of the triples stands for them all.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import minimize

from jaxtail.errors import InputError
from jaxtail.estimation.by_events.record import Record, RefittableModel
from jaxtail.estimation.working_scale import WorkingScale, starting_point
from jaxtail.models.conditional import delta_laplace
from jaxtail.models.conditional.base import to_laplace
from jaxtail.models.pair_law import bivariate_normal_cdf
from jaxtail.numerics import normal
from jaxtail.runtime.cache import executable_for
from jaxtail.space.distance import typical_distance

_TRIPLES = 16_384
_FEWEST = 100
# Fourteen parameters are more than most networks can tell apart. This prior, on the working scale, settles the rest.
_PRIOR_DEVIATION = 2.0


class Triples(NamedTuple):
    given: Any
    others: Any  # (2, triples), as are y and is_dry
    x: Any
    y: Any  # or the bound of a dry site
    is_dry: Any


def _sample(record: Record) -> tuple[Triples, np.ndarray]:
    """Also each triple's row."""
    rng = np.random.default_rng([record.seed, 7])
    usable = record.seen.sum(axis=1, keepdims=True) > 2
    extremes = np.argwhere((record.u > record.threshold) & usable)
    if len(extremes) < _FEWEST:
        raise InputError(f"It needs {_FEWEST} exceedances in rows with three or more values, not {len(extremes)}.")
    rows, given = np.resize(rng.permutation(extremes), (_TRIPLES, 2)).T
    luck = rng.random((_TRIPLES, len(record.u.T))) * record.seen[rows]
    luck[np.arange(_TRIPLES), given] = 0
    others = np.argpartition(-luck, 1, axis=1)[:, :2].T
    u = record.u[rows, others]
    dry = record.dry[others]
    limit = 0.5 / len(record.u)
    x, y = (to_laplace(1 - part.clip(limit, 1 - limit)) for part in (record.u[rows, given], np.maximum(u, dry)))
    return Triples(given, others, x, y, u <= dry), rows


def _log_likelihoods(model: Any, coords: Array, triples: Triples) -> Array:
    """The log density of each triple's two other sites given its extreme one, with dry sites censored."""
    given, others, x, y, is_dry = triples
    curves = model._curves(coords)
    alpha, beta, mean, deviation, shape, rho = (part[others, given] for part in curves)
    log_growth = beta * jnp.log(x)
    z = ((y - alpha * x) * jnp.exp(-log_growth) - mean) / deviation
    log_margins = jnp.where(is_dry, 0, delta_laplace.log_pdf(z, shape) - log_growth - jnp.log(deviation))
    normal_quantiles = jnp.clip(delta_laplace.to_normal(z, shape), -7, 7)
    apart = jnp.sqrt(jnp.maximum(1 - rho**2, 1e-9))
    r = jnp.clip((curves.rho[others[0], others[1]] - rho[0] * rho[1]) / (apart[0] * apart[1]), -0.999, 0.999)
    first, second = jnp.where(is_dry[0], normal_quantiles[::-1], normal_quantiles)
    gap = (second - r * first) / jnp.sqrt(1 - r**2)
    by_dry_sites = [
        (second**2 - gap**2 - jnp.log1p(-(r**2))) / 2,
        normal.log_cdf(gap),
        jnp.log(jnp.maximum(bivariate_normal_cdf(first, second, r), 1e-14)),
    ]
    return log_margins[0] + log_margins[1] + jnp.choose(is_dry.sum(axis=0), by_dry_sites, mode="clip")


def _misfit(model: Any, coords: Array, triples: Triples, weights: Array, x: Array) -> tuple[Array, Array, Array]:
    scale = WorkingScale.of(model, typical_distance(coords))

    def at(x: Array) -> tuple[Array, Array]:
        values = scale.inverse(x)[0]
        return -weights @ _log_likelihoods(model.from_vector(values), coords, triples), values

    (value, values), slope = jax.value_and_grad(at, has_aux=True)(x)
    return value, slope, values


def fit_triples(record: Record, model: Any, fixed: Collection[str]) -> RefittableModel:
    model = jax.tree.map(np.float64, model._with(("threshold",), record.threshold))
    triples, rows = _sample(record)
    free = np.array([name not in fixed for name in model.entries])
    start, lower, upper = starting_point(model, record.coords, free)
    # The triples of one row are worth about one observation.
    even = np.full(_TRIPLES, len(np.unique(rows)) / _TRIPLES)
    program = executable_for(_misfit, model, record.coords, triples, even, start)

    def objective(moved: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray, Any]:
        x = start.copy()
        x[free] = moved
        value, slope, values = map(np.asarray, program(model, record.coords, triples, weights, x))
        pull = (moved - start[free]) / _PRIOR_DEVIATION
        found = {name: float(value) for name, value in zip(model.entries, values, strict=True) if name not in fixed}
        return float(np.nan_to_num(value, nan=1e30) + pull @ pull / 2), slope[free] + pull / _PRIOR_DEVIATION, found

    if not free.any():
        return RefittableModel(model, lambda number: model)
    box = np.c_[lower + 1e-6, upper - 1e-6][free]
    settings = {"maxiter": 400, "maxcor": 30, "ftol": 1e-8}
    best = minimize(lambda x: objective(x, even)[:2], start[free], jac=True, bounds=box, options=settings)
    steps = 0.02 * np.eye(free.sum()) * np.where(best.x + 0.02 < box[:, 1], 1, -1)
    curvature = np.array([(objective(best.x + step, even)[1] - best.jac) / step.sum() for step in steps])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    axes = vectors / np.sqrt(np.maximum(np.abs(values), _PRIOR_DEVIATION**-2))

    def refined(weights: np.ndarray, most: int) -> tuple[Any, float]:
        """From the first maximum, along axes on which the likelihood is round. Also gives the gain."""

        def along(step: np.ndarray) -> tuple[float, np.ndarray]:
            x = best.x + axes @ step
            inside = x.clip(box[:, 0], box[:, 1])
            value, slope, _ = objective(inside, weights)
            return value, (slope * (x == inside)) @ axes

        found = minimize(along, np.zeros(len(axes)), jac=True, method="L-BFGS-B", options={"maxfun": most, "gtol": 0.1})
        return model.replace(**objective((best.x + axes @ found.x).clip(*box.T), weights)[2]), best.fun - found.fun

    estimate, gain = refined(even, 30)
    blocks = record.blocks.of_rows[rows]
    return RefittableModel(
        estimate,
        lambda number: refined(even * record.block_weights[number, blocks], 8)[0],
        best.fun < 1e29 and gain < 2,
    )
