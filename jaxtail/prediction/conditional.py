"""Simulation at new sites given one row (Huser, Opitz and Thibaud 2017, Theorem 1 and section 2.4).

Given the mixing variable the field is Gaussian, so new sites follow by kriging. The mixing variable comes
from its conditional law, by inversion on a grid. Censored sites are then filled in by tilted sequential
draws, and resampling corrects for both the grid and those draws.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxtail.integration import genz
from jaxtail.integration.integrand import Events, Integrand, ceiling_of, event_correlation
from jaxtail.integration.mixing import Mixing
from jaxtail.models.joint_risk.shared_field import JITTER
from jaxtail.numerics.trees import take

_CELLS, _ZOOMS = 512, 3
_CANDIDATES = 8  # for each draw kept
_NEGLIGIBLE = 16.0  # on the log scale, below the peak


class ConditionalDraws(NamedTuple):
    u: Array  # (draws, new sites)
    effective: Array  # how many independent draws the resampled candidates were worth


def _mixing_grid(integrand: Integrand, event: Events) -> tuple[Array, Array]:
    """Cell edges that hold the mixing coordinate's conditional mass, and each cell's share of it."""
    size = len(event.levels)
    medians = jnp.full((size, _CELLS), 0.5)

    def zoom(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        edges = state[0][0] + (state[0][1] - state[0][0]) * np.linspace(0, 1, _CELLS + 1)
        log_mass = integrand.log_weights(event, (edges[1:] + edges[:-1]) / 2, jnp.zeros(size), medians)
        log_mass = jnp.nan_to_num(log_mass, nan=-1e300)
        kept, margin = log_mass >= log_mass.max() - _NEGLIGIBLE, 2 * (edges[1] - edges[0])
        span = jnp.where(kept, edges[:-1], jnp.inf).min() - margin, jnp.where(kept, edges[1:], -jnp.inf).max() + margin
        return jnp.stack(span), edges, log_mass

    start = jnp.array([-60.0, 100.0]), jnp.zeros(_CELLS + 1), jnp.zeros(_CELLS)
    _, edges, log_mass = lax.fori_loop(0, _ZOOMS, zoom, start)
    # With censored sites the median path only approximates the mass, so every cell keeps some.
    return edges, 0.95 * jax.nn.softmax(log_mass) + 0.05 / _CELLS


def _stratified(shares: Array, offsets: Array) -> Array:
    return jnp.searchsorted(jnp.cumsum(shares)[:-1], (jnp.arange(len(offsets)) + offsets) / len(offsets))


def _latent(key: Array, integrand: Integrand, event: Events, draws: int) -> tuple[Array, Array, Array]:
    """The mixing coordinate and the observed sites' innovations, given the row; and the effective number."""
    count, size = _CANDIDATES * draws, len(event.levels)
    uniforms = jax.random.uniform(key, (size + 3, count), minval=1e-16)
    t, log_proposal = jnp.zeros(count), jnp.zeros(count)
    if integrand.mixing.is_random:
        edges, shares = _mixing_grid(integrand, event)
        cells = _stratified(shares, uniforms[0])
        t, log_proposal = edges[cells] + (edges[1] - edges[0]) * uniforms[1], jnp.log(shares)[cells]
    bounds, log_rest = integrand.bounds(event, t)
    tilt = genz.minimax_tilt(integrand.factor, bounds[:, count // 2], event.exact)
    path = genz.sweep(integrand.factor, bounds, event.exact, tilt, uniforms[3:])
    weights = jax.nn.softmax(jnp.nan_to_num(path.log_weight + log_rest - log_proposal, nan=-jnp.inf))
    kept = _stratified(weights, uniforms[2, :draws])
    return t[kept], path.draws[:, kept], 1 / (weights @ weights)


def conditional_sample(
    key: Array, mixing: Mixing, correlation: Array, u: Array, exact: Array, draws: int, joint: bool = True
) -> ConditionalDraws:
    """Draw the new sites, on the uniform scale, given that each observed one equals u if `exact` or is below it.

    `correlation` has the observed sites first. NaN in `u` is missing, but one site must be seen. Unless
    `joint`, each new site has the right law but they share their noise, which makes quantile maps smooth.
    """
    latent_key, noise_key, shuffle_key = jax.random.split(key, 3)
    size, seen = len(u), ~jnp.isnan(u)
    correlation = (correlation + JITTER * jnp.eye(len(correlation))) / (1 + JITTER)
    event = Events(jnp.where(seen, u, 0.5), exact & seen, jnp.zeros(size, bool), seen)
    x = mixing.quantile(event.levels)
    ceiling, observed = ceiling_of(x, event), event_correlation(correlation[:size, :size], event)
    rough, _ = Integrand(mixing, x, ceiling, jnp.ones(size), observed).bounds(event, jnp.ones(1))
    order, cholesky = genz.priority_order(observed, rough[:, 0], event.exact, seen)
    integrand = Integrand(mixing, x[order], ceiling, *genz.standardise(cholesky))
    t, innovations, effective = _latent(latent_key, integrand, take(event, order), draws)

    loadings = solve_triangular(cholesky, (correlation[:size, size:] * seen[:, None])[order], lower=True)
    if joint:
        root = jnp.linalg.cholesky(correlation[size:, size:] - loadings.T @ loadings)
    else:
        root = jnp.sqrt(jnp.maximum(1 - jnp.sum(loadings**2, axis=0), 0))[:, None]
    z = loadings.T @ innovations + root @ jax.random.normal(noise_key, (root.shape[1], draws))
    new = jnp.clip(mixing.cdf(mixing.from_gaussian(z, ceiling, t)), 1e-16, 1 - 1e-16)
    # Stratifying left the draws in the order of the mixing variable.
    return ConditionalDraws(new.T[jnp.argsort(jax.random.uniform(shuffle_key, (draws,)))], effective)
