"""What follows from one extreme: a simulated field around it, and design levels at a neighbour."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from jaxtail.diagnostics.design_levels import design_quantiles
from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.prediction.conditional import conditional_sample
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import EstimatorSection
from jaxtail.sweep.section import Positive, Probabilities, Probability
from jaxtail.sweep.stage import Recipe, Stage, State

# The mixing variable is resampled from candidates, whose number follows that of the draws.
_DRAWS = 64


class DrawField(Stage):
    keyed_on = ("design", "estimator")  # Models share their Gaussian noise, so that their fields compare.
    model: Model
    coords: Any  # the given place first
    quantile: Any

    def __call__(self, key: Array, state: State) -> State:
        correlation, given = self.model.correlation.matrix(self.coords), (self.quantile[None], jnp.ones(1, bool))
        return {"value": -jnp.log1p(-conditional_sample(key, self.model.mixing(), correlation, *given, _DRAWS).u[0])}


class ConditionalField(EstimatorSection):
    """A field on exponential margins, over a grid of the design's extent, given a quantile at the centre."""

    quantile: Probability = 0.9999
    grid: int = Field(50, ge=2, le=70)

    def recipe(self, world: World) -> Recipe:
        if not supplies(world.truth).gaussian_field or not world.truth.correlation.needs_sites:
            raise InputError("A conditional field needs hw, gaussian or a scale mixture, with a range.")
        side = np.linspace(0, 1, self.grid)
        coords = np.vstack([[0.5, 0.5], np.stack(np.meshgrid(side, side), -1).reshape(-1, 2)]) * world.design.extent
        stage, known = DrawField(world.truth, coords, self.quantile), {"x": coords[1:, 0], "y": coords[1:, 1]}
        return Recipe((stage,), ["value"], 5e-11 * len(coords) ** 3, fits=0, known=known)


class DesignLevels(EstimatorSection):
    """The arguments of `design_quantiles`."""

    needs_model = False
    probabilities: Probabilities
    rho: float
    years: Positive
    rows_per_year: Positive
    level: float
    rate: Positive
    scale: Positive
    shape: float

    def recipe(self, world: World) -> Recipe:
        quantiles = design_quantiles(**self.model_dump(exclude={"name"}))
        return Recipe((), [], 1e-3, fits=0, known={"p": np.array(self.probabilities), "quantile": quantiles})
