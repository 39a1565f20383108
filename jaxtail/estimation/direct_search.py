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


def maximise_likelihood(
    likelihood: Likelihood, model: Any, free: Array, tolerance: float
) -> tuple[Any, Evaluation, Array]:
    """The model at the local maximum that is reached from `model`, the likelihood there, and whether it converged."""
    scale = WorkingScale.of(model, typical_distance(likelihood.coords))

    def objective(x: Array) -> Evaluation:
        _, evaluation = _at(likelihood, model, free, x)
        return evaluation

    found = maximise(
        objective,
        start=scale.forward(model.to_vector()),
        blank=likelihood._blank(len(free)),
        box=scale.box,
        free=free,
        tolerance=jnp.array(tolerance),
        max_evaluations=jnp.array(_MOST_EVALUATIONS),
    )
    values, _ = scale.inverse(found.x)
    return model.from_vector(jnp.where(free, values, model.to_vector())), found.evaluation, found.converged


def solve_directly(problem: Problem, margin: Margin) -> Solution:
    """Its `covariance` takes the margins as known, and its `rank_covariance` allows for their estimation."""
    likelihood = problem.likelihood
    free = problem.free
    reached, best, converged = maximise_likelihood(likelihood, problem.model, free, 1e-3)
    model = canonical(reached, free)
    is_unmoved = (model.to_vector() == reached.to_vector()).all()
    x = problem.scale.forward(model.to_vector())
    interior = problem.interior(model.to_vector())

    def difference(index: Array, state: tuple[Curvature, Array]) -> tuple[Curvature, Array]:
        """Index 0 is the maximum, which `canonical` may have moved to another point of the working scale."""
        curvature, scores = state
        stepped = x + STEP * (interior & (jnp.cumsum(interior) == index))
        is_known = is_unmoved & (index == 0)
        moved, there = lax.cond(is_known, lambda: (model, best), lambda: _at(likelihood, model, free, stepped))
        effect = rank_effect(likelihood._by_levels(moved, there), likelihood.rows.events, problem.ranks)
        curvature = curvature.record(index, interior, there.gradient, effect)
        return curvature, jnp.where(index == 0, there.extra.scores, scores)

    blank = Curvature.blank(len(free), best.extra.values)
    curvature, scores = lax.fori_loop(0, interior.sum() + 1, difference, (blank, best.extra.scores))

    def with_influence(influence: Array) -> Solution:
        maximum = LocalMaximum(
            model=model,
            free=free,
            scale=problem.scale,
            loglik=best.value,
            information=curvature.information,
            meat=(influence * interior).T @ (influence * interior),
            is_valid=problem.is_valid,
            converged=converged,
        )
        return solution_at(maximum)

    widened = with_influence(scores + margin.influence(curvature.margin_scores))
    return with_influence(scores)._replace(rank_covariance=widened.covariance)
