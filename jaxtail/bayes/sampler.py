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

from jaxtail.bayes.target import Place, Probe, Target, probe_at, with_likelihood
from jaxtail.estimation.kernel import answer
from jaxtail.numerics import normal
from jaxtail.numerics.trees import select

# After a quarter of its orbit, a normal variable is independent of its start.
_QUARTER = np.pi / 2
_ACCEPTANCE, _FIRST_ANGLE, _MOST_STEPS, _DIVERGENT = 0.8, 0.8, 64, 1000.0
_DEGREES, _DRAWS_A_JUMP = 4, 4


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
    place: Place
    stats: Stats
    probe: Probe  # where the likelihood is wanted next
    momentum: Array
    left: Array  # steps of the move; at 0 the probe is the jump's


def _energy(place: Place, momentum: Array) -> Array:
    return momentum @ momentum / 2 - place.log_density


def _kicked(place: Place, momentum: Array, angle: Array) -> Array:
    return momentum + angle / 2 * (place.gradient + place.w)


def _log_weight(place: Place) -> Array:
    """The target over the multivariate t from which jumps come."""
    return place.log_density + (_DEGREES + len(place.w)) / 2 * jnp.log1p(place.w @ place.w / _DEGREES)


def init(target: Target, seed: Array, number: Array, place: Place, warmup: Array) -> Chain:
    """Its first step is a jump to where it already is."""
    key, zero, never = jax.random.fold_in(jax.random.key(seed), number), jnp.zeros((), float), jnp.array(False)
    count = jnp.zeros((), int)
    stats, probe = Stats(never, count, zero, zero, zero, never), probe_at(target, place.w)
    return Chain(key, -warmup - 1, count, zero + _FIRST_ANGLE, place, stats, probe, 0 * place.w, count)


def take_in(target: Target, chain: Chain, found: Any) -> tuple[Chain, Stats]:
    """The chain after the likelihood's answer to its probe. If its turn has advanced, its place is the last draw."""
    there, size, stats = with_likelihood(target, chain.probe, found)[0], len(chain.momentum), chain.stats
    key, own = jax.random.split(chain.key)
    uniforms = jax.random.uniform(own, (size + _DEGREES + 2,), minval=1e-17)
    normals, (chance, jitter) = normal.quantile_of_log(jnp.log(uniforms[:-2])), uniforms[-2:]

    is_jump, momentum = chain.left == 0, _kicked(there, chain.momentum, stats.step_size)
    loss = jnp.nan_to_num(_energy(there, momentum) - stats.energy, nan=jnp.inf)
    ends_move = ~is_jump & ((chain.left == 1) | (loss > _DIVERGENT))
    log_ratio = jnp.where(is_jump, _log_weight(there) - _log_weight(chain.place), -loss)
    is_taken = (is_jump | ends_move) & (jnp.log(chance) < log_ratio)
    place, acceptance = select(is_taken, there, chain.place), jnp.exp(jnp.minimum(-loss, 0))
    ended = stats._replace(diverging=loss > _DIVERGENT, acceptance_rate=acceptance)
    ended = select(is_taken, ended._replace(energy=stats.energy + loss), ended)
    stats = select(ends_move, ended, stats)._replace(jumped=is_jump & is_taken)

    adapts = ends_move & (chain.turn < 0)
    angle = chain.angle * jnp.exp(adapts * 1.5 * (acceptance - _ACCEPTANCE) / (chain.adapted + 3) ** 0.6)
    angle = jnp.clip(angle, _QUARTER / _MOST_STEPS, _QUARTER)

    jumps_next = ends_move & ((stats.n_steps > 1) | (chain.turn % _DRAWS_A_JUMP == 0))
    ends_draw = is_jump | (ends_move & ~jumps_next)
    steps, fresh = jnp.round(_QUARTER / angle).astype(int), normals[:size]
    # Going a little past the quarter makes up for the moves that are refused.
    begun = stats._replace(n_steps=steps, step_size=angle * (1 + jitter / 5), energy=_energy(place, fresh))
    start, momentum, onward = select(ends_draw, (place, fresh, begun), (there, momentum, stats))
    momentum, cosine, sine = (
        _kicked(start, momentum, onward.step_size),
        *(f(onward.step_size) for f in (jnp.cos, jnp.sin)),
    )
    w = jnp.where(jumps_next, fresh / jnp.sqrt(jnp.mean(normals[size:] ** 2)), cosine * start.w + sine * momentum)
    left = jnp.where(ends_draw, steps, jnp.where(ends_move, 0, chain.left - 1))
    counts = chain.turn + ends_draw, chain.adapted + adapts
    moved = Chain(key, *counts, angle, place, onward, probe_at(target, w), cosine * momentum - sine * start.w, left)
    return moved, stats


def step(target: Target, chain: Chain) -> tuple[Chain, Stats]:
    return take_in(target, chain, answer(target.likelihood, target.model, target.points.plan, chain.probe.request))
