"""The pairwise pseudo-likelihood of block maxima: equation (14) of Kojadinovic, Shang and Yan (2015)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.likelihoods.starting_values import candidate_values
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.models.max_stable.closed_pair import ClosedPair
from jaxtail.numerics.optimise import Evaluation
from jaxtail.space.distance import all_pairs

_CHUNK = 64
_STARTING_SITES = 10


class Maxima(NamedTuple):
    """Uniform-scale data, and the pairs that enter the likelihood."""

    by_site: Array  # (sites, rows), with rows padded by NaN to a length that vectorises
    coords: Array | None
    pairs: Array  # (chunks, _CHUNK, 2)
    used: Array  # (chunks, _CHUNK)


def lay_out(u: Array, coords: Array | None, pairs: Array, used: Array) -> Maxima:
    by_site = jnp.pad(u.T, ((0, 0), (0, -len(u) % 16)), constant_values=jnp.nan)
    width = min(_CHUNK, len(pairs))
    spare = -len(pairs) % width
    pairs, used = jnp.pad(pairs, ((0, spare), (0, 0)), "edge"), jnp.pad(used, (0, spare))
    return Maxima(by_site, coords, pairs.reshape(-1, width, 2), used.reshape(-1, width))


def _pair_values(data: Maxima, pairs: Array, used: Array) -> tuple[Array, Array, Array]:
    u, v = data.by_site[pairs[:, 0]], data.by_site[pairs[:, 1]]
    seen = ~jnp.isnan(u + v) & used[:, None]
    return jnp.where(seen, u, 0.5), jnp.where(seen, v, 0.5), seen


def _laws(model: MaximaModel, data: Maxima) -> tuple[ClosedPair, Array]:
    law, rho = model.law_of_pairs(data.coords, data.pairs.reshape(-1, 2))
    return law, rho.reshape(data.used.shape)


def evaluate_maxima(model: MaximaModel, slopes: Array, data: Maxima) -> Evaluation:
    """The log-likelihood, its gradient on the scale whose derivatives are `slopes`, and each row's score."""

    def shared(values: Array) -> tuple[tuple[Array, Array], tuple[Any, Array]]:
        law, rho = _laws(model.from_vector(values), data)
        return (ravel_pytree(law)[0], rho), (law, rho)

    (law_slopes, rho_slopes), (law, rho) = jax.jacfwd(shared, has_aux=True)(model.to_vector())
    flat, rebuild = ravel_pytree(law)
    rows = data.by_site.shape[1]

    def add(total: Any, chunk: tuple[Array, ...]) -> tuple[Any, None]:
        pairs, used, rho, rho_slopes = chunk
        u, v, seen = _pair_values(data, pairs, used)

        def terms(rho: Array, *leaves: Array) -> Array:
            law = rebuild(jnp.stack(leaves) if leaves else flat)
            return jnp.where(seen, law.log_density(u, v, rho[:, None]), 0)

        # Forward derivatives, summed by matrix products: XLA's fused reductions are not vectorised.
        values, by_rho = jax.jvp(lambda moved: terms(moved, *flat), (rho,), (jnp.ones_like(rho),))
        scores = by_rho[:, None] * rho_slopes[:, :, None]
        for i, slope in enumerate(law_slopes):
            by_leaf = jax.jvp(lambda leaf, i=i: terms(rho, *flat[:i], leaf, *flat[i + 1 :]), (flat[i],), (1.0,))[1]
            scores += by_leaf[:, None] * slope[:, None]
        scores = jnp.swapaxes(scores, 0, 1).reshape(len(slopes), -1)
        ones = jnp.ones(len(pairs))
        by_row = ones @ scores.reshape(len(slopes), len(pairs), rows)
        return jax.tree.map(jnp.add, total, (ones @ values, by_row, scores @ scores.T)), None

    start = jnp.zeros(rows), jnp.zeros((len(slopes), rows)), jnp.zeros((len(slopes), len(slopes)))
    (values, by_row, outer), _ = lax.scan(add, start, (data.pairs, data.used, rho, rho_slopes))
    scores = by_row.T * slopes
    value = jnp.where(model.is_valid(), values.sum(), -jnp.inf)
    return Evaluation(value, scores.sum(axis=0), slopes[:, None] * outer * slopes, scores)


def level_slopes(model: MaximaModel, data: Maxima) -> Array:
    """The log-likelihood's derivative in each value, (rows, sites)."""
    law, rho = _laws(model, data)

    def add(total: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
        pairs, used, rho = chunk
        u, v, seen = _pair_values(data, pairs, used)
        _, pull_back = jax.vjp(lambda u, v: law.log_density(u, v, rho[:, None]), u, v)
        by_u, by_v = pull_back(seen * 1.0)
        return total.at[pairs[:, 0]].add(by_u).at[pairs[:, 1]].add(by_v), None

    return lax.scan(add, jnp.zeros_like(data.by_site), (data.pairs, data.used, rho))[0].T


def starting_maxima_model(model: MaximaModel, free: Array, data: Maxima) -> MaximaModel:
    """The best of the candidate correlations, judged on a few sites."""
    if not model.correlation.params:
        return model
    counts = jnp.sum(~jnp.isnan(data.by_site), axis=1)
    # The fullest records; among equals, a scatter through the list.
    sites = jnp.argsort(np.arange(len(counts)) * 0.618 % 1 - counts)[:_STARTING_SITES]
    pairs = sites[all_pairs(len(sites))]
    u, v, seen = _pair_values(data, pairs, jnp.ones(len(pairs), bool))

    def loglik(values: Array) -> Array:
        moved = model.replace(**model.correlation.named(values))
        terms = moved.pair_law().log_density(u, v, moved.correlation.of_pairs(data.coords, pairs)[:, None])
        return jnp.where(moved.is_valid(), jnp.sum(jnp.ones(len(pairs)) @ jnp.where(seen, terms, 0)), -jnp.inf)

    options = candidate_values(model, free, data.coords)
    is_new = ~jnp.tril((options[:, None] == options).all(axis=-1), -1).any(axis=1)
    heights = lax.map(lambda item: lax.cond(item[0], loglik, lambda _: -jnp.inf, item[1]), (is_new, options))
    return model.replace(**model.correlation.named(options[jnp.argmax(jnp.nan_to_num(heights, nan=-jnp.inf))]))
