"""Where each row's points go. A plan is held fixed while parameters move, so the objective is smooth."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.integration import genz
from jaxtail.integration.integrand import Events, Integrand, ceiling_of, event_correlation
from jaxtail.integration.mixing import KernelModel, Mixing
from jaxtail.numerics.elementary import fast_log
from jaxtail.numerics.sobol import BLOCK
from jaxtail.numerics.trees import put, stacked_zeros, take

MAX_LANES = 16
_TAIL_WEIGHT = 0.25
_PILOT_ROUNDS = 3
_PILOT_NODES = np.linspace(-1, 1, BLOCK)


def lane_count(events: Events) -> int:
    """Rows evaluated side by side: more would leave the processor's cache, fewer not fill its loops."""
    sites = events.levels.shape[1]
    return MAX_LANES if sites <= 28 else 8 if sites <= 60 else 4


class Plan(NamedTuple):
    """Row by row: the order of the sites, the tilt of their draws, and the place of the mixing points."""

    order: Array
    tilt: Array
    centre: Array
    spread: Array


def mixing_points(plan: Plan, v: Array) -> tuple[Array, Array]:
    """Map uniforms to the mixing coordinate, and give log dt/dv.

    The tails are heavier than any integrand's, so the weights vanish smoothly at both ends of (0, 1).
    """
    log_v, log_rest = fast_log(v), fast_log(1 - v)
    growth = jnp.exp(_TAIL_WEIGHT * (log_v - log_rest))
    t = plan.centre + plan.spread * (growth - 1 / growth) / (2 * _TAIL_WEIGHT)
    return t, fast_log(plan.spread * (growth + 1 / growth) / 2) - log_v - log_rest


def _pilot(integrand: Integrand, event: Events) -> tuple[Array, Array]:
    """Mean and deviation of t under the integrand, along the median path, on ever narrower grids."""
    size = len(event.levels)
    medians = jnp.full((size, BLOCK), np.log(0.5))

    def zoom(_: int, moments: tuple[Array, Array]) -> tuple[Array, Array]:
        t = moments[0] + 5 * moments[1] * _PILOT_NODES
        log_mass = integrand.log_weights(event, t, jnp.zeros(size), medians)
        mass = jax.nn.softmax(jnp.nan_to_num(log_mass, nan=-1e300))
        mean = mass @ t
        # A peak between two nodes looks narrower than it can be shown to be.
        return mean, jnp.sqrt(jnp.maximum(mass @ (t - mean) ** 2, (t[1] - t[0]) ** 2 / 9))

    return lax.fori_loop(0, _PILOT_ROUNDS, zoom, (jnp.array(6.0), jnp.array(4.0)))


def _plan_row(mixing: Mixing, correlation: Array, event: Events) -> Plan:
    x = mixing.quantile(event.levels)
    ceiling = ceiling_of(x, event)
    ones = jnp.ones_like(x)
    rough, _ = Integrand(mixing, x, ceiling, ones, correlation).bounds(event, jnp.ones(1))
    order, cholesky = genz.priority_order(event_correlation(correlation, event), rough[:, 0], event.exact, event.seen)
    event = take(event, order)
    integrand = Integrand(mixing, x[order], ceiling, *genz.standardise(cholesky))
    centre, deviation = _pilot(integrand, event) if mixing.is_random else (jnp.zeros(()), jnp.ones(()))
    bounds, _ = integrand.bounds(event, centre[None])
    return Plan(order, genz.minimax_tilt(integrand.factor, bounds[:, 0], event.exact), centre, 0.6 * deviation)


def blank_plan(events: Events) -> Plan:
    rows, sites = events.levels.shape
    return stacked_zeros(Plan(jnp.zeros(sites, int), jnp.zeros(sites), jnp.zeros(()), jnp.zeros(())), rows)


def make_plan(model: KernelModel, coords: Array | None, events: Events, active: Array, old: Plan) -> Plan:
    """`old` with the `active` rows tuned to `model`. The cost is that of the active rows alone."""
    model, coords, events = lax.stop_gradient((model, coords, events))
    plan_rows = jax.vmap(partial(_plan_row, model.mixing(), model.correlation.matrix(coords)))
    lanes = lane_count(events)
    (queue,) = jnp.nonzero(active, size=len(active) + lanes, fill_value=len(active))

    def fill(chunk: Array, plan: Plan) -> Plan:
        rows = lax.dynamic_slice_in_dim(queue, chunk * lanes, lanes)
        return put(plan, rows, plan_rows(take(events, rows)))

    return lax.fori_loop(0, -(-active.sum() // lanes), fill, old)
