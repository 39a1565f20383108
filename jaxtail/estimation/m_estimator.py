"""The M-estimators (3.6), (3.8) and (3.9) of Lalancette, Engelke and Volgushev (2021), from integrated counts."""

from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.estimation.problem import canonical
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.starting_values import candidate_values
from jaxtail.models.base import Model
from jaxtail.models.max_stable.bivariate import HuslerReiss
from jaxtail.models.parts import supplies
from jaxtail.models.survival_tail import (
    PowerTail,
    Surface,
    along,
    rectangle_integrals,
    reference_surface,
    surface_of,
    transposed,
)
from jaxtail.models.tail_at_level import count_surface, surface_integrals
from jaxtail.numerics.optimise import Evaluation, Optimum, maximise
from jaxtail.numerics.trees import take
from jaxtail.space.distance import typical_distance

RECTANGLES = ((0, 1, 0, 1), (0, 2, 0, 2), (0.5, 1.5, 0.5, 1.5), (0, 1, 0, 3), (0, 3, 0, 1))
# Shares of the rectangles' reach, at which the effect of a site's own rank is tabulated.
RANK_GRID = np.linspace(0, 1, 25) ** 1.5
_THETAS = np.linspace(0.5, 1, 2001)
# Searches whose objectives end this close are equally good.
_TIE = 1e-3


class Counts(NamedTuple):
    integrals: Array  # (pairs, rectangles): of n · Q̂(kx / n, ky / n)
    joint: Array  # n · Q̂(k / n, k / n); 0 for a pair that is left out
    k: Array
    shared: Array  # the rows in which both sites have a value
    rows: Array  # n
    pairs: Array
    rectangles: Array
    coords: Array | None


class MSolution(NamedTuple):
    """`by_integrals` and `by_ranks` carry a row's counts to the gradient: Theorems 3 and 5 before their limits."""

    model: Model
    objective: Array
    information: Array
    converged: Array
    is_constrained: Array
    thetas: Array  # each pair's own estimate of half its extremal coefficient, or of (2.2)'s θ
    by_integrals: Array  # (pairs, rectangles, parameters)
    by_ranks: Array  # (pairs, 2, RANK_GRID, parameters), times k


def _pair_family(model: Model, theta: Array) -> Surface:
    if supplies(model).max_stable_law and not supplies(model).tail_at_level:
        lam = jax.scipy.special.ndtri(jnp.clip(theta, 0.5 + 1e-6, 1 - 1e-6))
        return surface_of(HuslerReiss(lam), jnp.zeros(()))
    return PowerTail(theta).c


def _unit(vector: Array) -> Array:
    return vector / jnp.linalg.norm(vector, axis=-1, keepdims=True)


def _nearest_theta(model: Model, weights: Array, weighted: Array, rectangles: Array) -> tuple[Array, Array]:
    """Each pair's own θ from its weighted integrals, and how the family's unit shape turns with θ there."""
    table = jax.vmap(lambda theta: _unit(weights * rectangle_integrals(_pair_family(model, theta), rectangles)))(
        _THETAS
    )
    nearest = lax.map(lambda pair: jnp.argmax(table @ pair), weighted, batch_size=256)
    return jnp.asarray(_THETAS)[nearest], jnp.gradient(table, _THETAS[1] - _THETAS[0], axis=0)[nearest]  # type: ignore[call-overload]


def _expected(model: Model, rho: Array, k: Array, rows: Array, rectangles: Array) -> Array:
    """(pairs, rectangles): the integrals of the share of rows that a model puts in each pair's counts."""
    return lax.map(
        lambda pair: surface_integrals(count_surface(model, pair[0], pair[1], rows), rectangles),
        (rho, k),
        batch_size=32,
    )


def thetas_at_level(model: Model, coords: Array, pairs: Array, k: Array, rows: Array, rectangles: Array) -> Array:
    """The θ that each pair would have, at its own k, if its counts were those that the model expects."""
    weights = 1 / rectangle_integrals(reference_surface(model), rectangles)
    expected = _expected(model, model.correlation.of_pairs(coords, pairs), k, rows, rectangles)
    return _nearest_theta(model, weights, weights * expected, rectangles)[0]


def _start(model: Model, free: Array, scale: WorkingScale, coords: Array | None) -> Array:
    """Candidates for all the parameters."""
    if model.correlation.params:
        options = candidate_values(model, free, coords)
        return jax.vmap(lambda values: model.replace(**model.correlation.named(values)).to_vector())(options)
    size = len(free)
    count = max(round(60 ** (1 / size)), 2)
    lower, upper = scale.box
    grid = lower + (upper - lower) * (np.array(list(product(range(count), repeat=size))) + 0.5) / count
    return jnp.where(free, jax.vmap(scale.inverse)(grid)[0], model.to_vector())


