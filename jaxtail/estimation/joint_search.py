"""The climb from a fit in two steps to the nearest maximum of the joint likelihood of margins and dependence.

That likelihood has a cusp wherever the margins bring a widespread storm's lowest values together. So a profile would
lose its way, and differences of the gradient say nothing of its curvature. The information is the scores' own variance.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxtail.estimation.kernel import EvaluationPoint, answer, completed, tuned_plan
from jaxtail.estimation.problem import pose
from jaxtail.estimation.sandwich import long_run_variance
from jaxtail.estimation.solution import LocalMaximum, Solution, solution_at
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.censoring import starting_blocks
from jaxtail.likelihoods.joint import Joint
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Evaluation, Optimum, initial_state, maximise
from jaxtail.numerics.sobol import salt_of_seed

_BLOCKS = 4
_REPLICATES = 2
_TOLERANCE = 0.02
_EVALUATIONS = 40
# Each round tunes the integration's points afresh. The search ends when a whole round gains less than this.
_MOST_ROUNDS = 6
_SETTLED = 0.25


def joint_solution(seed: Array, sample: Sample, start: Model, free: Array, precision: Array) -> Solution:
    likelihood = Joint.prepare(sample, "partial", False)
    problem = pose(salt_of_seed(seed), likelihood, start, free, precision, jnp.array(True))
    scale = problem.scale
    rows = likelihood.rows
    blocks = _BLOCKS * precision**2 * starting_blocks(rows.counts)
    blank = likelihood._blank(len(free))

    def values_at(x: Array) -> tuple[Array, Array]:
        values, slopes = scale.inverse(x)
        return jnp.where(free, values, start.to_vector()), slopes

    def climb(state: tuple[Optimum, Array]) -> tuple[Optimum, Array]:
        best, rounds = state
        plan = tuned_plan(likelihood, start, likelihood._plan(None), values_at(best.x)[0], True)

        def objective(x: Array) -> Evaluation:
            request = EvaluationPoint(*values_at(x), problem.salt, blocks, _REPLICATES)
            return completed(likelihood, answer(likelihood, start, plan, request))

        limits = jnp.array(_TOLERANCE), jnp.array(_EVALUATIONS)
        return maximise(objective, best.x, blank, scale.box, free, *limits), rounds + 1

    def goes_on(state: tuple[Optimum, Array]) -> Array:
        best, rounds = state
        return (rounds == 0) | ((best.gain > _SETTLED) & (rounds < _MOST_ROUNDS))

    first = initial_state(scale.forward(start.to_vector()), blank, free).best
    best, _ = lax.while_loop(goes_on, climb, (first, jnp.array(0)))
    values, _ = values_at(best.x)
    found = best.evaluation
    influence = found.extra.scores[rows.source] * problem.interior(values)
    meat, window = long_run_variance(influence, rows.events.seen.any(axis=1), rows.events.exact.any(axis=1))
    maximum = LocalMaximum(
        model=start.from_vector(values),
        free=free,
        scale=scale,
        loglik=found.value,
        information=found.information,
        meat=meat,
        is_valid=problem.is_valid,
        converged=best.gain <= _SETTLED,
    )
    solution = solution_at(maximum)
    return solution._replace(
        window=window,
        loglik_mc_se=solution.loglik_mc_se + jnp.sqrt(found.extra.noise[:, 0, 0].sum()),
        mc_se=start.named(jnp.full(len(free), jnp.nan)),
    )
