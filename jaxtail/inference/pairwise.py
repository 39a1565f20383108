"""The censored pairwise likelihood: every pair of sites within a cut-off, by deterministic quadrature.

The work is a term for each exceedance and neighbour, and one wholly censored term for each pair.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.inference.censoring import CensoredRows
from jaxtail.inference.objective import blank_evaluation
from jaxtail.models.base import Model
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics.optimise import Evaluation
from jaxtail.space.distance import safe_distances

_CHUNK = 128


class Pairs(NamedTuple):
    threshold: Array
    near: Array  # (sites, sites)
    neighbours: Array  # each site's, listed first in its row
    ends: Array  # the running number of terms, over the flattened (rows, sites)


def find_pairs(rows: CensoredRows, coords: Array | None, threshold: Array, cutoff: Array) -> Pairs:
    events = rows.events
    present = events.seen.any(axis=0)
    near = ~jnp.eye(len(present), dtype=bool) & present & present[:, None]
    if coords is not None:
        near &= safe_distances(coords)[1] <= cutoff
    ends = jnp.cumsum((events.exact * near.sum(axis=1)).ravel())
    return Pairs(jnp.broadcast_to(threshold, present.shape), near, jnp.argsort(~near, axis=1), ends)


def evaluate_pairs(model: Model, slopes: Array, coords: Array | None, rows: CensoredRows, pairs: Pairs) -> Evaluation:
    """The pairwise log-likelihood, its gradient on the scale whose derivatives are `slopes`, and row detail."""
    events, size, sites = rows.events, len(slopes), len(pairs.near)
    # Two sites are a full likelihood, worth more nodes than one of thousands of pairs.
    nodes = 128 if sites == 2 else 32

    def shared(values: Array) -> tuple[Any, Any]:
        moved = model.from_vector(values)
        law, rho = moved.pair_law(), moved.correlation.matrix(coords)
        return (ravel_pytree(law)[0], rho), (law, rho)

    (law_slopes, rho_slopes), (law, rho) = jax.jacfwd(shared, has_aux=True)(model.to_vector())

    def differentiate(term: Callable[..., Array], first: Array, second: Array, *rest: Array) -> Array:
        """A row for each term: its value, its scores, and its derivatives in the two levels."""
        gradient = jax.vmap(jax.value_and_grad(term, (0, 1, 2)), (None, 0, 0) + (0,) * (len(rest) - 1))
        values, (by_law, by_rho, by_levels) = gradient(law, rho[first, second], *rest)
        by_law = jax.vmap(lambda tree: ravel_pytree(tree)[0])(by_law) if len(law_slopes) else jnp.zeros((_CHUNK, 0))
        scores = by_law @ law_slopes + by_rho[:, None] * rho_slopes[first, second]
        return jnp.column_stack([values, scores * slopes, by_levels])

    def wholly_censored(law: PairLaw, rho: Array, u: Array) -> Array:
        return law.log_copula_cdf(u, rho, max(nodes, 48))

    def exceeding(law: PairLaw, rho: Array, u: Array, exact: Array) -> Array:
        return law.log_copula_partial(u, exact, rho, nodes)

    def chunks(ends: Array, add: Callable[..., Any], start: Any) -> Any:
        def step(chunk: Array, total: Any) -> Any:
            index = chunk * _CHUNK + jnp.arange(_CHUNK)
            wanted = jnp.minimum(index, ends[-1] - 1)
            cell = jnp.searchsorted(ends, wanted, side="right")
            site = cell % sites
            return add(total, cell // sites, site, pairs.neighbours[site, ends[cell] - 1 - wanted], index == wanted)

        return lax.fori_loop(0, -(-ends[-1] // _CHUNK), step, start)

    def add_censored(table: Array, _: Array, site: Array, other: Array, real: Array) -> Array:
        first, second = jnp.minimum(site, other), jnp.maximum(site, other)
        terms = differentiate(wholly_censored, first, second, pairs.threshold[jnp.column_stack([first, second])])
        own_level = jnp.where(site == first, terms[:, -2], terms[:, -1])
        return table.at[site, other].set(terms.at[:, -2].set(own_level))

    censored = chunks(jnp.cumsum(pairs.near.sum(axis=1)), add_censored, jnp.zeros((sites, sites, size + 3)))

    def add_exceeding(
        total: tuple[Array, ...], row: Array, site: Array, other: Array, real: Array
    ) -> tuple[Array, ...]:
        by_row, by_levels, information = total
        first, second = jnp.minimum(site, other), jnp.maximum(site, other)
        cells = row[:, None], jnp.column_stack([first, second])
        terms = differentiate(exceeding, first, second, events.levels[cells], events.exact[cells])
        # A pair whose sites both exceed is met from each of them.
        weight = (real & events.seen[row, other]) / (1 + events.exact[row, other])
        terms = jnp.where(weight[:, None] > 0, terms, 0)
        scores = terms[:, 1:-2]
        return (
            by_row.at[row].add(weight[:, None] * terms[:, :-2]),
            by_levels.at[cells].add(weight[:, None] * terms[:, -2:]),
            information + (scores.T * weight) @ scores,
        )

    low = (events.seen & ~events.exact) * 1.0
    with_low = partial(jnp.einsum, "nj,ij...->ni...", low)
    together = (low.T * rows.counts) @ low / 2
    start = (
        jnp.einsum("ni,nik->nk", low, with_low(censored[..., :-2])) / 2,
        low * with_low(censored[..., -2]),
        jnp.einsum("ij,ijk,ijl->kl", together, censored[..., 1:-2], censored[..., 1:-2]),
    )
    by_row, by_levels, information = chunks(pairs.ends, add_exceeding, start)
    total = rows.counts @ by_row
    detail = blank_evaluation(rows, size).extra._replace(scores=by_row[:, 1:], by_levels=by_levels)
    # Terms' own scores, unlike rows', have an outer product that estimates the Hessian.
    count = together.ravel() @ pairs.near.ravel() + pairs.ends[-1]
    return Evaluation(total[0], total[1:], information - jnp.outer(total[1:], total[1:]) / count, detail)
