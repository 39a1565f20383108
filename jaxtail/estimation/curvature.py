"""The observed information, from differences of exact gradients on common random points."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.optimise import RIDGE, restrict
from jaxtail.numerics.trees import put, stacked_zeros

STEP = 1e-5


class Curvature(NamedTuple):
    """Results at the maximum (first), and a `STEP` along each parameter's working scale."""

    gradients: Array
    margin_effects: Any  # arrays that say how the log-likelihood responds to the margins

    @classmethod
    def blank(cls, parameters: int, margin_effect: Any) -> Self:
        return stacked_zeros(cls(jnp.zeros(parameters), margin_effect), parameters + 1)

    def record(self, probe: Array, interior: Array, gradient: Array, margin_effect: Any) -> "Curvature":
        slot = jnp.where(probe == 0, 0, 1 + jnp.argmax(jnp.cumsum(interior) == probe))
        return put(self, slot, Curvature(gradient, margin_effect))

    @property
    def information(self) -> Array:
        differences = (self.gradients[0] - self.gradients[1:]) / STEP
        return (differences + differences.T) / 2

    @property
    def margin_scores(self) -> Any:
        """The same for the scores, with the parameters on a last axis."""
        return jax.tree.map(lambda effects: jnp.moveaxis(effects[1:] - effects[0], 0, -1) / STEP, self.margin_effects)


def spectrum(information: Array, interior: Array) -> tuple[Array, Array]:
    return jnp.linalg.eigh(restrict(information, interior))


def invert_information(information: Array, interior: Array) -> Array:
    """The inverse over the `interior` parameters. A flat direction gets a huge variance, never a negative one."""
    curvatures, directions = spectrum(information, interior)
    return directions / jnp.maximum(jnp.abs(curvatures), RIDGE) @ directions.T
