"""The three likelihoods that a posterior can rest on, each with its gradient in the parameters."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.integration.evaluate import make_schedule
from jaxtail.integration.plan import Plan, blank_plan, make_plan
from jaxtail.likelihoods.censored import evaluate
from jaxtail.likelihoods.censoring import CensoredRows, censor, starting_blocks
from jaxtail.likelihoods.maxima import Maxima, evaluate_maxima
from jaxtail.likelihoods.pairwise import Pairs, evaluate_pairs, find_pairs
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.trees import Pytree


class Likelihood(Pytree):
    def evaluate(self, model: Any, replicates: Array) -> Evaluation:
        """`extra` is each row's Monte Carlo covariance of the gradient, where there is any."""
        raise NotImplementedError


class Full(Likelihood):
    """The points stay fixed, so that NUTS samples one smooth density exactly."""

    rows: CensoredRows
    coords: Any
    plan: Plan
    blocks: Any
    seed: Any

    def evaluate(self, model: Model, replicates: Array) -> Evaluation:
        key, slopes, schedule = jax.random.key(self.seed), jnp.ones(len(model.params)), make_schedule(self.blocks)
        found = evaluate(key, model, slopes, self.coords, self.rows, self.plan, schedule, replicates)
        return found._replace(extra=found.extra.noise[:, 1:, 1:])


class Pairwise(Likelihood):
    rows: CensoredRows
    coords: Any
    pairs: Pairs

    def evaluate(self, model: Model, replicates: Array) -> Evaluation:
        slopes = jnp.ones(len(model.params))
        return evaluate_pairs(model, slopes, self.coords, self.rows, self.pairs)._replace(extra=None)


class OfMaxima(Likelihood):
    data: Maxima

    def evaluate(self, model: Any, replicates: Array) -> Evaluation:
        return evaluate_maxima(model, jnp.ones(len(model.params)), self.data)._replace(extra=None)


def censored_likelihood(
    u: Array,
    coords: Array | None,
    threshold: Array,
    cutoff: Array | None,
    seed: Array,
    censoring: str,
    bound_ties: bool,
) -> Likelihood:
    rows = censor(u, threshold, censoring, bound_ties and cutoff is None)
    if cutoff is not None:
        return Pairwise(rows, coords, find_pairs(rows, coords, threshold, cutoff))
    return Full(rows, coords, blank_plan(rows.events), starting_blocks(rows.counts), seed)


def tuned_to(likelihood: Full, model: Model) -> Full:
    rows = likelihood.rows
    return replace(likelihood, plan=make_plan(model, likelihood.coords, rows.events, rows.counts > 0, likelihood.plan))
