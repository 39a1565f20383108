"""The pairwise pseudo-likelihood of block maxima: equation (14) of Kojadinovic, Shang and Yan (2015)."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.errors import InputError
from jaxtail.integration.integrand import Events
from jaxtail.likelihoods.base import Likelihood, RowDetail, Rule, Sample
from jaxtail.likelihoods.censoring import CensoredRows
from jaxtail.likelihoods.starting_values import candidate_values
from jaxtail.margins.transform import FEWEST_MAXIMA
from jaxtail.models.base import Model
from jaxtail.models.max_stable.closed_pair import ClosedPair
from jaxtail.models.parts import supplies
from jaxtail.numerics.optimise import Evaluation
from jaxtail.space.distance import all_pairs, safe_distances

_CHUNK = 64
_STARTING_SITES = 10


class OfMaxima(Likelihood):
    name, is_for_maxima, _takes_cutoff = "maxima", True, True

    by_site: Array  # (sites, rows), with rows padded by NaN to a length that vectorises
    pairs: Array  # (chunks, _CHUNK, 2)
    used: Array  # (chunks, _CHUNK)

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        if not supplies(model).maxima_density:
            raise InputError(f"The {model.name} model is not one for maxima.")

    @classmethod
    def _describe(cls, settings: Any, reach: str, extreme_rows: int) -> str:
        return f"pairwise likelihood of maxima{reach}, {settings.margins} margins"

    @classmethod
    def prepare(cls, sample: Sample, censoring: str = "none", bound_ties: bool = False) -> Self:
        u = jnp.pad(sample.u, ((0, -len(sample.u) % 16), (0, 0)), constant_values=jnp.nan)
        pairs = all_pairs(u.shape[1]) if sample.pairs is None else sample.pairs
        used, seen, width = jnp.ones(len(pairs), bool), ~jnp.isnan(u), min(_CHUNK, len(pairs))
        if sample.pairs is None and sample.coords is not None:
            used = safe_distances(sample.coords)[1][*pairs.T] <= sample.cutoff
        pairs, used = jnp.pad(pairs, ((0, -len(pairs) % width), (0, 0)), "edge"), jnp.pad(used, (0, -len(used) % width))
        rows = CensoredRows(
            Events(jnp.nan_to_num(u), seen, seen & False, seen), seen.any(axis=1) * 1.0, jnp.arange(len(u))
        )
        return cls(sample._replace(u=u), rows, u.T, pairs.reshape(-1, width, 2), used.reshape(-1, width))

    def _blank(self, size: int) -> Evaluation:
        blank = super()._blank(size)
        return blank._replace(extra=RowDetail(*blank.extra[:2]))

    def _is_usable(self, free: Array) -> Array:
        u, enough = self.sample.u, jnp.sum(self.rows.events.seen.sum(axis=1) > 1) >= FEWEST_MAXIMA
        return (enough | ~free.any()) & self.used.any() & ~((u <= 0) | (u >= 1)).any()

    def _pair_values(self, prepared: Array, pairs: Array, used: Array) -> tuple[Array, Array, Array]:
        seen, (first, second) = ~jnp.isnan(self.by_site), pairs.T
        return prepared[first], prepared[second], seen[first] & seen[second] & used[:, None]

    @property
    def _filled(self) -> Array:
        return jnp.nan_to_num(self.by_site, nan=0.5)

    def _laws(self, model: Any) -> tuple[ClosedPair, Array]:
        law, rho = model.law_of_pairs(self.coords, self.pairs.reshape(-1, 2))
        return law, rho.reshape(self.used.shape)

    def evaluate(self, model: Model, slopes: Array, rule: Rule | None) -> Evaluation:
        def shared(values: Array) -> tuple[tuple[Array, Array], tuple[Any, Array]]:
            law, rho = self._laws(model.from_vector(values))
            return (ravel_pytree(law)[0], rho), (law, rho)

        (law_slopes, rho_slopes), (law, rho) = jax.jacfwd(shared, has_aux=True)(model.to_vector())
        flat, rebuild = ravel_pytree(law)
        rows, prepared = self.by_site.shape[1], law.prepared(self._filled)

        def add(total: Any, chunk: tuple[Array, ...]) -> tuple[Any, None]:
            pairs, used, rho, rho_slopes = chunk
            u, v, seen = self._pair_values(prepared, pairs, used)

            def terms(rho: Array, *leaves: Array) -> Array:
                law = rebuild(jnp.stack(leaves) if leaves else flat)
                return jnp.where(seen, law.log_density(u, v, rho[:, None]), 0)

            # Forward derivatives, summed by matrix products: XLA's fused reductions are not vectorised.
            values, by_rho = jax.jvp(lambda moved: terms(moved, *flat), (rho,), (jnp.ones_like(rho),))
            # Each is (pairs, rows) derivatives in a number, with that number's (pairs, parameters) own.
            links = [(by_rho, rho_slopes)]
            for i, slope in enumerate(law_slopes):
                by_leaf = jax.jvp(lambda leaf, i=i: terms(rho, *flat[:i], leaf, *flat[i + 1 :]), (flat[i],), (1.0,))[1]
                links.append((by_leaf, jnp.broadcast_to(slope, rho_slopes.shape)))
            by_row = sum(lax.map(by_term.__rmatmul__, inner.T) for by_term, inner in links)
            outer = sum((a.T * ((by_a * by_b) @ jnp.ones(rows))) @ b for by_a, a in links for by_b, b in links)
            return jax.tree.map(jnp.add, total, (jnp.ones(len(pairs)) @ values, by_row, outer)), None

        start = jnp.zeros(rows), jnp.zeros((len(slopes), rows)), jnp.zeros((len(slopes), len(slopes)))
        (values, by_row, outer), _ = lax.scan(add, start, (self.pairs, self.used, rho, rho_slopes))
        scores = by_row.T * slopes
        value = jnp.where(model.is_valid(), values.sum(), -jnp.inf)
        return Evaluation(value, scores.sum(axis=0), slopes[:, None] * outer * slopes, RowDetail(values, scores))

    def _by_levels(self, model: Model, found: Evaluation) -> Array:
        """Apart from `evaluate`, whose cost it would double."""
        law, rho = self._laws(model)
        prepared, slopes = jax.jvp(law.prepared, (self._filled,), (jnp.ones_like(self.by_site),))

        def add(total: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
            pairs, used, rho = chunk
            u, v, seen = self._pair_values(prepared, pairs, used)
            _, pull_back = jax.vjp(lambda u, v: law.log_density(u, v, rho[:, None]), u, v)
            by_u, by_v = pull_back(seen * 1.0)
            return total.at[pairs[:, 0]].add(by_u).at[pairs[:, 1]].add(by_v), None

        return (slopes * lax.scan(add, jnp.zeros_like(slopes), (self.pairs, self.used, rho))[0]).T

    def _start(self, model: Any, free: Array) -> Model:
        """The best of the candidate correlations, judged on a few sites."""
        if not model.correlation.params:
            return model
        counts = jnp.sum(~jnp.isnan(self.by_site), axis=1)
        # The fullest records; among equals, a scatter through the list.
        sites = jnp.argsort(np.arange(len(counts)) * 0.618 % 1 - counts)[:_STARTING_SITES]
        pairs = sites[all_pairs(len(sites))]
        u, v, seen = self._pair_values(model.pair_law().prepared(self._filled), pairs, jnp.ones(len(pairs), bool))

        def loglik(values: Array) -> Array:
            moved = model.replace(**model.correlation.named(values))
            terms = moved.pair_law().log_density(u, v, moved.correlation.of_pairs(self.coords, pairs)[:, None])
            return jnp.where(moved.is_valid(), jnp.sum(jnp.ones(len(pairs)) @ jnp.where(seen, terms, 0)), -jnp.inf)

        options = candidate_values(model, free, self.coords)
        is_new = ~jnp.tril((options[:, None] == options).all(axis=-1), -1).any(axis=1)
        heights = lax.map(lambda item: lax.cond(item[0], loglik, lambda _: -jnp.inf, item[1]), (is_new, options))
        return model.replace(**model.correlation.named(options[jnp.argmax(jnp.nan_to_num(heights, nan=-jnp.inf))]))