def solve_m(model: Model, free: Array, counts: Counts, jointly: bool) -> MSolution:
    """Jointly, the estimator is (3.9), which for one pair is (3.6). Otherwise it is (3.8).

    For a model with "tail-at-level", the counts that it expects take the place of ζc in (3.9), on the log scale.
    """
    used, rectangles, at_level = counts.joint > 0, counts.rectangles, supplies(model).tail_at_level
    ks = jnp.where(used, counts.k, 1)
    weights = 1 / rectangle_integrals(reference_surface(model), rectangles)
    # On this scale a residual has a variance of order 1.
    typical = counts.joint.sum() / used.sum()
    observed = jnp.where(used[:, None], counts.integrals * weights, 1) / typical**0.5
    padded = observed * typical**0.5 + 0.5  # Half a row keeps the log of an empty rectangle finite.

    def shape(c: Surface) -> Array:
        return _unit(weights * rectangle_integrals(c, rectangles))

    thetas, turns = _nearest_theta(model, weights, observed, rectangles)
    sizes = jnp.linalg.norm(observed, axis=1, keepdims=True)
    theta_slopes = turns / (sizes * jnp.sum(turns**2, axis=1, keepdims=True))

    def residuals(moved: Any) -> Array:
        rho = moved.correlation.of_pairs(counts.coords, counts.pairs)
        if at_level:
            expected = counts.shared[:, None] * _expected(moved, rho, ks, counts.rows, rectangles)
            # As ratios, so that the pairs with few joint exceedances count too.
            gaps = typical**0.5 * jnp.log(padded / (expected * weights + 0.5))
        elif jointly:
            fitted = lax.map(lambda rho: shape(surface_of(moved, rho)), rho, batch_size=32)
            # What is left when ζ takes its least-squares value.
            gaps = observed - fitted * jnp.sum(fitted * observed, axis=1, keepdims=True)
        else:
            gaps = typical**0.5 * (thetas - moved.pair_coefficients(rho) / 2)[:, None]
        return jnp.where(used[:, None], gaps, 0)

    scale = WorkingScale.of(model, typical_distance(counts.coords))

    def at(x: Array) -> Model:
        return model.from_vector(jnp.where(free, scale.inverse(x)[0], model.to_vector()))

    def objective(x: Array) -> Evaluation:
        jacobian, gaps = jax.jacfwd(lambda x: (residuals(at(x)),) * 2, has_aux=True)(x)
        flat = jacobian.reshape(-1, len(x))
        return Evaluation(-jnp.sum(gaps**2) / 2, -gaps.ravel() @ flat, flat.T @ flat, jacobian)

    options = _start(model, free, scale, counts.coords)
    misfits = lax.map(lambda values: jnp.sum(residuals(model.from_vector(values)) ** 2), options)
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), jax.eval_shape(objective, options[0]))

    def search_from(values: Array) -> Optimum:
        return maximise(objective, scale.forward(values), blank, scale.box, free, jnp.array(1e-7), jnp.array(200))

    if at_level:
        # A radius or a weight trades off against the ranges in several valleys, so short, middle and long ones start.
        parts = np.array_split(np.arange(len(options)), min(len(options), 3))
        ends = lax.map(search_from, jnp.stack([options[part][jnp.nanargmin(misfits[part])] for part in parts]))
        found = take(ends, jnp.nanargmax(ends.evaluation.value + _TIE * ends.converged))
    else:
        found = search_from(options[jnp.nanargmin(misfits)])
    ended = canonical(at(found.x), free)
    best = ended.within_constraints()
    there = objective(scale.forward(best.to_vector()))

    by_observed = -there.extra if jointly else -there.extra * typical**0.5 * theta_slopes[:, :, None]
    by_observed *= typical / padded[:, :, None] if at_level else 1
    by_integrals = by_observed * weights[:, None] / typical**0.5

    def rank_terms(pair: tuple[Array, ...]) -> Array:
        """A row at rank r·k lifts that site's threshold, and so takes ∫ ∂c/∂x over x ≥ r from the counts."""
        rho, k, integrals, slopes = pair
        c = count_surface(best, rho, k, counts.rows) if at_level else surface_of(best, rho)
        integrate = surface_integrals if at_level else rectangle_integrals
        zeta = jnp.sum(integrals * weights) / jnp.sum(integrate(c, rectangles) * weights)

        def site_terms(c: Surface, x: Array, y: Array) -> Array:
            places = jnp.clip(rectangles.max() * RANK_GRID, x[:, :1], x[:, 1:])
            lines = jnp.diff(along(c, places[:, :, None], y[:, None]))[..., 0]
            return zeta * (lines - lines[:, -1:]).T @ slopes

        x, y = rectangles[:, :2], rectangles[:, 2:]
        return jnp.stack([site_terms(c, x, y), site_terms(transposed(c), y, x)])

    rho = best.correlation.of_pairs(counts.coords, counts.pairs)
    by_ranks = lax.map(rank_terms, (rho, ks, counts.integrals, by_integrals), batch_size=8)
    is_constrained = (best.to_vector() != ended.to_vector()).any()
    thetas = jnp.where(used, thetas, jnp.nan)
    return MSolution(
        best, -there.value, there.information, found.converged, is_constrained, thetas, by_integrals, by_ranks
    )
