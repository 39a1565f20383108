"""The censored pairwise likelihood: every pair of sites within a cut-off, by deterministic quadrature.

The work is a term for each exceedance and neighbour, and one wholly censored term for each pair.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.errors import InputError, option
from jaxtail.likelihoods.base import Likelihood, Rule, Sample
from jaxtail.likelihoods.censoring import censor
from jaxtail.models.base import Model
from jaxtail.models.pair_law import PairLaw
from jaxtail.models.parts import supplies
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.trees import take
from jaxtail.space.distance import safe_distances

_CHUNK, _CANDIDATES, _MOST_SITES = 128, 4096, 3000
# In ranks: half the geometric mean of the gap between two values that share a rank.
_HALF_GAP = 0.11


class Pairs(NamedTuple):
    threshold: Array
    near: Array  # (sites, sites)
    neighbours: Array  # each site's, listed first in its row
    ends: Array  # the running number of terms, over the flattened (rows, sites)


class Pairwise(Likelihood):
    name, _takes_cutoff = "pairwise", True

    pairs: Pairs

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        super().check(model, sites, censoring, cutoff)
        if sites > _MOST_SITES:
            other = option("method", "vecchia") if supplies(model).gaussian_field else option("model", "r-pareto")
            raise InputError(f"The pairwise likelihood takes up to {_MOST_SITES:,} sites, not {sites:,}. Try {other}.")
        if censoring == "joint" and sites > 2:
            raise InputError("The pairwise likelihood of more than two sites needs partial censoring.")

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        rows = censor(sample.u, sample.thresholds, censoring, False)
        present = rows.events.seen.any(axis=0)
        near = ~jnp.eye(len(present), dtype=bool) & present & present[:, None]
        if sample.coords is not None:
            near &= safe_distances(sample.coords)[1] <= sample.cutoff
        ends = jnp.cumsum((rows.events.exact * near.sum(axis=1)).ravel())
        thresholds = jnp.broadcast_to(sample.thresholds, present.shape)
        return cls(sample, rows, Pairs(thresholds, near, jnp.argsort(~near, axis=1), ends))

    def evaluate(self, model: Model, slopes: Array, rule: Rule | None) -> Evaluation:
        return _evaluate(self, model, slopes)

    def _is_usable(self, free: Array) -> Array:
        return super()._is_usable(free) & self.pairs.near.any()

    def _uses(self) -> Array:
        return self.pairs.near.sum() / self.pairs.near.any(axis=1).sum()


def _over_terms(pairs: Pairs, ends: Array, is_wanted: Callable[..., Array], add: Callable[..., Any], start: Any) -> Any:
    """Fold `add(total, row, site, other, real)` over the wanted ones of the terms that `ends` counts."""
    sites = len(pairs.near)
    # Few sites have few terms, which whole chunks would swamp with padding.
    most = len(ends) * (sites - 1)
    width = min(_CHUNK if sites > 2 else _CHUNK // 4, most // 2)
    candidates = width * min(_CANDIDATES // _CHUNK, 2 * sites**2, -(-most // width))

    def sift(batch: Array, total: Any) -> Any:
        index = batch * candidates + jnp.arange(candidates)
        inside = jnp.minimum(index, ends[-1] - 1)
        cell = jnp.searchsorted(ends, inside, side="right")
        terms = cell // sites, cell % sites, pairs.neighbours[cell % sites, ends[cell] - 1 - inside]
        wanted = (index == inside) & is_wanted(*terms)
        queue = jnp.argsort(~wanted).reshape(-1, width)

        def step(chunk: Array, total: Any) -> Any:
            return add(total, *take((*terms, wanted), queue[chunk]))

        return lax.fori_loop(0, -(-wanted.sum() // width), step, total)

    return lax.fori_loop(0, -(-ends[-1] // candidates), sift, start)


def _evaluate(likelihood: Pairwise, model: Model, slopes: Array) -> Evaluation:
    coords, rows, pairs = likelihood.coords, likelihood.rows, likelihood.pairs
    events, size, sites = rows.events, len(slopes), len(pairs.near)
    # Two sites are a full likelihood, worth more nodes than one of thousands of pairs.
    nodes = 64 if sites == 2 else 32

    def shared(values: Array) -> tuple[Any, Any]:
        moved = model.from_vector(values)
        law, rho = moved.pair_law(), moved.correlation.matrix(coords)
        return (ravel_pytree(law)[0], rho), (law, rho)

    (law_slopes, rho_slopes), (law, rho) = jax.jacfwd(shared, has_aux=True)(model.to_vector())

    def differentiate(term: Callable[..., Array], first: Array, second: Array, *rest: Array) -> Array:
        """A row for each term: its value, its scores, and its derivatives in the two levels."""
        gradient = jax.vmap(jax.value_and_grad(term, (0, 1, 2)), (None, 0, 0) + (0,) * (len(rest) - 1))
        values, (by_law, by_rho, by_levels) = gradient(law, rho[first, second], *rest)
        by_law = jax.vmap(lambda tree: ravel_pytree(tree)[0])(by_law) if len(law_slopes) else jnp.zeros((len(first), 0))
        scores = by_law @ law_slopes + by_rho[:, None] * rho_slopes[first, second]
        return jnp.column_stack([values, scores * slopes, by_levels])

    def wholly_censored(law: PairLaw, rho: Array, u: Array) -> Array:
        return law.log_copula_cdf(u, rho, max(nodes, 48))

    def exceeding(law: PairLaw, rho: Array, u: Array, exact: Array) -> Array:
        return law.log_copula_partial(u, exact, rho, nodes)

    def add_censored(table: Array, _: Array, first: Array, second: Array, real: Array) -> Array:
        terms = differentiate(wholly_censored, first, second, pairs.threshold[jnp.column_stack([first, second])])
        first, second = jnp.where(real, first, sites), jnp.where(real, second, sites)
        # Each site's entry has the derivative in its own level.
        return table.at[first, second].set(terms[:, :-1]).at[second, first].set(jnp.delete(terms, -2, axis=1))

    by_site, table = jnp.cumsum(pairs.near.sum(axis=1)), jnp.zeros((sites, sites, size + 2))
    censored = _over_terms(pairs, by_site, lambda _, site, other: site < other, add_censored, table)

    def is_new(row: Array, site: Array, other: Array) -> Array:
        """A pair whose sites both exceed is met from each of them."""
        return events.seen[row, other] & ((site < other) | ~events.exact[row, other])

    def add_exceeding(
        total: tuple[Array, ...], row: Array, site: Array, other: Array, real: Array
    ) -> tuple[Array, ...]:
        by_row, by_levels, information = total
        first, second = jnp.minimum(site, other), jnp.maximum(site, other)
        cells = row[:, None], jnp.column_stack([first, second])
        u, exact = events.levels[cells], events.exact[cells]
        # The Huser–Wadsworth density has a cusp on the diagonal, exactly where equal ranks would put a pair.
        tied = (u[:, :1] == u[:, 1:]) & exact.all(axis=1, keepdims=True) & model.singular_at_ties
        u += tied * jnp.minimum(_HALF_GAP / rows.counts.sum(), (1 - u) / 2) * jnp.array([-1, 1])
        terms = differentiate(exceeding, first, second, u, exact)
        terms = jnp.where(real[:, None], terms, 0)
        scores = terms[:, 1:-2]
        return (
            by_row.at[row].add(terms[:, :-2]),
            by_levels.at[cells].add(terms[:, -2:]),
            information + scores.T @ scores,
        )

    low = (events.seen & ~events.exact) * 1.0
    with_low = partial(jnp.einsum, "nj,ij...->ni...", low)
    together = (low.T * rows.counts) @ low / 2
    start = (
        jnp.einsum("ni,nik->nk", low, with_low(censored[..., :-1])) / 2,
        low * with_low(censored[..., -1]),
        jnp.einsum("ij,ijk,ijl->kl", together, censored[..., 1:-1], censored[..., 1:-1]),
    )
    by_row, by_levels, information = _over_terms(pairs, pairs.ends, is_new, add_exceeding, start)
    total = rows.counts @ by_row
    detail = likelihood._blank(size).extra._replace(values=by_row[:, 0], scores=by_row[:, 1:], by_levels=by_levels)
    # Terms' own scores, unlike rows', have an outer product that estimates the Hessian.
    count = together.ravel() @ pairs.near.ravel() + pairs.ends[-1]
    return Evaluation(total[0], total[1:], information - jnp.outer(total[1:], total[1:]) / count, detail)
