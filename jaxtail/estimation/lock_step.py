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
    fresh_climb,
    is_running,
    place_points,
)
from jaxtail.numerics.optimise import Climb
from jaxtail.numerics.trees import put, select, take


class Lane(NamedTuple):
    search: Search
    climb: Climb


def init(problem: Problem) -> Lane:
    return Lane(search := begin(problem), fresh_climb(problem, search))


def step(problem: Problem, lane: Lane, is_wanted: Array | bool = True) -> Lane:
    """One evaluation. A lane that has ended, or is not wanted, stays as it is and integrates nothing."""
    (search, climb), moves = lane, is_running(lane.search) & is_wanted
    search = place_points(problem, search, moves & (climb.best.evaluations == 0))
    found = evaluate(problem, search._replace(blocks=search.blocks * moves), climb)
    climb, goes_on = absorb(problem, search, climb, found)
    return select(moves, select(goes_on, Lane(search, climb), Lane(*end_stage(problem, search, climb))), lane)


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
    count, firsts = len(problems.is_valid), jax.vmap(init)(problems)

    def turn(pool: SearchQueue) -> SearchQueue:
        is_busy = pool.held < count
        moved = jax.vmap(step)(take(problems, jnp.minimum(pool.held, count - 1)), pool.lanes, is_busy)
        has_ended = is_busy & ~is_running(moved.search)
        searches = put(pool.searches, jnp.where(has_ended, pool.held, count), moved.search)
        held = jnp.where(has_ended, pool.held.max() + jnp.cumsum(has_ended), pool.held)
        refilled = jax.vmap(select)(has_ended, take(firsts, jnp.minimum(held, count - 1)), moved)
        return SearchQueue(searches, refilled, held, pool.steps + 1, pool.useful + is_busy.sum())

    held, zero = jnp.arange(min(lanes, count)), jnp.zeros((), int)
    pool = SearchQueue(firsts.search, take(firsts, held), held, zero, zero)
    return lax.while_loop(lambda pool: pool.held.min() < count, turn, pool)


def batched_in_lock_step(one_search: Any, lanes: int) -> Any:
    """`one_search`, which takes a problem, with this as its rule under vmap."""
    searched = jax.custom_batching.custom_vmap(one_search)

    @searched.def_vmap
    def _(size: int, batched: list[Any], problem: Problem) -> tuple[Search, Any]:
        problems = jax.tree.map(lambda leaf, has: leaf if has else lax.broadcast(leaf, (size,)), problem, batched[0])
        searches = in_lock_step(problems, lanes).searches
        return searches, jax.tree.map(lambda _: True, searches)

    return searched
