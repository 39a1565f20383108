"""Many staged searches at once: each lane makes one evaluation a step, and takes the next search when its own ends."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.estimation.problem import Problem
from jaxtail.estimation.staged_search import (
    Search,
    absorb,
    begin,
    end_stage,
    evaluate,
    is_running,
    start_optimiser,
    tune_plan,
)
from jaxtail.numerics.optimise import OptimiserState
from jaxtail.numerics.trees import put, select, take


class Lane(NamedTuple):
    search: Search
    optimiser: OptimiserState


def init(problem: Problem) -> Lane:
    search = begin(problem, problem.likelihood._plan(None))
    return Lane(search, start_optimiser(problem, search))


def step(problem: Problem, lane: Lane, is_wanted: Array | bool = True) -> Lane:
    """One evaluation. A lane that has ended, or is not wanted, stays as it is and integrates nothing."""
    moves = is_running(lane.search) & is_wanted
    search = tune_plan(problem, lane.search, moves & (lane.optimiser.best.evaluations == 0))
    found = evaluate(problem, search._replace(blocks=search.blocks * moves), lane.optimiser)
    optimiser, goes_on = absorb(problem, search, lane.optimiser, found)
    next_search, next_optimiser = end_stage(problem, search, optimiser)
    moved = select(goes_on, Lane(search, optimiser), Lane(next_search, next_optimiser))
    return select(moves, moved, lane)


class SearchQueue(NamedTuple):
    searches: Search  # one for each problem
    lanes: Lane
    held: Array  # the number of each lane's problem, which is past the last once none is left
    steps: Array
    useful: Array  # the lane-steps that advanced a search

    @property
    def useful_share(self) -> Array:
        return self.useful / (self.steps * len(self.held))


def in_lock_step(problems: Problem, lanes: int) -> SearchQueue:
    """`problems` has a batch along the first axis of every leaf."""
    count = len(problems.is_valid)
    firsts = jax.vmap(init)(problems)

    def turn(queue: SearchQueue) -> SearchQueue:
        is_busy = queue.held < count
        moved = jax.vmap(step)(take(problems, jnp.minimum(queue.held, count - 1)), queue.lanes, is_busy)
        has_ended = is_busy & ~is_running(moved.search)
        searches = put(queue.searches, jnp.where(has_ended, queue.held, count), moved.search)
        held = jnp.where(has_ended, queue.held.max() + jnp.cumsum(has_ended), queue.held)
        refilled = jax.vmap(select)(has_ended, take(firsts, jnp.minimum(held, count - 1)), moved)
        return SearchQueue(searches, refilled, held, queue.steps + 1, queue.useful + is_busy.sum())

    held = jnp.arange(min(lanes, count))
    zero = jnp.zeros((), int)
    queue = SearchQueue(firsts.search, take(firsts, held), held, steps=zero, useful=zero)
    return lax.while_loop(lambda queue: queue.held.min() < count, turn, queue)


def batched_in_lock_step(one_search: Any, lanes: int) -> Any:
    """`one_search`, which takes a problem, with this as its rule under vmap."""
    searched = jax.custom_batching.custom_vmap(one_search)

    @searched.def_vmap
    def _(size: int, batched: list[Any], problem: Problem) -> tuple[Search, Any]:
        problems = jax.tree.map(lambda leaf, has: leaf if has else lax.broadcast(leaf, (size,)), problem, batched[0])
        searches = in_lock_step(problems, lanes).searches
        return searches, jax.tree.map(lambda _: True, searches)

    return searched
