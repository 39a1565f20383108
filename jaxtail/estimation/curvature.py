"""The observed information, from differences of exact gradients on common random points."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.optimise import RIDGE, restrict
from jaxtail.numerics.trees import put

STEP = 1e-5


class Curvature(NamedTuple):
    """Results at the maximum (first), and a `STEP` along each parameter's working scale."""

    gradients: Array
    rank_effects: Array

    @classmethod
    def blank(cls, rows: int, parameters: int) -> Self:
        return cls(jnp.zeros((parameters + 1, parameters)), jnp.zeros((parameters + 1, rows)))

    def record(self, probe: Array, interior: Array, gradient: Array, rank_effect: Array) -> "Curvature":
        slot = jnp.where(probe == 0, 0, 1 + jnp.argmax(jnp.cumsum(interior) == probe))
        return put(self, slot, Curvature(gradient, rank_effect))

    @property
    def information(self) -> Array:
        differences = (self.gradients[0] - self.gradients[1:]) / STEP
        return (differences + differences.T) / 2

    @property
    def rank_scores(self) -> Array:
        """What ranking adds to each row's score, (rows, parameters)."""
        return (self.rank_effects[1:] - self.rank_effects[0]).T / STEP


def spectrum(information: Array, interior: Array) -> tuple[Array, Array]:
    return jnp.linalg.eigh(restrict(information, interior))


def invert_information(information: Array, interior: Array) -> Array:
    """The inverse over the `interior` parameters. A flat direction gets a huge variance, never a negative one."""
    curvatures, directions = spectrum(information, interior)
    return directions / jnp.maximum(jnp.abs(curvatures), RIDGE) @ directions.T
