"""All rows' log integrals, each with its own number of points, in bounded memory.

Every loop has a run-time length, so neither the precision nor the number of active rows recompiles.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.integration.by_row import ByRow
from jaxtail.integration.integrand import Events
from jaxtail.integration.mixing import KernelModel, Mixing
from jaxtail.integration.plan import MAX_LANES, Plan, lane_count
from jaxtail.integration.row import integrate_row
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.precision import exact_products
from jaxtail.numerics.sobol import MAX_BLOCKS, digital_shifts
from jaxtail.numerics.trees import put, take

_STEEP_ROWS = 5
_STEEPEST = 1.5
_ALWAYS_ALLOWED = 10.0


class Share(NamedTuple):
    """One of so many `parts` of the work. Rows stay in the same company, so no result depends on that number."""

    number: Any = 0
    parts: Any = 1

    def has(self, chunk: Array) -> Array:
        return chunk % self.parts == self.number

    def rotated(self, turns: Array) -> "Share":
        """Another's part. The first has the heaviest row, so over many integrals the cores take turns at it."""
        return Share((self.number + turns) % self.parts, self.parts)

    def of_runs(self, active: Array) -> Array:
        return active & self.has((jnp.cumsum(active) - 1) // MAX_LANES)


WHOLE = Share()


class Schedule(NamedTuple):
    """Rows from the most points to the fewest. A heavy row is spread over all the lanes."""

    queue: Array
    blocks: Array
    heavy: Array
    active: Array
    share: Share


def whole_blocks(wanted_blocks: Array) -> Array:
    """Each row's blocks rounded up to a power of two, as Sobol points need."""
    xp = namespace(wanted_blocks)
    power = xp.ceil(xp.log2(xp.clip(wanted_blocks, 1, MAX_BLOCKS)) - 1e-9).astype(int)
    return xp.where(wanted_blocks > 0, 1 << power, 0)


def _most_first(blocks: Array) -> Array:
    """A stable argsort. XLA sorts plain integers several times as fast as pairs."""
    return lax.sort((MAX_BLOCKS - blocks) << 32 | jnp.arange(len(blocks)), is_stable=False) & 0xFFFFFFFF


def make_schedule(wanted_blocks: Array, share: Share = WHOLE) -> Schedule:
    """Rows with no blocks are skipped."""
    blocks = whole_blocks(jnp.asarray(wanted_blocks))
    queue = jnp.concatenate([_most_first(blocks), jnp.full(MAX_LANES, len(blocks))])
    # Every lane of a heavy row factorises its matrix, so rows that can fill the lanes together do that instead.
    common = blocks.at[queue[MAX_LANES - 1]].get(mode="fill", fill_value=0)
    return Schedule(queue, blocks, ((blocks >= MAX_LANES) & (blocks > common)).sum(), (blocks > 0).sum(), share)


class Integrals(NamedTuple):
    values: Array
    scores: Any  # shaped like the model, with a derivative a row in each leaf
    by_levels: Any  # (rows, sites)


def _own_scale(mixing: Mixing, levels: Array) -> tuple[Array, Array]:
    """x and its log density. Flattened, a few sites still fill the processor's vectors."""
    x = mixing.quantile(levels.ravel())
    return x.reshape(levels.shape), mixing.log_pdf(x).reshape(levels.shape)


def _flattened(tree: Any) -> Array:
    """All but the first axis of every leaf, side by side."""
    return jnp.hstack([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(tree)])


def _along(gradients: Array, tangents: Array) -> Array:
    """(parameters, lanes). One parameter at a time, since a thin product of matrices is slow."""
    return lax.map(lambda tangent: gradients @ tangent, tangents)


class _LaneRows(NamedTuple):
    """The rows that are evaluated side by side. Their sites are in the plan's order."""

    rows: Array
    event: Events
    plan: Plan
    shifts: Array
    first_blocks: Array


# From some lanes, and the number of blocks in each, to their integrals. Scores are flat, and sites in the lanes' order.
_OfLanes = Callable[[_LaneRows, Array], Integrals]


def _with_one_model(model: KernelModel, coords: Array | None, with_gradient: bool) -> _OfLanes:
    flat, rebuild = ravel_pytree(model)

    def shared(values: Array) -> tuple[Mixing, Array]:
        moved = rebuild(values)
        return moved.mixing(), moved.correlation.matrix(coords)

    # A last direction moves the levels alone.
    directions = jnp.eye(len(flat) + 1)
    (mixing, correlation), (mixing_slopes, correlation_slopes) = jax.vmap(
        lambda direction: jax.jvp(shared, (flat,), (direction[:-1],)), out_axes=(None, 0)
    )(directions)
    shared_slopes = _flattened((mixing_slopes, correlation_slopes))[:-1]

    def of_lanes(lanes: _LaneRows, blocks: Array) -> Integrals:
        event = lanes.event

        def moved(slope: Mixing, step: Array) -> Any:
            return jax.jvp(_own_scale, (mixing, event.levels), (slope, jnp.full_like(event.levels, step)))

        (x, log_pdf), (x_slopes, pdf_slopes) = jax.vmap(moved, out_axes=(None, 0))(mixing_slopes, directions[-1])
        values, gradients = jax.vmap(partial(integrate_row, mixing, correlation, blocks, with_gradient))(
            event, x, lanes.plan, lanes.shifts, lanes.first_blocks
        )
        values -= jnp.where(event.exact, log_pdf, 0).sum(axis=1)
        if not with_gradient:
            return Integrals(values, None, None)
        by_site = gradients[2] * x_slopes - jnp.where(event.exact, pdf_slopes, 0)
        scores = by_site[:-1].sum(axis=2) + _along(_flattened(gradients[:2]), shared_slopes)
        return Integrals(values, scores.T, by_site[-1])

    return of_lanes


def _with_own_models(models: ByRow, coords: Array | None, with_gradient: bool) -> _OfLanes:
    """Each lane works out its row's margin and correlations, and takes its gradient back through them."""

    def of_lane(lane: _LaneRows, blocks: Array) -> Integrals:
        event = lane.event

        def parts(own: ByRow, levels: Array) -> tuple[Mixing, Array, Array, Array]:
            model = own.applied()
            mixing = model.mixing()
            x, log_pdf = _own_scale(mixing, levels)
            return mixing, model.correlation.matrix(coords), x, jnp.where(event.exact, log_pdf, 0).sum()

        (mixing, correlation, x, log_pdf), pull_back = jax.vjp(parts, models.of_row(lane.rows), event.levels)
        value, gradients = integrate_row(
            mixing, correlation, blocks, with_gradient, event, x, lane.plan, lane.shifts, lane.first_blocks
        )
        if not with_gradient:
            return Integrals(value - log_pdf, None, None)
        scores, by_levels = pull_back((*gradients, -jnp.ones(())))
        return Integrals(value - log_pdf, ravel_pytree(scores)[0], by_levels)

    return jax.vmap(of_lane, (0, None))


def _pooled(found: Array) -> Array:
    """The log of the lanes' mean integral and its derivatives, from the same for each lane."""
    top = found[:, 0].max()
    weights = jnp.exp(found[:, 0] - top)
    total = weights.sum()
    is_value = jnp.arange(found.shape[1]) == 0
    return jnp.where(is_value, top + jnp.log(total / len(found)), weights @ found / total)


@exact_products
def integrate(
    model: KernelModel | ByRow,
    coords: Array | None,
    events: Events,
    plan: Plan,
    schedule: Schedule,
    salt: Array,
    with_gradient: bool = True,
) -> Integrals:
    """Each active row's log integral and, if wanted, its derivatives. The other rows get 0.

    The points have the precision of the plan. `salt` chooses their shifts, which differ from row to row.
    """
    if isinstance(model, ByRow):
        flat, rebuild = ravel_pytree(model.of_row(0))
        of_lanes = _with_own_models(model, coords, with_gradient)
    else:
        flat, rebuild = ravel_pytree(model)
        of_lanes = _with_one_model(model, coords, with_gradient)
    (size, sites), lanes = events.levels.shape, lane_count(events)
    lane = jnp.arange(lanes)

    def fill(turn: Array, done: Array) -> Array:
        """`done` has a row's value and then its derivatives, since each array costs as much to compile."""
        chunk = schedule.share.number + turn * schedule.share.parts
        heavy = chunk < schedule.heavy
        rows = schedule.queue[jnp.where(heavy, chunk, schedule.heavy + (chunk - schedule.heavy) * lanes + lane)]
        blocks, own = schedule.blocks[rows[0]] // jnp.where(heavy, lanes, 1), take(plan, rows)
        event = take(events, (rows[:, None], own.order))
        new = of_lanes(
            _LaneRows(rows, event, own, digital_shifts(salt, rows, sites + 1), heavy * lane * blocks), blocks
        )
        if with_gradient:
            new = new._replace(by_levels=jnp.take_along_axis(new.by_levels, own.places, axis=1))
        found = _flattened(new)
        found = jnp.where(heavy, _pooled(found), found)
        return put(done, jnp.where(schedule.blocks[rows] > 0, rows, size), found)

    chunks = schedule.heavy - (schedule.heavy - schedule.active) // lanes
    turns = -((schedule.share.number - chunks) // schedule.share.parts)
    done = lax.fori_loop(0, turns, fill, jnp.zeros((size, 1 + with_gradient * (len(flat) + sites))))
    if not with_gradient:
        return Integrals(done[:, 0], None, None)
    return Integrals(done[:, 0], jax.vmap(rebuild)(done[:, 1:-sites]), done[:, -sites:])


def tamed(by_levels: Array, events: Events) -> Array:
    """The (rows, sites) derivatives in the levels, with no row's much steeper than the fifth steepest.

    Where a widespread storm's lowest values nearly tie, the density has a spike that holds almost no mass. Its slope
    would throw a sampler off course. Metropolis's rule keeps the draws exact whatever slope they follow.
    """
    by_hazards = jnp.where(events.exact, by_levels * (1 - events.levels), 0)
    steepness = jnp.linalg.norm(by_hazards, axis=1, keepdims=True)
    usual = lax.top_k(steepness[:, 0], min(_STEEP_ROWS, len(steepness)))[0][-1]
    return by_levels / (1 + (steepness / jnp.maximum(_STEEPEST * usual, _ALWAYS_ALLOWED)) ** 4) ** 0.25


@jax.custom_jvp
def log_integrals(
    model: KernelModel | ByRow,
    coords: Array | None,
    events: Events,
    plan: Plan,
    schedule: Schedule,
    salt: Array,
    is_tamed: Array,
) -> Array:
    """`integrate`, differentiable in forward and reverse mode in the model and the levels."""
    return integrate(model, coords, events, plan, schedule, salt, with_gradient=False).values


@partial(log_integrals.defjvp, symbolic_zeros=True)
def _tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    def moves(tangent: Any) -> bool:
        return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)

    if tangents[1] is not None and moves(tangents[1]):
        raise NotImplementedError("The censored kernel has no derivative in the sites' coordinates.")
    *inputs, is_tamed = primals
    values, scores, by_levels = integrate(*inputs)
    change = jnp.zeros_like(values)
    for score, tangent in zip(jax.tree.leaves(scores), jax.tree.leaves(tangents[0]), strict=True):
        change += (score * tangent).reshape(len(values), -1).sum(axis=1) if moves(tangent) else 0
    if moves(tangents[2].levels):
        by_levels = jnp.where(is_tamed, tamed(by_levels, primals[2]), by_levels)
        change += jnp.sum(by_levels * tangents[2].levels, axis=1)
    return values, change
