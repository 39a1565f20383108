"""Fits by censored or pairwise likelihood, with tests of the dependence class."""

import math
from dataclasses import field
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from pydantic import Field

from jaxtail.errors import InputError
from jaxtail.estimation.direct_search import fit_maxima
from jaxtail.estimation.fitting import fit_censored
from jaxtail.estimation.solution import Solution
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.models.survival_tail import SurvivalTail
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter, Margins, is_ranked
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
    model: Any
    threshold: Any  # None for maxima
    cutoff: Any
    precision: Any
    level: Any  # None for no tests
    free: tuple[str, ...] = field(metadata=STATIC)
    ranked: bool = field(metadata=STATIC)
    censoring: Any = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        data = self.model, rank_transform(state["u"]) if self.ranked else state["u"], state["coords"]
        options = {"fixed": [name for name in self.model.params if name not in self.free], "cutoff": self.cutoff}
        if self.threshold is None:
            solution = fit_maxima(*data, **options)
            covariance = solution.rank_covariance if self.ranked else solution.covariance
            solution = solution._replace(se=self.model.named(jnp.sqrt(jnp.diag(covariance))))  # type: ignore[arg-type]
        else:
            options |= {"threshold": self.threshold, "censoring": self.censoring, "precision": self.precision}
            solution = fit_censored(key, *data, ranked=self.ranked, **options)
        found = {"status": solution.status, "loglik": solution.loglik}
        for name in self.free:
            found |= {name: solution.params[name], f"{name}_se": solution.se[name]}
        return found if self.level is None else found | _class_tests(solution, len(self.free), self.level)


class Likelihood(Fitter):
    """Given `levels`, it also gives the fitted, true and empirical curves of a pair at `distance`."""

    threshold: Probability = 0.95
    censoring: Literal["partial", "joint"] = "partial"
    margins: Margins = "rank"
    cutoff: Positive | None = None
    precision: float = Field(1.0, ge=0.01, le=1000)
    level: float = Field(0.05, gt=0, lt=0.5)
    levels: Probabilities | None = None
    distance: Positive = 0.5

    def _check(self, model: Model, world: World) -> None:
        sites, is_full = world.design.count, self.name == "censored"
        if isinstance(model, SurvivalTail) or (self.name == "maxima" and not isinstance(model, MaximaModel)):
            raise InputError(f"The {self.name} estimator cannot fit the {model.name} model.")
        if is_full and (self.cutoff or sites > (300 if isinstance(model, FieldModel) else 2)):
            raise InputError(f"A cut-off, or {model.name} at {sites} sites, needs the pairwise estimator.")
        if not is_full and self.censoring == "joint" and sites > 2:
            raise InputError("The pairwise likelihood of more than two sites needs partial censoring.")

    def recipe(self, world: World) -> Recipe:
        model, rows, sites = self.template(world), world.design.rows, world.design.count
        self._check(model, world)
        free, is_full, of_maxima = self.free(model), self.name == "censored", self.name == "maxima"
        tested = model.transition is not None and model.transition.name in free
        stage = FitLikelihood(
            model,
            None if of_maxima else self.threshold,
            None if is_full else np.float64(self.cutoff or math.inf),
            self.precision,
            self.level if tested else None,
            tuple(free),
            is_ranked(self.margins, world),
            self.censoring,
        )
        outputs = [*free, *(f"{name}_se" for name in free), "loglik", *_REJECTIONS * tested]
        exceedances = rows * (1 - self.threshold) * sites
        work = 5e-7 * rows * sites**2 if of_maxima else exceedances * (2e-4 * sites**0.7 if is_full else 2e-4 * sites)
        recipe = Recipe((world.simulation, stage), outputs, 0.02 + work, known=world.with_truth(model))
        return with_fitted_curves(recipe, world, model, self.levels, self.distance) if self.levels else recipe
