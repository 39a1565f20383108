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


class PosteriorPoint(NamedTuple):
    """A point `w` in the sampler's coordinates, with the log density there and its gradient."""

    w: Any
    log_density: Any
    gradient: Any
    values: Any  # of the free parameters


class PendingPoint(NamedTuple):
    """A point at which the prior is known, and the likelihood is still to be evaluated."""

    prior: PosteriorPoint
    request: EvaluationPoint
    jacobian: Any  # of the request's values, in the sampler's coordinates


class LikelihoodTerms(NamedTuple):
    """The likelihood's own part at a point. Its derivatives are in the sampler's coordinates."""

    values: Any  # of all the parameters, as the likelihood was given them
    score: Any
    information: Any
    noise: Any


def prior_at(target: Target, w: Array, replicates: Any = 1) -> PendingPoint:
    """The log prior at `w`, with the transport's Jacobian, and the parameters at which the likelihood is needed."""
    model = target.model
    priors = target.priors
    free = np.array([list(model.entries).index(name) for name in priors.names])

    def before_data(w: Array) -> tuple[Any, Any]:
        z, log_jacobian = target.transport.apply(w)
        values = priors.values(z)
        adjusted = model.to_vector().at[free].set(target.adjustment.apply(values))
        log_prior = priors.log_density(z) + log_jacobian
        return (adjusted, log_prior), (adjusted, log_prior, values)

    (jacobian, gradient), (adjusted, log_prior, values) = jax.jacfwd(before_data, has_aux=True)(w)
    request = EvaluationPoint(
        values=adjusted,
        slopes=jnp.ones(len(adjusted), float),
        salt=target.points.salt,
        blocks=target.points.blocks,
        replicates=jnp.asarray(replicates, int),
    )
    return PendingPoint(PosteriorPoint(w, log_prior, gradient, values), request, jacobian)


def with_likelihood(target: Target, pending: PendingPoint, answer: Any) -> tuple[PosteriorPoint, LikelihoodTerms]:
    """Complete the point: log posterior = log prior + weight × log-likelihood. Where that is invalid it is −inf."""
    prior, request, jacobian = pending
    weight = target.adjustment.weight
    found = completed(target.likelihood, answer)
    # A held parameter's derivative may not exist.
    moves = (jacobian != 0).any(axis=1)

    def in_samplers_coordinates(matrix: Array) -> Array:
        return jacobian.T @ jnp.where(moves[:, None] & moves, matrix, 0) @ jacobian

    score = jnp.where(moves, found.gradient, 0) @ jacobian
    log_density = weight * found.value + prior.log_density
    gradient = weight * score + prior.gradient
    is_finite = jnp.isfinite(log_density) & jnp.isfinite(gradient).all()
    is_valid = target.model.from_vector(request.values).is_valid() & is_finite
    point = prior._replace(
        log_density=jnp.where(is_valid, log_density, -jnp.inf), gradient=jnp.where(is_valid, gradient, 0)
    )
    noise = None if target.likelihood.is_exact else in_samplers_coordinates(found.extra.noise[:, 1:, 1:])
    return point, LikelihoodTerms(request.values, score, in_samplers_coordinates(found.information), noise)
