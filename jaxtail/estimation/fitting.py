"""The censored likelihood of Huser and Wadsworth (2019, section 3.1), and its maximisation."""

from collections.abc import Collection
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import require_known
from jaxtail.estimation.problem import Request, pose
from jaxtail.estimation.solution import Solution, conclude
from jaxtail.estimation.staged_search import advance, begin, is_running
from jaxtail.likelihoods.censoring import censor, starting_blocks
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs, log_events
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.sobol import BLOCK


def censored_contributions(
    key: Array,
    model: Model,
    u: ArrayLike,
    coords: ArrayLike | None = None,
    *,
    threshold: ArrayLike = 0.95,
    censoring: str = "partial",
    points: ArrayLike = 256,
    anchor: Model | None = None,
) -> Array:
    """Each row's log contribution to the censored likelihood, on the copula scale. Their sum is (18).

    `u` is (times, sites) on the uniform scale, NaN where missing; `threshold` is one number or one a
    site. Each row with an exceedance gets `points` quasi-random points, and rows with none share more.
    The points are tuned to `anchor`: give one to make the result exactly smooth in the parameters.
    A model outside its domain gives −inf.
    """
    model, u, coords = checked_inputs(model, u, coords)
    rows = censor(u, as_float64(threshold), censoring, model.singular_at_ties)
    blocks = starting_blocks(rows.counts) * points / BLOCK
    return log_events(key, model, coords, rows.events, blocks, as_float64(anchor))[rows.source]


def free_mask(model: Model, fixed: Collection[str]) -> list[bool]:
    for name in fixed:
        require_known("parameter", name, model.params)
    return [name not in fixed for name in model.params]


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
    """Maximise the censored likelihood of uniform-scale data, as a pure function for jit and vmap.

    `model` gives the family and the values of the `fixed` parameters; the rest start from the data.
    `ranked` says that the margins were estimated, which the standard errors then allow for.
    Give a `cutoff` (it may be infinite) to use the pairwise likelihood of the sites within that distance.
    Failure is a `status`, never an exception.

        solutions = jax.vmap(lambda key, u: fit_censored(key, HuserWadsworth(), u, coords))(keys, batch)
    """
    model, u, coords = checked_inputs(model, u, coords)
    free = jnp.array(free_mask(model, [fixed] if isinstance(fixed, str) else fixed))
    threshold, precision, cutoff = as_float64((threshold, precision, cutoff))
    request = Request(model, free, u, coords, threshold, precision, cutoff, jnp.array(False))  # type: ignore[arg-type]
    return _solve(key, request, jnp.array(ranked), censoring)


@partial(jax.jit, static_argnames="censoring")
def _solve(key: Array, request: Request, ranked: Array, censoring: str) -> Solution:
    # Searches differ in length, so under vmap they run in turn rather than all as long as the longest.
    @jax.custom_batching.sequential_vmap
    def solve(key: Array, request: Request, ranked: Array) -> Solution:
        problem = pose(key, request, censoring, request.model.singular_at_ties)
        return conclude(problem, lax.while_loop(is_running, partial(advance, problem), begin(problem)), ranked)

    return solve(key, request, ranked)
