"""The log posterior in the sampler's coordinates, and one step of NUTS on it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from jaxtail.bayes.adjustment import Adjustment
from jaxtail.bayes.priors import Priors
from jaxtail.bayes.transport import Transport
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Likelihood, Rule
from jaxtail.models.base import Model

_ACCEPTANCE, _DEEPEST, _FIRST_STEP = 0.8, 7, 0.6


class FixedPoints(NamedTuple):
    """They stay where they are, so that NUTS samples one smooth density exactly."""

    seed: Any
    plan: Any
    blocks: Any


class Target(NamedTuple):
    model: Model  # holds the fixed parameters
    likelihood: Likelihood
    points: FixedPoints
    priors: Priors
    adjustment: Adjustment
    transport: Transport


class Place(NamedTuple):
    w: Any
    log_density: Any
    gradient: Any
    values: Any  # of the free parameters


class Detail(NamedTuple):
    probed: Model  # where the likelihood was taken
    score: Any  # the rest are the likelihood's alone, in the sampler's coordinates
    information: Any
    noise: Any


def evaluate_target(target: Target, w: Array, replicates: Array) -> tuple[Place, Detail]:
    model, likelihood, points, priors, adjustment, transport = target
    free = np.array([list(model.entries).index(name) for name in priors.names])

    def before_data(w: Array) -> tuple[Any, Any]:
        z, log_jacobian = transport.apply(w)
        found = adjustment.apply(priors.values(z)), priors.log_density(z) + log_jacobian
        return found, (*found, priors.values(z))

    (slopes, prior_gradient), (moved, log_prior, values) = jax.jacfwd(before_data, has_aux=True)(w)
    probed = model.from_vector(model.to_vector().at[free].set(moved))
    rule = Rule(jax.random.key(points.seed), points.plan, make_schedule(points.blocks), replicates)
    found = likelihood.evaluate(probed, jnp.ones(len(model.entries)), rule)
    found = found._replace(extra=None if likelihood.is_exact else found.extra.noise[:, 1:, 1:])
    value = adjustment.weight * found.value + log_prior
    gradient = adjustment.weight * found.gradient[free] @ slopes + prior_gradient
    valid = probed.is_valid() & jnp.isfinite(value) & jnp.isfinite(gradient).all()
    information, noise = jax.tree.map(lambda x: slopes.T @ x[..., free, :][..., free] @ slopes, found[2:])
    place = Place(w, jnp.where(valid, value, -jnp.inf), jnp.where(valid, gradient, 0), values)
    return place, Detail(probed, found.gradient[free] @ slopes, information, noise)


class Move(NamedTuple):
    w: Any
    log_density: Any
    gradient: Any
    tuning: Any
    diverging: Any
    n_steps: Any
    step_size: Any
    acceptance_rate: Any
    energy: Any


def first_tuning() -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf), dual_averaging()[0](np.log(2 * _FIRST_STEP)))


def nuts_step(target: Target, seed: Array, place: Place, tuning: Any, warming: Array) -> tuple[Move, Array]:
    """The transport stands in for a mass matrix, so only the step size adapts. Also gives the new values."""

    @jax.custom_jvp
    def potential(w: Array) -> Array:
        return -evaluate_target(target, w, jnp.ones((), int))[0].log_density

    @potential.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        there = evaluate_target(target, primals[0], jnp.ones((), int))[0]
        return -there.log_density, -there.gradient @ tangents[0]

    latest, averaged, _, count, _ = tuning
    size = jnp.where(count == 0, _FIRST_STEP, jnp.exp(jnp.where(warming, latest, averaged)))
    start, advance = hmc(potential, algo="NUTS")
    fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": _DEEPEST}
    here = ParamInfo(place.w, -place.log_density, -place.gradient)
    state = advance(start(here, 0, step_size=size, rng_key=jax.random.key(seed), **fixed))
    tuned = dual_averaging()[1](_ACCEPTANCE - state.accept_prob, tuning)
    tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old).astype(old.dtype), tuned, tuning)
    there = state.z, -state.potential_energy, -state.z_grad
    move = Move(*there, tuning, state.diverging, state.num_steps, size, state.accept_prob, state.energy)
    return move, target.priors.values(target.transport.apply(state.z)[0])
