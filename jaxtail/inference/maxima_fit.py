"""Maximising the pairwise likelihood of block maxima."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.inference.censored import free_mask
from jaxtail.inference.maxima import Maxima, all_pairs, evaluate_maxima, lay_out, starting_maxima_model
from jaxtail.inference.solution import Solution, Summit, solution_at
from jaxtail.inference.working import WorkingScale
from jaxtail.models.copula import checked_inputs
from jaxtail.models.max_stable import MaximaModel
from jaxtail.numerics.optimise import Evaluation, maximise
from jaxtail.space.distance import safe_distances, typical_distance

FEWEST_ROWS = 5
_STEP, _MOST_EVALUATIONS = 1e-6, 150


def _objective(model: MaximaModel, free: Array, data: Maxima, x: Array) -> Evaluation:
    values, slopes = WorkingScale(model, typical_distance(data.coords)).inverse(x)
    return evaluate_maxima(model.from_vector(jnp.where(free, values, model.to_vector())), slopes, data)


def climb(model: MaximaModel, free: Array, data: Maxima, tolerance: float) -> tuple[MaximaModel, Evaluation, Array]:
    """The maximum reached from `model`, the likelihood there, and whether it converged."""
    scale, size = WorkingScale(model, typical_distance(data.coords)), len(free)
    scores = jnp.zeros((data.by_site.shape[1], size))
    blank = Evaluation(jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)), scores)
    start, limits = scale.forward(model.to_vector()), (jnp.array(tolerance), jnp.array(_MOST_EVALUATIONS))
    found = maximise(lambda x: _objective(model, free, data, x), start, blank, scale.box, free, *limits)
    values = jnp.where(free, scale.inverse(found.x)[0], model.to_vector())
    return model.from_vector(values), found.evaluation, found.converged


def solve_maxima(model: MaximaModel, free: Array, data: Maxima, warm: Array) -> Solution:
    start = lax.cond(warm, lambda: model, lambda: starting_maxima_model(model, free, data))
    model, best, converged = climb(start, free, data, 1e-5)
    model = model.replace(**model.correlation.canonical(model.named(free)).params)
    scale, values = WorkingScale(model, typical_distance(data.coords)), model.to_vector()
    x, interior = scale.forward(values), free & ~scale.at_limit(values)

    def probe(k: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        """Probe 0 is the maximum, as `canonical` may have moved it to another point of the working scale."""
        step = _STEP * (interior & (jnp.cumsum(interior) == k))
        there = _objective(model, free, data, x + step)
        scores = jnp.where(k == 0, there.extra, found[0])
        return scores, found[1] + jnp.outer(step / _STEP**2, scores.sum(axis=0) - there.gradient)

    scores, differences = lax.fori_loop(0, interior.sum() + 1, probe, (best.extra, jnp.zeros_like(best.information)))
    present = ~jnp.isnan(data.by_site)
    rows = jnp.sum(present.sum(axis=0) > 1)
    is_valid = (
        ((rows >= FEWEST_ROWS) | ~free.any()) & data.used.any() & ~((data.by_site <= 0) | (data.by_site >= 1)).any()
    )
    meat = (scores * interior).T @ (scores * interior)
    return solution_at(
        Summit(model, free, scale, best.value, (differences + differences.T) / 2, meat, is_valid, converged)
    )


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
    are left out. Standard errors are a sandwich for independent rows. Failure is a `status`.
    """
    checked, u, coords = checked_inputs(model, u, coords)
    pairs = all_pairs(u.shape[1])
    used = jnp.ones(1, bool) if coords is None else safe_distances(coords)[1][*pairs.T] <= cutoff
    free = jnp.array(free_mask(model, [fixed] if isinstance(fixed, str) else fixed))
    return _solve(checked, free, lay_out(u, coords, jnp.asarray(pairs), used), jnp.array(False))


_solve = jax.jit(solve_maxima)
