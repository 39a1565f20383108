"""Maximising the pairwise likelihood of block maxima."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.estimation.curvature import STEP, Curvature
from jaxtail.estimation.fitting import free_mask
from jaxtail.estimation.sandwich import index_ranks, rank_effect
from jaxtail.estimation.solution import Solution, Summit, solution_at
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.integration.integrand import Events
from jaxtail.likelihoods.maxima import Maxima, evaluate_maxima, lay_out, level_slopes, starting_maxima_model
from jaxtail.models.copula import checked_inputs
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.numerics.optimise import Evaluation, maximise
from jaxtail.space.distance import all_pairs, safe_distances, typical_distance

FEWEST_ROWS = 5
_MOST_EVALUATIONS = 150


def _at(model: MaximaModel, free: Array, data: Maxima, x: Array) -> tuple[MaximaModel, Array]:
    """The model at a point of the working scale, and its parameters' derivatives."""
    values, slopes = WorkingScale(model, typical_distance(data.coords)).inverse(x)
    return model.from_vector(jnp.where(free, values, model.to_vector())), slopes


def climb(model: MaximaModel, free: Array, data: Maxima, tolerance: float) -> tuple[MaximaModel, Evaluation, Array]:
    """The maximum reached from `model`, the likelihood there, and whether it converged."""
    scale, size = WorkingScale(model, typical_distance(data.coords)), len(free)
    scores = jnp.zeros((data.by_site.shape[1], size))
    blank = Evaluation(jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)), scores)
    start, limits = scale.forward(model.to_vector()), (jnp.array(tolerance), jnp.array(_MOST_EVALUATIONS))
    found = maximise(
        lambda x: evaluate_maxima(*_at(model, free, data, x), data), start, blank, scale.box, free, *limits
    )
    return _at(model, free, data, found.x)[0], found.evaluation, found.converged


def solve_maxima(model: MaximaModel, free: Array, data: Maxima, warm: Array) -> Solution:
    start = lax.cond(warm, lambda: model, lambda: starting_maxima_model(model, free, data))
    model, best, converged = climb(start, free, data, 1e-3)
    model = model.replace(**model.correlation.canonical(model.named(free)).params)
    scale, values = WorkingScale(model, typical_distance(data.coords)), model.to_vector()
    x, interior = scale.forward(values), free & ~scale.at_limit(values)

    u, seen = data.by_site.T, ~jnp.isnan(data.by_site.T)
    events = Events(jnp.nan_to_num(u), seen, jnp.zeros_like(seen), seen)
    ranks = index_ranks(u, events)

    def probe(k: Array, state: tuple[Curvature, Array]) -> tuple[Curvature, Array]:
        """Probe 0 is the maximum, as `canonical` may have moved it to another point of the working scale."""
        moved, slopes = _at(model, free, data, x + STEP * (interior & (jnp.cumsum(interior) == k)))
        there, effect = evaluate_maxima(moved, slopes, data), rank_effect(level_slopes(moved, data), events, ranks)
        return state[0].record(k, interior, there.gradient, effect), jnp.where(k == 0, there.extra, state[1])

    curvature, scores = lax.fori_loop(0, interior.sum() + 1, probe, (Curvature.blank(len(u), len(x)), best.extra))
    enough = (jnp.sum(seen.sum(axis=1) > 1) >= FEWEST_ROWS) | ~free.any()
    is_valid = enough & data.used.any() & ~((u <= 0) | (u >= 1)).any()

    def with_influence(influence: Array) -> Solution:
        meat = (influence * interior).T @ (influence * interior)
        return solution_at(Summit(model, free, scale, best.value, curvature.information, meat, is_valid, converged))

    return with_influence(scores)._replace(rank_covariance=with_influence(scores + curvature.rank_scores).covariance)


def fit_maxima(
    model: MaximaModel,
    u: ArrayLike,
    coords: ArrayLike | None = None,
    *,
    fixed: Collection[str] = (),
    cutoff: ArrayLike = jnp.inf,
) -> Solution:
    """Fit a max-stable model, an inverted one or a max-mixture to uniform-scale maxima, for jit and vmap.

    `model` gives the family and the values of the `fixed` parameters. Pairs further apart than `cutoff`
    are left out. Standard errors are a sandwich for independent rows and known margins; `rank_covariance`
    allows for ranks too. Failure is a `status`.
    """
    checked, u, coords = checked_inputs(model, u, coords)
    pairs = all_pairs(u.shape[1])
    used = jnp.ones(1, bool) if coords is None else safe_distances(coords)[1][*pairs.T] <= cutoff
    free = jnp.array(free_mask(model, [fixed] if isinstance(fixed, str) else fixed))
    return _solve(checked, free, lay_out(u, coords, jnp.asarray(pairs), used), jnp.array(False))


_solve = jax.jit(solve_maxima)
