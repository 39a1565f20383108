"""The observed information, from differences of exact gradients on common random points."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxtail.inference.censoring import CensoredRows
from jaxtail.numerics.optimise import RIDGE, Evaluation, restrict

STEP = 1e-5


class Curvature(NamedTuple):
    """Gradients at the maximum (first), and a `STEP` along each parameter's working scale."""

    gradients: Array

    @classmethod
    def blank(cls, rows: CensoredRows, parameters: int) -> Self:
        return cls(jnp.zeros((parameters + 1, parameters)))

    def record(self, probe: Array, interior: Array, evaluation: Evaluation) -> "Curvature":
        slot = jnp.where(probe == 0, 0, 1 + jnp.argmax(jnp.cumsum(interior) == probe))
        return Curvature(self.gradients.at[slot].set(evaluation.gradient))

    @property
    def information(self) -> Array:
        differences = (self.gradients[0] - self.gradients[1:]) / STEP
        return (differences + differences.T) / 2


def spectrum(information: Array, interior: Array) -> tuple[Array, Array]:
    return jnp.linalg.eigh(restrict(information, interior))


def invert_information(information: Array, interior: Array) -> Array:
    """The inverse over the `interior` parameters. A flat direction gets a huge variance, never a negative one."""
    curvatures, directions = spectrum(information, interior)
    return directions / jnp.maximum(jnp.abs(curvatures), RIDGE) @ directions.T
