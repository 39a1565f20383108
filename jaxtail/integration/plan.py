"""Where each row's points go. A plan is held fixed while parameters move, so the objective is smooth."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.integration import genz
from jaxtail.integration.by_row import ByRow
from jaxtail.integration.integrand import Events, Integrand, ceiling_of, event_correlation
from jaxtail.integration.mixing import KernelModel, Mixing
from jaxtail.numerics import normal
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.elementary import fast_log, is_single
from jaxtail.numerics.precision import exact_products
from jaxtail.numerics.trees import cast, put, stacked_zeros, take

MAX_LANES = 16
_TAIL_WEIGHT = 0.25
# The third round finds mass beyond the first grid, which the levels in a record never put there.
_PILOT_ROUNDS, _SINGLE_PILOT_ROUNDS = 3, 2
_PILOT_NODES = np.linspace(-1, 1, 32)


def lane_count(events: Events) -> int:
    """Rows evaluated side by side: more would leave the processor's cache, fewer not fill its loops."""
    sites = events.levels.shape[1]
    return MAX_LANES if sites <= 50 else 8 if sites <= 110 else 4


class Plan(NamedTuple):
    """Row by row: the order of the sites, the tilt of their draws, and the place of the mixing points.

    The points are computed in the precision of its own numbers. float32 takes a third of the time.
    """

    order: Array
    places: Array  # the inverse of `order`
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


def _pilot(integrand: Integrand, event: Events) -> tuple[Array, Array, Array]:
    """The mean and deviation of t, and the mean bounds, along the median path and on ever narrower grids."""
    dtype, untilted = integrand.x.dtype, jnp.zeros_like(integrand.x)
    medians = jnp.full((len(integrand.x), len(_PILOT_NODES)), 0.5, dtype)

    def zoom(_: int, moments: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        t = moments[0] + 5 * moments[1] * _PILOT_NODES.astype(dtype)
        bounds, log_rest = integrand.bounds(event, t)
        log_mass = log_rest + genz.sweep(integrand.factor, bounds, event.exact, untilted, medians).log_weight
        mass = jax.nn.softmax(jnp.where(jnp.isfinite(log_mass), log_mass, -1e30))
        mean = mass @ t
        # A peak between two nodes looks narrower than it can be shown to be.
        deviation = jnp.sqrt(jnp.maximum(mass @ (t - mean) ** 2, (t[1] - t[0]) ** 2 / 9))
        return mean, deviation, jnp.where(mass > 0, bounds, 0) @ mass

    rounds = _SINGLE_PILOT_ROUNDS if is_single(medians) else _PILOT_ROUNDS
    return lax.fori_loop(0, rounds, zoom, cast((6.0, 4.0, untilted), dtype))


def _plan_row(mixing: Mixing, correlation: Array, event: Events, x: Array) -> Plan:
    """`mixing` and x have the precision of the points."""
    correlation, moved, _ = mixing.of_row(correlation, x, event.exact)
    x, one = moved.astype(x.dtype), jnp.ones((), x.dtype)
    # Normal quantiles order the sites as well as the model's own map would, and are far less to compile.
    normal_levels = normal.quantile_of_log(fast_log(event.levels)) if mixing.is_random else moved.astype(float)
    covariance = event_correlation(correlation, event)
    rough = jnp.where(event.seen, normal_levels * event.signs, genz.UNBOUNDED)
    order, cholesky = genz.priority_order(covariance, rough, event.exact, event.seen)
    event, (scale, factor) = take(event, order), genz.standardise(cholesky)
    integrand = Integrand(mixing, x[order], ceiling_of(x[order], event), *cast((scale, factor), x.dtype))
    if mixing.is_random:
        centre, deviation, bounds = _pilot(integrand, event)
    else:
        centre, deviation, bounds = 0 * one, one, integrand.bounds(event, one[None])[0][:, 0]
    tilt = genz.minimax_tilt(factor, bounds.astype(float), event.exact).astype(x.dtype)
    sites = jnp.arange(len(x), dtype=jnp.int32)
    places = jnp.where(order == sites[:, None], sites, 0).max(axis=1)
    return Plan(order.astype(jnp.int32), places, tilt, centre, 0.6 * deviation)


def blank_plan(events: Events, dtype: Any = float) -> Plan:
    xp = namespace(events.levels)
    rows, sites = events.levels.shape
    order, nothing = xp.zeros(sites, np.int32), xp.zeros((), dtype)
    return stacked_zeros(Plan(order, order, xp.zeros(sites, dtype), nothing, nothing), rows)


def _plan_rows(model: KernelModel, coords: Array | None, dtype: Any) -> Callable[[Array, Events], Plan]:
    mixing = model.mixing()
    plan_rows = jax.vmap(partial(_plan_row, cast(mixing, dtype), model.correlation.matrix(coords)))

    def of_rows(rows: Array, event: Events) -> Plan:
        return plan_rows(event, mixing.quantile(event.levels.ravel()).reshape(len(rows), -1).astype(dtype))

    return of_rows


def _plan_own_rows(models: ByRow, coords: Array | None, dtype: Any) -> Callable[[Array, Events], Plan]:
    def of_row(row: Array, event: Events) -> Plan:
        model = models.of_row(row).applied()
        mixing = model.mixing()
        x = mixing.quantile(event.levels).astype(dtype)
        return _plan_row(cast(mixing, dtype), model.correlation.matrix(coords), event, x)

    return jax.vmap(of_row)


@exact_products
def make_plan(model: KernelModel | ByRow, coords: Array | None, events: Events, active: Array, old: Plan) -> Plan:
    """`old` with the `active` rows tuned to `model`. The cost is that of the active rows alone."""
    model, coords, events = lax.stop_gradient((model, coords, events))
    lanes, dtype = lane_count(events), old.tilt.dtype
    plan_rows = _plan_own_rows(model, coords, dtype) if isinstance(model, ByRow) else _plan_rows(model, coords, dtype)
    size = len(active)
    queue = jnp.append(lax.sort(jnp.where(active, jnp.arange(size), size), is_stable=False), jnp.full(lanes, size))

    def fill(chunk: Array, plan: Plan) -> Plan:
        rows = lax.dynamic_slice_in_dim(queue, chunk * lanes, lanes)
        return put(plan, rows, plan_rows(rows, take(events, rows)))

    return lax.fori_loop(0, -(-active.sum() // lanes), fill, old)
