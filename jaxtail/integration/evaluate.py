"""All rows' log integrals, each with its own number of points, in bounded memory.

Every loop has a run-time length, so neither the precision nor the number of active rows recompiles.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxtail.integration.integrand import Events
from jaxtail.integration.mixing import KernelModel
from jaxtail.integration.plan import MAX_LANES, Plan, lane_count
from jaxtail.integration.row import integrate_row
from jaxtail.numerics.sobol import MAX_BLOCKS
from jaxtail.numerics.trees import put, take


class Share(NamedTuple):
    """One of so many `parts` of the work. Rows stay in the same company, so no result depends on that number."""

    number: Any = 0
    parts: Any = 1

    def has(self, chunk: Array) -> Array:
        return chunk % self.parts == self.number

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

    def computed(self, events: Events) -> Array:
        """Marks the active rows of the share."""
        place = jnp.arange(len(self.blocks))
        chunk = jnp.where(place < self.heavy, place, self.heavy + (place - self.heavy) // lane_count(events))
        return (
            jnp.zeros(len(place), bool).at[self.queue[: len(place)]].set(self.share.has(chunk) & (place < self.active))
        )


def whole_blocks(wanted_blocks: Array) -> Array:
    """Each row's blocks rounded up to a power of two, as Sobol points need."""
    power = jnp.ceil(jnp.log2(jnp.clip(wanted_blocks, 1, MAX_BLOCKS)) - 1e-9).astype(int)
    return jnp.where(wanted_blocks > 0, 1 << power, 0)


def make_schedule(wanted_blocks: Array, share: Share = WHOLE) -> Schedule:
    """Rows with no blocks are skipped."""
    blocks = whole_blocks(wanted_blocks)
    queue = jnp.concatenate([jnp.argsort(-blocks), jnp.full(MAX_LANES, len(blocks))])
    return Schedule(queue, blocks, (blocks >= MAX_LANES).sum(), (blocks > 0).sum(), share)


def random_shifts(key: Array, events: Events) -> Array:
    """Each row has its own digital shift, so that the rows' errors average out."""
    rows, sites = events.levels.shape
    return jax.random.bits(key, (rows, sites + 1), jnp.uint32)


class Integrals(NamedTuple):
    values: Array
    scores: Any  # shaped like the model, with a derivative a row in each leaf
    by_levels: Any  # (rows, sites)


def integrate(
    model: KernelModel,
    coords: Array | None,
    events: Events,
    plan: Plan,
    schedule: Schedule,
    shifts: Array,
    with_gradient: bool = True,
) -> Integrals:
    """Each active row's log integral and, if wanted, its derivatives. The other rows get 0."""
    flat, rebuild = ravel_pytree(model)

    def shared(values: Array) -> tuple[Any, Any]:
        moved = rebuild(values)
        return ((moved.mixing(), moved.correlation.matrix(coords)),) * 2

    jacobian, (mixing, correlation) = jax.jacfwd(shared, has_aux=True)(flat)
    lanes, size = lane_count(events), len(events.levels)
    lane = jnp.arange(lanes)

    def fill(turn: Array, done: Integrals) -> Integrals:
        chunk = schedule.share.number + turn * schedule.share.parts
        heavy = chunk < schedule.heavy
        rows = schedule.queue[jnp.where(heavy, chunk, schedule.heavy + (chunk - schedule.heavy) * lanes + lane)]
        blocks = schedule.blocks[rows[0]] // jnp.where(heavy, lanes, 1)
        values, gradients = jax.vmap(partial(integrate_row, mixing, correlation, blocks, with_gradient))(
            *take((events, plan, shifts), rows), heavy * lane * blocks
        )
        new = Integrals(values, None, None)
        if with_gradient:
            pairs = zip(jax.tree.leaves(gradients[:2]), jax.tree.leaves(jacobian), strict=True)
            scores = sum(g.reshape(lanes, -1) @ j.reshape(-1, len(flat)) for g, j in pairs)
            new = Integrals(values, scores, gradients[2])
        pooled = jax.tree.map(partial(jnp.matmul, jax.nn.softmax(values)), new)
        pooled = pooled._replace(values=jax.nn.logsumexp(values, b=1 / lanes))
        new = jax.tree.map(partial(jnp.where, heavy), pooled, new)
        return put(done, jnp.where(schedule.blocks[rows] > 0, rows, size), new)

    derivatives = (jnp.zeros((size, len(flat))), jnp.zeros_like(events.levels)) if with_gradient else (None, None)
    chunks = schedule.heavy - (schedule.heavy - schedule.active) // lanes
    turns = -((schedule.share.number - chunks) // schedule.share.parts)
    done = lax.fori_loop(0, turns, fill, Integrals(jnp.zeros(size), *derivatives))
    return done._replace(scores=jax.vmap(rebuild)(done.scores)) if with_gradient else done


@jax.custom_jvp
def log_integrals(
    model: KernelModel, coords: Array | None, events: Events, plan: Plan, schedule: Schedule, shifts: Array
) -> Array:
    """`integrate`, differentiable in forward and reverse mode in the model and the levels."""
    return integrate(model, coords, events, plan, schedule, shifts, with_gradient=False).values


@partial(log_integrals.defjvp, symbolic_zeros=True)
def _tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    def moves(tangent: Any) -> bool:
        return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)

    if tangents[1] is not None and moves(tangents[1]):
        raise NotImplementedError("The censored kernel has no derivative in the sites' coordinates.")
    values, scores, by_levels = integrate(*primals)
    change = jnp.zeros_like(values)
    for score, tangent in zip(jax.tree.leaves(scores), jax.tree.leaves(tangents[0]), strict=True):
        change += (score * tangent).reshape(len(values), -1).sum(axis=1) if moves(tangent) else 0
    if moves(tangents[2].levels):
        change += jnp.sum(by_levels * tangents[2].levels, axis=1)
    return values, change
