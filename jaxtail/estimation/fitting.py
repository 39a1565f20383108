"""Whole fits as pure functions, for jit and vmap."""

from collections.abc import Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.lock_step import batched_in_lock_step
from jaxtail.estimation.problem import Problem, free_mask, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Search, advance, begin, is_running
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.registry import likelihood_for, likelihood_named
from jaxtail.margins.base import Margin
from jaxtail.margins.registry import Ranked
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.sobol import salt_of
from jaxtail.runtime.devices import policy_for


def _search(problem: Problem) -> Search:
    return lax.while_loop(is_running, partial(advance, problem), begin(problem, problem.likelihood._plan(None)))


@partial(jax.jit, static_argnames=("kind", "censoring", "lanes"))
def fit_sample(
    key: Array,
    kind: type[Likelihood],
    sample: Sample,
    censoring: str,
    margin: Margin,
    model: Model,
    free: Any,
    precision: Any,
    lanes: int = 1,
) -> Solution:
    """Under vmap, staged searches run in turn if there is one lane, and otherwise in lock step."""

    def fit(key: Array, sample: Sample, margin: Margin, model: Model, free: Array, precision: Array) -> Solution:
        likelihood = kind.prepare(sample, censoring, model.singular_at_ties)
        problem = pose(salt_of(key), likelihood, model, free, precision, jnp.array(False))
        if kind.is_for_maxima:
            return solve_directly(problem, margin)
        return conclude(problem, (_search if lanes == 1 else batched_in_lock_step(_search, lanes))(problem), margin)

    batched = fit if kind.is_for_maxima or lanes > 1 else jax.custom_batching.sequential_vmap(fit)
    return batched(key, sample, margin, model, free, precision)


class _Switched(Margin):
    """`ranked` may be traced."""

    ranked: Any

    def influence(self, by_ranks: Array) -> Array:
        return self.ranked * by_ranks


def fit_censored(
    key: Array,
    model: Model,
    u: ArrayLike,
    coords: ArrayLike | None = None,
    *,
    threshold: ArrayLike = 0.95,
    censoring: str = "partial",
    fixed: Collection[str] = (),
    precision: ArrayLike = 1.0,
    ranked: bool = True,
    cutoff: ArrayLike | None = None,
    lanes: int | None = None,
) -> Solution:
    """Maximise the censored likelihood of uniform-scale data. It works under jit and vmap, but not under grad.

    For a batch, use `jax.vmap(lambda key, u: fit_censored(key, HuserWadsworth(), u, coords))(keys, batch)`.

    Args:
        key: A JAX random key, for the likelihood's quasi-random points.
        model: The family, and the values of the `fixed` parameters. The rest start from the data.
        u: (times, sites) on the uniform scale, with NaN where missing.
        coords: (sites, 2), or None for two variables with no sites.
        threshold: One probability, or one for each site.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        fixed: The names of the parameters to hold.
        precision: Divides the Monte Carlo error.
        ranked: Whether the margins were estimated, which the standard errors then allow for.
        cutoff: Use the pairwise likelihood of the sites within this distance, which may be infinite.
        lanes: Under vmap, how many fits advance together. By default 1 on a CPU, and 256 on an accelerator.

    Returns:
        The estimates and their errors as arrays. Failure is a `status`, never an exception.
    """
    model, u, coords = checked_inputs(model, u, coords)
    name = Censored.name if cutoff is None else Pairwise.name
    if cutoff is not None or not supplies(model).gaussian_field:
        likelihood_named(name, model).check(model, jnp.shape(u)[-1], censoring, None)
    sample = Sample(u, coords, *as_float64((threshold, np.inf if cutoff is None else cutoff)))
    rest = _Switched(jnp.array(ranked)), model, free_mask(model, fixed), as_float64(precision)
    return fit_sample(key, likelihood_for(name, model), sample, censoring, *rest, policy_for(None, lanes).lanes or 1)


def fit_maxima(
    model: MaximaModel,
    u: ArrayLike,
    coords: ArrayLike | None = None,
    *,
    fixed: Collection[str] = (),
    cutoff: ArrayLike = jnp.inf,
) -> Solution:
    """Maximise the pairwise likelihood of uniform-scale maxima. It works under jit and vmap, but not under grad.

    Args:
        model: A max-stable model, an inverted one or a max-mixture, with the values of the `fixed` parameters.
        u: (blocks, sites) on the uniform scale, with NaN where missing.
        coords: (sites, 2), or None for two variables with no sites.
        fixed: The names of the parameters to hold.
        cutoff: Pairs further apart are left out.

    Returns:
        The estimates as arrays. `se` is for independent rows and known margins, and `rank_covariance` allows for
        ranks too. Failure is a `status`, never an exception.
    """
    checked, u, coords = checked_inputs(model, u, coords)
    sample, free = Sample(u, coords, 0.0, as_float64(cutoff)), free_mask(checked, fixed)
    return fit_sample(jax.random.key(0), OfMaxima, sample, "none", Ranked(), checked, free, 1.0)
