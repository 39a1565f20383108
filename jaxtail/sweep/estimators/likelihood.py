"""Fits by censored or pairwise likelihood, with tests of the dependence class."""

import math
from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from jaxtail.data.padding import pad_rows
from jaxtail.errors import InputError, speaking_of_flags
from jaxtail.estimation.driven_search import LikelihoodChoice, SearchInputs, drive
from jaxtail.estimation.fitting import fit_sample
from jaxtail.estimation.solution import Solution
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import likelihood_for, likelihood_named
from jaxtail.likelihoods.vecchia import checked_neighbours
from jaxtail.margins.base import Margin
from jaxtail.margins.transform import fit_and_transform
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.numerics.sobol import salt_of_words
from jaxtail.numerics.trees import STATIC
from jaxtail.runtime.programs import Program
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter, margin_in
from jaxtail.sweep.estimators.class_tests import REJECTIONS, fit_and_test, rejections
from jaxtail.sweep.estimators.curves import with_fitted_curves
from jaxtail.sweep.section import Positive, Probabilities, Probability
from jaxtail.sweep.stage import MOST_IF_BRIEF, InPython, Recipe, Searching, State

_FEWEST_ROWS = 2048


class FitLikelihood(Searching):
    model: Model
    margin: Margin
    threshold: Any
    cutoff: Any
    slots: Any
    precision: Any
    level: Any  # None for no tests
    likelihood: Any = field(metadata=STATIC)
    free: tuple[str, ...] = field(metadata=STATIC)
    censoring: str = field(metadata=STATIC)
    simulations: int = field(metadata=STATIC)
    has_units: bool = field(metadata=STATIC)

    def _fit(self, key: Array, values: Array, coords: Array | None) -> Solution:
        u, _ = fit_and_transform(self.margin, values, None if self.likelihood.is_for_maxima else self.threshold)
        data = Sample(u, coords, self.threshold, self.cutoff, slots=self.slots)
        search = self.margin, self.model, self._is_free, self.precision, self.lanes
        return fit_sample(key, self.likelihood, data, self.censoring, *search)

    @property
    def _is_free(self) -> np.ndarray:
        return np.isin(list(self.model.entries), self.free)

    def _in_units(self, u: Array) -> Array:
        return self.margin._stand_in(u, 0.0, self.likelihood.is_for_maxima)

    def __call__(self, key: Array, state: State) -> State:
        values, coords = state["u"] if self.has_units else self._in_units(state["u"]), state["coords"]
        fit, tests = partial(self._fit, coords=coords), State()
        if self.level is None:
            solution = fit(key, values)
        else:

            def simulate(key: Array, null: Model) -> Array:
                u = jnp.clip(sample(key, null, len(values), coords), 1e-16, 1 - 1e-16)
                return jnp.where(jnp.isnan(values), jnp.nan, self._in_units(u))

            solution, tests = fit_and_test(key, fit, values, simulate, len(self.free), self.level, self.simulations)
        return self._results(solution, tests)

    def _in_python(self) -> InPython | None:
        is_plain_search = not self.likelihood.is_for_maxima and (self.level is None or not self.simulations)
        return self._driven if is_plain_search and self.margin._runs_in_numpy else None

    def _driven(self, words: np.ndarray, state: State, on_compiled: Callable[[Program], None]) -> State:
        """With rows of padding, so that records of most lengths share their programs."""
        with np.errstate(all="ignore"):
            values = state["u"] if self.has_units else self._in_units(state["u"])
            u = pad_rows(np.asarray(self.margin.to_uniform(values, None)), _FEWEST_ROWS)
            data = Sample(u, state["coords"], self.threshold, self.cutoff, slots=self.slots)
            model = jax.tree.map(np.float64, self.model)
            inputs = SearchInputs(salt_of_words(words), data, model, self._is_free, self.precision, np.False_)
            choice = LikelihoodChoice(self.likelihood, self.censoring, model.singular_at_ties)
            solution = drive(inputs, choice, self.margin, MOST_IF_BRIEF, on_compiled=on_compiled)
            tests = State() if self.level is None else rejections(solution, len(self.free), self.level)
        return self._results(solution, tests)

    def _results(self, solution: Solution, tests: State) -> State:
        if solution.rank_covariance is not None:
            solution = solution._replace(se=self.model.named(jnp.sqrt(jnp.diag(solution.rank_covariance))))
        found = {"status": solution.status, "loglik": solution.loglik} | tests
        for name in self.free:
            found |= {name: solution.params[name], f"{name}_se": solution.se[name]}
        return found


class LikelihoodFits(Fitter):
    """Given `levels`, it also gives the fitted, true and empirical curves of a pair at `distance`."""

    threshold: Probability = 0.95
    censoring: Literal["partial", "joint"] = "partial"
    margins: str = "rank"  # as cells store it; `plan_study` gives the default
    cutoff: Positive | None = None
    neighbours: int | None = None
    precision: float = Field(1.0, ge=0.01, le=1000)
    level: float = Field(0.05, gt=0, lt=0.5)
    bootstrap: int | None = Field(None, ge=0, le=100_000)
    levels: Probabilities | None = None
    distance: Positive = 0.5

    def recipe(self, world: World) -> Recipe:
        model, rows, sites = self.template(world), world.design.rows, world.design.count
        with speaking_of_flags(False):  # A config's keys are spelled as arguments are.
            likelihood_named(self.name, model).check(model, sites, self.censoring, self.cutoff)
            neighbours = checked_neighbours(self.name, self.neighbours)
        kind, free = likelihood_for(self.name, model), self.free(model)
        tested = model.transition is not None and model.transition.name in free
        slots = neighbours and np.zeros(neighbours)
        numbers = self.threshold, self.cutoff or math.inf, slots, self.precision, self.level if tested else None
        fewest = math.floor(1 / self.level)  # No fewer could give a p-value under the level.
        if self.bootstrap and self.bootstrap < fewest:
            raise InputError(f"A test at the level {self.level} needs {fewest} replicates or more, or 0.")
        simulations = 2 * fewest * (sites == 2) if self.bootstrap is None else self.bootstrap
        constants: Any = kind, tuple(free), self.censoring, simulations, world.design.has_units
        stage = FitLikelihood(model, margin_in(world, self.margins, kind.is_for_maxima), *numbers, *constants)
        outputs = [*free, *(f"{name}_se" for name in free), "loglik", *REJECTIONS * tested]
        each = 1e-4 * (1 - self.threshold) * (sites if kind.is_composite else sites**0.7)
        work = rows * sites * (5e-7 * sites if kind.is_for_maxima else each)
        recipe = Recipe((world.simulation, stage), outputs, 0.02 + work, known=world.with_truth(model))
        recipe = recipe._replace(is_searched=not kind.is_for_maxima)
        return with_fitted_curves(recipe, world, model, self.levels, self.distance) if self.levels else recipe
