"""The tests of the dependence class as pure functions, for studies of thousands of fits."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.estimation.dependence_class import BEYOND_DOUBT
from jaxtail.estimation.solution import Solution
from jaxtail.models.base import Model
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.special import ndtri_exp
from jaxtail.numerics.trees import select
from jaxtail.parameters import vector_of
from jaxtail.sweep.stage import State

REJECTIONS = [f"reject_{null}{test}" for test in ("", "_wald", "_hessian") for null in ("dependence", "independence")]


def _critical_value(level: Array) -> Array:
    return -ndtri_exp(namespace(level).log(level))


def _gaps(solution: Solution, values: Array) -> Array:
    """How far into asymptotic dependence each of these points lies."""
    transition = solution.model.transition
    assert transition is not None
    return (solution.model.named(values)[transition.name] - transition.divide) * (2 * transition.dependent_above - 1)


def _judge(solution: Solution, free: int, level: Array) -> tuple[Array, Array]:
    """The signed root of the deviance, and whether each test rejects: both together, then Wald's by each error."""
    xp = namespace(solution.loglik)
    transition = solution.model.transition
    critical = _critical_value(level)
    gap = _gaps(solution, vector_of(solution.model))
    assert transition is not None
    se, naive = solution.se[transition.name], solution.hessian_se[transition.name]
    inflation = xp.maximum(xp.where(xp.isnan(se), solution.effective_parameters / free, (se / naive) ** 2), 1)
    points = solution.profile, solution.rivals
    across = xp.concatenate([xp.where(_gaps(solution, x.values) * gap <= 0, x.loglik, -np.inf) for x in points])
    root = xp.sqrt(2 * xp.maximum(solution.loglik - across.max(), 0) / inflation)
    wald, hessian = (xp.where(xp.isnan(x), root > critical, xp.abs(gap) > critical * x) for x in (se, naive))
    both = (root > critical) & (wald | (solution.params[transition.name] <= transition.regular_above))
    return xp.sign(gap) * root, xp.stack([both, wald, hessian])


def rejections(solution: Solution, free: int, level: Array, is_confirmed: Any = True) -> State:
    """`REJECTIONS`, in NumPy or JAX. The first two also need any simulations to have confirmed them."""
    _, (both, wald, hessian) = _judge(solution, free, level)
    gap = _gaps(solution, vector_of(solution.model))
    rejects = [test & side for test in (both & is_confirmed, wald, hessian) for side in (gap < 0, gap > 0)]
    return dict(zip(REJECTIONS, rejects, strict=True))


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
        is_narrow = rejects[0] & own.ok & (jnp.abs(root) < _critical_value(level) + BEYOND_DOUBT)
        return (number == 0) | (is_narrow & stands(larger) & (number <= simulations))

    if not simulations:
        solution = fit(key, values)
        return solution, rejections(solution, free, level)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(fit, key, values))
    _, solution, larger = lax.while_loop(in_doubt, trial, (jnp.zeros((), int), blank, jnp.zeros((), int)))
    return solution, rejections(solution, free, level, stands(larger))
