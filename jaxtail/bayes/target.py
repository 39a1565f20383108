"""The log posterior in the sampler's coordinates. The likelihood is asked for and taken in, so any loop can serve."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.bayes.adjustment import Adjustment
from jaxtail.bayes.priors import Priors
from jaxtail.bayes.transport import Transport
from jaxtail.estimation.kernel import EvaluationPoint, completed
from jaxtail.likelihoods.base import Likelihood
from jaxtail.models.base import Model


class FixedPoints(NamedTuple):
    """They stay where they are, so that the chains sample one smooth density exactly."""

    salt: Any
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


class Probe(NamedTuple):
    prior: Place
    request: EvaluationPoint
    slopes: Any  # of the request's values, in the sampler's coordinates


class Detail(NamedTuple):
    probed: Any  # the values at which the likelihood was taken
    score: Any  # the rest are the likelihood's alone, in the sampler's coordinates
    information: Any
    noise: Any


def probe_at(target: Target, w: Array, replicates: Any = 1) -> Probe:
    model, _, points, priors, adjustment, transport = target
    free = np.array([list(model.entries).index(name) for name in priors.names])

    def before_data(w: Array) -> tuple[Any, Any]:
        z, log_jacobian = transport.apply(w)
        moved = model.to_vector().at[free].set(adjustment.apply(priors.values(z)))
        found = moved, priors.log_density(z) + log_jacobian
        return found, (*found, priors.values(z))

    (slopes, gradient), (moved, log_prior, values) = jax.jacfwd(before_data, has_aux=True)(w)
    request = EvaluationPoint(
        moved, jnp.ones(len(moved), float), points.salt, points.blocks, jnp.asarray(replicates, int)
    )
    return Probe(Place(w, log_prior, gradient, values), request, slopes)


def with_likelihood(target: Target, probe: Probe, answer: Any) -> tuple[Place, Detail]:
    (prior, request, slopes), weight, found = probe, target.adjustment.weight, completed(target.likelihood, answer)
    # A held parameter's derivative may not exist.
    moves = (slopes != 0).any(axis=1)
    score = jnp.where(moves, found.gradient, 0) @ slopes
    value, gradient = weight * found.value + prior.log_density, weight * score + prior.gradient
    valid = target.model.from_vector(request.values).is_valid() & jnp.isfinite(value) & jnp.isfinite(gradient).all()
    matrices = found.information, None if target.likelihood.is_exact else found.extra.noise[:, 1:, 1:]
    information, noise = jax.tree.map(lambda x: slopes.T @ jnp.where(moves[:, None] & moves, x, 0) @ slopes, matrices)
    place = prior._replace(log_density=jnp.where(valid, value, -jnp.inf), gradient=jnp.where(valid, gradient, 0))
    return place, Detail(request.values, score, information, noise)
