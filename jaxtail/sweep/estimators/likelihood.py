"""Fits by censored or pairwise likelihood, with tests of the dependence class."""

import math
from dataclasses import field
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from pydantic import Field

from jaxtail.errors import speaking_of_flags
from jaxtail.estimation.fitting import fit_sample
from jaxtail.estimation.solution import Solution
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import LIKELIHOODS, likelihood_for
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter, margin_in, through_margin
from jaxtail.sweep.estimators.curves import with_fitted_curves
from jaxtail.sweep.section import Positive, Probabilities, Probability
from jaxtail.sweep.stage import Recipe, Stage, State

_REJECTIONS = [f"reject_{null}{test}" for test in ("", "_wald", "_hessian") for null in ("dependence", "independence")]


def _class_tests(solution: Solution, free: int, level: Array) -> State:
    """The rule of `dependence_test`, on the fit's own coarse profile; then Wald's test alone, by each error."""
    transition = solution.model.transition
    assert transition is not None
    name, sign, critical = transition.name, 1 if transition.dependent_above else -1, ndtri(1 - level)
    gap, se, naive = sign * (solution.params[name] - transition.divide), solution.se[name], solution.hessian_se[name]
    inflation = jnp.maximum(jnp.where(jnp.isnan(se), solution.effective_parameters / free, (se / naive) ** 2), 1)

    def best_across(points: Any) -> Array:
        side = sign * (solution.model.named(points.values)[name] - transition.divide)
        return jnp.where(side * gap <= 0, points.loglik, -jnp.inf).max()

    across = jnp.maximum(best_across(solution.profile), best_across(solution.rivals))
    by_profile = 2 * (solution.loglik - across) / inflation > critical**2
    wald, hessian = (jnp.where(jnp.isnan(error), by_profile, jnp.abs(gap) > critical * error) for error in (se, naive))
    both = by_profile & (wald | (solution.params[name] <= transition.regular_above))
    rejections = [decided & side for decided in (both, wald, hessian) for side in (gap < 0, gap > 0)]
    return dict(zip(_REJECTIONS, rejections, strict=True))


class FitLikelihood(Stage):
    model: Model
    margin: Margin
    threshold: Any
    cutoff: Any
    precision: Any
    level: Any  # None for no tests
    likelihood: Any = field(metadata=STATIC)
    free: tuple[str, ...] = field(metadata=STATIC)
    censoring: str = field(metadata=STATIC)
    has_noise: bool = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        model, threshold = self.model, None if self.likelihood.is_for_maxima else self.threshold
        u = through_margin(self.margin, state["u"], threshold, self.has_noise)
        sample, free = Sample(u, state["coords"], self.threshold, self.cutoff), np.isin(list(model.entries), self.free)
        solution = fit_sample(key, self.likelihood, sample, self.censoring, self.margin, model, free, self.precision)
        if solution.rank_covariance is not None:
            solution = solution._replace(se=model.named(jnp.sqrt(jnp.diag(solution.rank_covariance))))
        found = {"status": solution.status, "loglik": solution.loglik}
        for name in self.free:
            found |= {name: solution.params[name], f"{name}_se": solution.se[name]}
        return found if self.level is None else found | _class_tests(solution, len(self.free), self.level)


class ByLikelihood(Fitter):
    """Given `levels`, it also gives the fitted, true and empirical curves of a pair at `distance`."""

    threshold: Probability = 0.95
    censoring: Literal["partial", "joint"] = "partial"
    margins: str = "rank"
    cutoff: Positive | None = None
    precision: float = Field(1.0, ge=0.01, le=1000)
    level: float = Field(0.05, gt=0, lt=0.5)
    levels: Probabilities | None = None
    distance: Positive = 0.5

    def recipe(self, world: World) -> Recipe:
        model, rows, sites = self.template(world), world.design.rows, world.design.count
        with speaking_of_flags(False):  # A config's keys are spelled as arguments are.
            LIKELIHOODS[self.name].check(model, sites, self.censoring, self.cutoff)
        kind, free = likelihood_for(self.name, model), self.free(model)
        tested = model.transition is not None and model.transition.name in free
        numbers = self.threshold, self.cutoff or math.inf, self.precision, self.level if tested else None
        constants = kind, tuple(free), self.censoring, world.design.noise is not None
        stage = FitLikelihood(model, margin_in(world, self.margins, kind.is_for_maxima), *numbers, *constants)
        outputs = [*free, *(f"{name}_se" for name in free), "loglik", *_REJECTIONS * tested]
        each = 2e-4 * (1 - self.threshold) * (sites if kind.is_composite else sites**0.7)
        work = rows * sites * (5e-7 * sites if kind.is_for_maxima else each)
        recipe = Recipe((world.simulation, stage), outputs, 0.02 + work, known=world.with_truth(model))
        return with_fitted_curves(recipe, world, model, self.levels, self.distance) if self.levels else recipe
