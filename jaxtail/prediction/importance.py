"""Adaptive importance sampling of a `CountEvent`, from a mixture of shifted normal laws.

An event can happen in many ways: around any site, and through the field, the mixing variable or both.
The mixture starts with a component on each way, and weighted EM then moves them. Each batch is unbiased
given the earlier ones, so the adaptation never has to stop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics import normal
from jaxtail.numerics.elementary import fast_log
from jaxtail.prediction.counts import CountEvent

BATCH = 2048
_RADII = np.r_[np.arange(0, 9, 0.5), np.geomspace(9, 36, 6)]
_EVEN_SHARE = 0.1  # of the points, spread evenly so that no way is forgotten


class Effort(NamedTuple):
    """In batches: those that only adapt, then the fewest and the most spent on reaching `relative_se`."""

    relative_se: float = 0.005
    warm_up: int = 24
    fewest: int = 32
    most: int = 1500


class _State(NamedTuple):
    batch: Array
    centres: Array
    shares: Array
    log_sums: Array  # of the weights and of their squares


def _starting_mixture(key: Array, event: CountEvent) -> tuple[Array, Array]:
    """The likeliest point on each of many rays, which lift about k sites around a site, and the mixing variable."""
    sites = len(event.x)
    count = min(max(8 * sites, 32), max(320, 2 * sites))
    home, turn = np.arange(count) % sites, np.arange(count) // sites
    covariance = event.root @ event.root.T + jnp.diag(event.noise**2)
    # Every other turn strays from the nearest sites, as separate groups can exceed together.
    closeness = covariance[home] + (0.01 + 0.3 * (turn % 2))[:, None] * jax.random.uniform(key, (count, sites))
    lifted = closeness >= jnp.sort(closeness, axis=1)[:, sites - event.k, None]
    weights = lifted / jnp.maximum(lifted @ jnp.abs(covariance), 1.0)
    field = weights @ event.root
    field /= jnp.linalg.norm(field, axis=1, keepdims=True) + 1e-100
    angles = np.pi / 2 * (turn + home / sites) / (count / sites) * event.mixing.is_random
    rays = jnp.column_stack([np.sin(angles), np.cos(angles)[:, None] * field])
    heights = lax.map(lambda radius: event.log_chance(radius * rays.T) - radius**2 / 2, jnp.asarray(_RADII))
    return jnp.asarray(_RADII)[heights.argmax(axis=0), None] * rays, jax.nn.softmax(heights.max(axis=0) / 2)


def _advance(key: Array, event: CountEvent, warm_up: int, state: _State) -> _State:
    count, dimensions = state.centres.shape
    uniforms = jax.random.uniform(jax.random.fold_in(key, state.batch), (dimensions + 1, BATCH), minval=1e-16)
    shares = (1 - _EVEN_SHARE) * state.shares + _EVEN_SHARE / count
    picks = jnp.searchsorted(jnp.cumsum(shares)[:-1], (jnp.arange(BATCH) + uniforms[0]) / BATCH)
    scores = state.centres[picks].T + normal.quantile_of_log(fast_log(uniforms[1:]))

    log_parts = state.centres @ scores + (jnp.log(shares) - jnp.sum(state.centres**2, axis=1) / 2)[:, None]
    top = log_parts.max(axis=0)
    parts = jnp.exp(log_parts - top)
    total = parts.sum(axis=0)
    log_weights = event.log_chance(scores) - top - fast_log(total)
    largest = log_weights.max()
    weights = jnp.exp(log_weights - largest)
    log_sums = jnp.log(jnp.array([weights.sum(), weights @ weights])) + largest * np.array([1, 2])

    # A component moves as far as the effective number of its points warrants, and less as time goes on.
    claims = parts * (jnp.minimum(weights, weights.mean() * BATCH**0.5) / total)
    mass = claims.sum(axis=1) + 1e-100
    effective = mass**2 / (jnp.sum(claims**2, axis=1) + 1e-100)
    patience = 1 + state.batch / 16
    step = effective / (effective + patience * dimensions / 2)
    centres = state.centres + step[:, None] * (claims @ scores.T / mass[:, None] - state.centres)
    shares = state.shares + (mass / mass.sum() - state.shares) / (2 * patience)
    counted = jnp.where(state.batch > warm_up, jnp.logaddexp(state.log_sums, log_sums), log_sums)
    return _State(state.batch + 1, centres, shares, counted)


def integrate(key: Array, event: CountEvent, effort: Effort) -> tuple[Array, Array]:
    """The event's log probability, and its relative standard error."""
    start_key, key = jax.random.split(key)
    log_certain = event.mixing.log_mass_above(event.ceiling)

    def estimate(state: _State) -> tuple[Array, Array]:
        points = BATCH * jnp.maximum(state.batch - effort.warm_up, 1.0)
        log_sum, log_squares = state.log_sums
        log_mean = log_sum - jnp.log(points)
        variance = jnp.maximum(jnp.exp(log_squares - 2 * log_sum) - 1 / points, 0)
        log_total = jnp.logaddexp(log_mean, log_certain)
        return jnp.minimum(log_total, 0), jnp.sqrt(variance) * jnp.exp(log_mean - log_total)

    def unfinished(state: _State) -> Array:
        (log_total, error), counted = estimate(state), state.batch - effort.warm_up
        worthwhile = (error > effort.relative_se) & (log_total > -100)
        return (counted < effort.fewest) | (worthwhile & (counted < effort.most))

    start = _State(jnp.zeros((), int), *_starting_mixture(start_key, event), jnp.zeros(2))
    return estimate(lax.while_loop(unfinished, lambda state: _advance(key, event, effort.warm_up, state), start))
