"""Whole fits: as pure functions for jit and vmap, and driven from Python so that they can report progress."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.estimation.direct_search import solve_directly
from jaxtail.estimation.fit import Settings, likelihood_name, margin_of
from jaxtail.estimation.problem import free_mask, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import Phase, advance, begin, is_running
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.registry import LIKELIHOODS, likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.margins.registry import Ranked
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.numerics.precision import as_float64
from jaxtail.runtime.cache import run_compiled


@partial(jax.jit, static_argnames=("kind", "censoring"))
def fit_sample(
    key: Array,
    kind: type[Likelihood],
    sample: Sample,
    censoring: str,
    margin: Margin,
    model: Model,
    free: Any,
    precision: Any,
) -> Solution:
    def fit(key: Array, sample: Sample, margin: Margin, model: Model, free: Array, precision: Array) -> Solution:
        likelihood = kind.prepare(sample, censoring, model.singular_at_ties)
        problem = pose(key, likelihood, model, free, precision, jnp.array(False))
        if kind.is_for_maxima:
            return solve_directly(problem, margin)
        return conclude(problem, lax.while_loop(is_running, partial(advance, problem), begin(problem)), margin)

    # Staged searches differ in length, so under vmap they run in turn rather than all as long as the longest.
    batched = fit if kind.is_for_maxima else jax.custom_batching.sequential_vmap(fit)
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

    Returns:
        The estimates and their errors as arrays. Failure is a `status`, never an exception.
    """
    model, u, coords = checked_inputs(model, u, coords)
    name = Censored.name if cutoff is None else Pairwise.name
    if cutoff is not None or "field" not in model.abilities:
        LIKELIHOODS[name].check(model, jnp.shape(u)[-1], censoring, None)
    sample = Sample(u, coords, *as_float64((threshold, np.inf if cutoff is None else cutoff)))
    rest = _Switched(jnp.array(ranked)), model, free_mask(model, fixed), as_float64(precision)
    return fit_sample(key, likelihood_for(name, model), sample, censoring, *rest)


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


def _start(seed: Array, sample: Sample, request: tuple, margin: Margin | None, kind: Any, **censoring: Any) -> Any:
    """Given the margin, a direct search runs at once, as it is too quick to be worth dividing."""
    problem = pose(jax.random.key(seed), kind.prepare(sample, **censoring), *request)
    return (problem, begin(problem)) if margin is None else solve_directly(problem, margin)


def run_search(
    sample: Sample,
    model: Model,
    free: np.ndarray,
    settings: Settings,
    warm: bool,
    on_stage: Callable[[Phase, int], None],
) -> Solution:
    """What `fit_censored` or `fit_maxima` returns, as NumPy arrays."""
    kind, margin = likelihood_for(likelihood_name(settings), model), margin_of(settings)
    request = jax.tree.map(np.float64, model), free, np.float64(settings.precision), np.bool_(warm)
    static = {"kind": kind, "censoring": settings.censoring, "bound_ties": settings.bound_ties}
    found = run_compiled(
        _start, np.int64(settings.seed), sample, request, margin if kind.is_for_maxima else None, **static
    )
    if not kind.is_for_maxima:
        problem, search = found
        while int(search.task.phase) != Phase.DONE:
            search = run_compiled(advance, problem, search)
            on_stage(Phase(int(search.task.phase)), int(search.task.slot))
        found = run_compiled(conclude, problem, search, margin)
    return jax.device_get(found)
