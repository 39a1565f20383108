"""One chain, as pure `init` and `step`. Each step takes one evaluation of the likelihood, so chains keep lock step.

A draw is a Hamiltonian move and then an independent jump, each with Metropolis's correction. The move is split
(Shahbaba et al. 2014): it follows the standard normal's orbit exactly, and is kicked by what the target adds to that.
Where one step makes a whole move, the target is nearly normal, and most draws do without the jump.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.bayes.target import PendingPoint, PosteriorPoint, Target, prior_at, with_likelihood
from jaxtail.estimation.kernel import answer
from jaxtail.numerics import normal
from jaxtail.numerics.trees import select

# After a quarter of its orbit, a normal variable is independent of its start.
_QUARTER = np.pi / 2
_ACCEPTANCE = 0.8
_FIRST_ANGLE = 0.8
_MOST_STEPS = 64
# A move that gains this much energy has diverged.
_DIVERGENT = 1000.0
# Of the multivariate t from which jumps come.
_DEGREES = 4
_DRAWS_A_JUMP = 4


class Stats(NamedTuple):
    diverging: Any
    n_steps: Any
    step_size: Any
    acceptance_rate: Any
    energy: Any
    jumped: Any


class Chain(NamedTuple):
    key: Array
    turn: Array  # the number of the draw in hand, which is negative during the warm-up
    adapted: Array  # how many moves have tuned the angle
    angle: Array
    current: PosteriorPoint  # the last point that was accepted
    stats: Stats
    pending: PendingPoint  # where the likelihood is wanted next
    momentum: Array
    left: Array  # steps of the move; at 0 the pending point is the jump's


def _energy(point: PosteriorPoint, momentum: Array) -> Array:
    """The Hamiltonian, |p|² / 2 − log π(w)."""
    return momentum @ momentum / 2 - point.log_density


def _kicked(point: PosteriorPoint, momentum: Array, angle: Array) -> Array:
    """Half a step under what the target adds to a standard normal: p + (angle / 2) (∇ log π(w) + w)."""
    return momentum + angle / 2 * (point.gradient + point.w)


def _log_weight(point: PosteriorPoint) -> Array:
    """The log of the target's density over that of the multivariate t from which jumps come."""
    return point.log_density + (_DEGREES + len(point.w)) / 2 * jnp.log1p(point.w @ point.w / _DEGREES)


def _adapted_angle(chain: Chain, acceptance: Array, adapts: Array) -> Array:
    """A Robbins–Monro step of the log angle, towards the wanted rate of acceptance."""
    angle = chain.angle * jnp.exp(adapts * 1.5 * (acceptance - _ACCEPTANCE) / (chain.adapted + 3) ** 0.6)
    return jnp.clip(angle, _QUARTER / _MOST_STEPS, _QUARTER)


def init(target: Target, seed: Array, number: Array, start: PosteriorPoint, warmup: Array) -> Chain:
    """A chain at `start`. Its first step is a jump to where it already is."""
    zero = jnp.zeros((), float)
    no_steps = jnp.zeros((), int)
    never = jnp.array(False)
    return Chain(
        key=jax.random.fold_in(jax.random.key(seed), number),
        turn=-warmup - 1,
        adapted=no_steps,
        angle=zero + _FIRST_ANGLE,
        current=start,
        stats=Stats(diverging=never, n_steps=no_steps, step_size=zero, acceptance_rate=zero, energy=zero, jumped=never),
        pending=prior_at(target, start.w),
        momentum=0 * start.w,
        left=no_steps,
    )


def take_in(target: Target, chain: Chain, found: Any) -> tuple[Chain, Stats]:
    """The chain after the likelihood at its pending point. If its turn has advanced, `current` is the last draw."""
    proposal, _ = with_likelihood(target, chain.pending, found)
    size = len(chain.momentum)
    key, own_key = jax.random.split(chain.key)
    uniforms = jax.random.uniform(own_key, (size + _DEGREES + 2,), minval=1e-17)
    normals = normal.quantile_of_log(jnp.log(uniforms[:-2]))
    chance, jitter = uniforms[-2:]

    # Accept or refuse the proposal, if it ends a move or is a jump.
    stats = chain.stats
    is_jump = chain.left == 0
    momentum = _kicked(proposal, chain.momentum, stats.step_size)
    energy_error = jnp.nan_to_num(_energy(proposal, momentum) - stats.energy, nan=jnp.inf)
    ends_move = ~is_jump & ((chain.left == 1) | (energy_error > _DIVERGENT))
    log_ratio = jnp.where(is_jump, _log_weight(proposal) - _log_weight(chain.current), -energy_error)
    is_accepted = (is_jump | ends_move) & (jnp.log(chance) < log_ratio)
    current = select(is_accepted, proposal, chain.current)
    acceptance = jnp.exp(jnp.minimum(-energy_error, 0))
    ended = stats._replace(diverging=energy_error > _DIVERGENT, acceptance_rate=acceptance)
    ended = select(is_accepted, ended._replace(energy=stats.energy + energy_error), ended)
    stats = select(ends_move, ended, stats)._replace(jumped=is_jump & is_accepted)
    adapts = ends_move & (chain.turn < 0)
    angle = _adapted_angle(chain, acceptance, adapts)

    # Next comes a jump, the first step of a new move, or another step of this one.
    jumps_next = ends_move & ((stats.n_steps > 1) | (chain.turn % _DRAWS_A_JUMP == 0))
    ends_draw = is_jump | (ends_move & ~jumps_next)
    steps = jnp.round(_QUARTER / angle).astype(int)
    fresh_momentum = normals[:size]
    # Going a little past the quarter makes up for the moves that are refused.
    begun = stats._replace(n_steps=steps, step_size=angle * (1 + jitter / 5), energy=_energy(current, fresh_momentum))
    start, momentum, next_stats = select(ends_draw, (current, fresh_momentum, begun), (proposal, momentum, stats))
    momentum = _kicked(start, momentum, next_stats.step_size)
    cosine = jnp.cos(next_stats.step_size)
    sine = jnp.sin(next_stats.step_size)
    student_draw = normals[:size] / jnp.sqrt(jnp.mean(normals[size:] ** 2))
    w = jnp.where(jumps_next, student_draw, cosine * start.w + sine * momentum)
    moved = Chain(
        key=key,
        turn=chain.turn + ends_draw,
        adapted=chain.adapted + adapts,
        angle=angle,
        current=current,
        stats=next_stats,
        pending=prior_at(target, w),
        momentum=cosine * momentum - sine * start.w,
        left=jnp.where(ends_draw, steps, jnp.where(ends_move, 0, chain.left - 1)),
    )
    return moved, stats


def step(target: Target, chain: Chain) -> tuple[Chain, Stats]:
    return take_in(target, chain, answer(target.likelihood, target.model, target.points.plan, chain.pending.request))
