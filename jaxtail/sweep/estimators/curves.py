"""A pair's tail dependence against the level: a model's own, a fit's, and the empirical one."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.diagnostics.exceedances import pair_measures
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.models.pair_law import bivariate_normal_cdf
from jaxtail.models.tail_summaries import chi, chi_u, eta, pair_summaries
from jaxtail.numerics.line_search import best_in
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import EstimatorSection
from jaxtail.sweep.section import Positive, Probabilities, Probability
from jaxtail.sweep.stage import Recipe, Stage, State

_MEASURES = ("chi_u", "chi_coles", "chi_bar_u")
_POINTS = 2048


def _named(*suffixes: str) -> list[str]:
    return [name + suffix for suffix in suffixes for name in _MEASURES]


def _summaries(conditional: Array, levels: Array, suffix: str) -> State:
    return {name + suffix: values for name, values in pair_summaries(conditional, levels).items()}


def _pair(distance: float) -> np.ndarray:
    return np.array([[0.0, 0.0], [distance, 0.0]])


def _gaussian_chi_u(rho: Array, levels: Array) -> Array:
    z = jax.scipy.special.ndtri(1 - levels)
    return bivariate_normal_cdf(z, z, rho) / (1 - levels)


class ModelCurves(Stage):
    model: Model
    coords: Any
    levels: Any
    match: Any

    def __call__(self, key: Array, state: State) -> State:
        model, coords, levels = self.model, self.coords, self.levels
        conditional = chi_u(model, jnp.append(levels, self.match), coords, points=4 * _POINTS)
        rho = best_in(lambda rho: -jnp.abs(_gaussian_chi_u(rho, self.match[None])[0] - conditional[-1]), -0.99, 0.999)
        rate = eta(model, coords)
        limits = {"chi": chi(model, coords), "eta": rate, "chi_bar": 2 * rate - 1}
        gaussian = _summaries(_gaussian_chi_u(rho, levels), levels, "_gaussian")
        return _summaries(conditional[:-1], levels, "") | gaussian | limits


class Curves(EstimatorSection):
    """The model's own curves and limits, and those of the Gaussian copula that agrees with it at `match`."""

    levels: Probabilities
    distance: Positive = 0.5
    match: Probability = 0.95

    def recipe(self, world: World) -> Recipe:
        levels = np.array(self.levels)
        stage = ModelCurves(world.truth, _pair(self.distance), levels, self.match)
        outputs = [*_named("", "_gaussian"), "chi", "eta", "chi_bar"]
        return Recipe((stage,), outputs, 2e-3 * len(levels), fits=0, known={"u": levels})


class FittedCurves(Stage):
    """The empirical curves are those of a fresh pair, as the sites need not have one at this distance."""

    model: Model
    truth: Model
    coords: Any
    levels: Any
    rows: int = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        fitted = self.model.replace(**{name: state[name] for name in self.model.entries if name in state})
        for model, suffix in (fitted, ""), (self.truth, "_true"):
            state = state | _summaries(chi_u(model, self.levels, self.coords, points=_POINTS), self.levels, suffix)
        u = rank_transform(sample(key, self.truth, self.rows, self.coords))
        counted = lax.map(lambda level: pair_measures(u, level), self.levels)
        empirical = (counted[name][:, 0, 1] for name in ("chi_u", "chi", "chi_bar"))
        return state | dict(zip(_named("_empirical"), empirical, strict=True))


def with_fitted_curves(recipe: Recipe, world: World, model: Model, levels: list[float], distance: float) -> Recipe:
    stage = FittedCurves(model, world.truth, _pair(distance), np.array(levels), world.design.rows)
    return recipe._replace(
        stages=(*recipe.stages, stage),
        outputs=[*recipe.outputs, *_named("", "_true", "_empirical")],
        known={**recipe.known, "u": np.array(levels)},
    )
