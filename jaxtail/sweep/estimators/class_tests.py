"""The tests of the dependence class as pure functions, for studies of thousands of fits."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxtail.estimation.dependence_class import BEYOND_DOUBT
from jaxtail.estimation.solution import Solution
from jaxtail.models.base import Model
from jaxtail.numerics.trees import select
from jaxtail.sweep.stage import State

REJECTIONS = [f"reject_{null}{test}" for test in ("", "_wald", "_hessian") for null in ("dependence", "independence")]


def _gaps(solution: Solution, values: Array) -> Array:
    """How far into asymptotic dependence each of these points lies."""
    transition = solution.model.transition
    assert transition is not None
    return (solution.model.named(values)[transition.name] - transition.divide) * (2 * transition.dependent_above - 1)


def _judge(solution: Solution, free: int, level: Array) -> tuple[Array, Array]:
    """The signed root of the deviance, and whether each test rejects: both together, then Wald's by each error."""
    transition, critical, gap = solution.model.transition, ndtri(1 - level), _gaps(solution, solution.model.to_vector())
    assert transition is not None
    se, naive = solution.se[transition.name], solution.hessian_se[transition.name]
    inflation = jnp.maximum(jnp.where(jnp.isnan(se), solution.effective_parameters / free, (se / naive) ** 2), 1)
    points = solution.profile, solution.rivals
    across = jnp.concatenate([jnp.where(_gaps(solution, x.values) * gap <= 0, x.loglik, -jnp.inf) for x in points])
    root = jnp.sqrt(2 * jnp.maximum(solution.loglik - across.max(), 0) / inflation)
    wald, hessian = (jnp.where(jnp.isnan(x), root > critical, jnp.abs(gap) > critical * x) for x in (se, naive))
    both = (root > critical) & (wald | (solution.params[transition.name] <= transition.regular_above))
    return jnp.sign(gap) * root, jnp.stack([both, wald, hessian])


def fit_and_test(
    key: Array,
    fit: Callable[[Array, Array], Solution],
    values: Array,
    simulate: Callable[[Array, Model], Array],
    free: int,
    level: Array,
    simulations: int,
) -> tuple[Solution, State]:
    """The fit, and `REJECTIONS`. The first two follow `dependence_test`, with its check by so many simulations."""

    def trial(state: tuple[Array, Solution, Array]) -> tuple[Array, Solution, Array]:
        """Trial 0 is the data, so that fitting is traced once."""
        number, own, larger = state
        null = own.model.from_vector(own.profile.values[jnp.abs(_gaps(own, own.profile.values)).argmin()])
        data_key, fit_key = jax.random.split(jax.random.fold_in(key, number))
        found = fit(*select(number == 0, (key, values), (fit_key, simulate(data_key, null))))
        observed, root = (_judge(solution, free, level)[0] for solution in (own, found))
        is_larger = (jnp.sign(observed) * root >= jnp.abs(observed)) | ~found.ok
        return number + 1, select(number == 0, found, own), larger + (is_larger & (number > 0))

    def stands(larger: Array) -> Array:
        return (larger + 1) / (simulations + 1) < level

    def in_doubt(state: tuple[Array, Solution, Array]) -> Array:
        number, own, larger = state
        root, rejects = _judge(own, free, level)
        is_narrow = rejects[0] & own.ok & (jnp.abs(root) < ndtri(1 - level) + BEYOND_DOUBT)
        return (number == 0) | (is_narrow & stands(larger) & (number <= simulations))

    if simulations:
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(fit, key, values))
        _, solution, larger = lax.while_loop(in_doubt, trial, (jnp.zeros((), int), blank, jnp.zeros((), int)))
    else:
        solution = fit(key, values)
    rejects, gap = _judge(solution, free, level)[1], _gaps(solution, solution.model.to_vector())
    rejects = rejects.at[0].min(stands(larger)) if simulations else rejects
    return solution, dict(zip(REJECTIONS, [x & side for x in rejects for side in (gap < 0, gap > 0)], strict=True))
