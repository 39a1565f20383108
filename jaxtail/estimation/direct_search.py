"""The search for the one maximum of an exact likelihood of independent rows."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxtail.estimation.curvature import STEP, Curvature
from jaxtail.estimation.problem import Problem, canonical
from jaxtail.estimation.sandwich import rank_effect
from jaxtail.estimation.solution import LocalMaximum, Solution, solution_at
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.base import Likelihood
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Evaluation, maximise
from jaxtail.space.distance import typical_distance

_MOST_EVALUATIONS = 150


def _at(likelihood: Likelihood, model: Model, free: Array, x: Array) -> tuple[Model, Evaluation]:
    """The model and the likelihood at a point of the working scale."""
    values, slopes = WorkingScale.of(model, typical_distance(likelihood.coords)).inverse(x)
    moved = model.from_vector(jnp.where(free, values, model.to_vector()))
    return moved, likelihood.evaluate(moved, slopes, None)


def climb(likelihood: Likelihood, model: Any, free: Array, tolerance: float) -> tuple[Any, Evaluation, Array]:
    """The maximum reached from `model`, the likelihood there, and whether it converged."""
    scale, limits = WorkingScale.of(model, typical_distance(likelihood.coords)), (tolerance, _MOST_EVALUATIONS)
    start, blank = scale.forward(model.to_vector()), likelihood._blank(len(free))
    found = maximise(
        lambda x: _at(likelihood, model, free, x)[1], start, blank, scale.box, free, *map(jnp.array, limits)
    )
    values = jnp.where(free, scale.inverse(found.x)[0], model.to_vector())
    return model.from_vector(values), found.evaluation, found.converged


def solve_directly(problem: Problem, margin: Margin) -> Solution:
    """Its `covariance` takes the margins as known, and its `rank_covariance` allows for their estimation."""
    likelihood, free, scale = problem.likelihood, problem.free, problem.scale
    summit, best, converged = climb(likelihood, problem.model, free, 1e-3)
    model = canonical(summit, free)
    is_unmoved = (model.to_vector() == summit.to_vector()).all()
    x, interior = scale.forward(model.to_vector()), problem.interior(model.to_vector())

    def probe(k: Array, state: tuple[Curvature, Array]) -> tuple[Curvature, Array]:
        """Probe 0 is the maximum, which `canonical` may have moved to another point of the working scale."""
        place, is_known = x + STEP * (interior & (jnp.cumsum(interior) == k)), is_unmoved & (k == 0)
        moved, there = lax.cond(is_known, lambda: (model, best), lambda: _at(likelihood, model, free, place))
        effect = rank_effect(likelihood._by_levels(moved, there), likelihood.rows.events, problem.ranks)
        return state[0].record(k, interior, there.gradient, effect), jnp.where(k == 0, there.extra.scores, state[1])

    blank = Curvature.blank(len(free), best.extra.values), best.extra.scores
    curvature, scores = lax.fori_loop(0, interior.sum() + 1, probe, blank)

    def with_influence(influence: Array) -> Solution:
        meat = (influence * interior).T @ (influence * interior)
        return solution_at(
            LocalMaximum(model, free, scale, best.value, curvature.information, meat, problem.is_valid, converged)
        )

    widened = with_influence(scores + margin.influence(curvature.margin_scores))
    return with_influence(scores)._replace(rank_covariance=widened.covariance)
