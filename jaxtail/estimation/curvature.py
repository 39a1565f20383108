"""The observed information, from differences of exact gradients on common random points."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.numerics.linear import cholesky, solve_lower, symmetric_eigen
from jaxtail.numerics.optimise import RIDGE, restrict
from jaxtail.numerics.trees import put_one, stacked_zeros

STEP = 1e-5


class Curvature(NamedTuple):
    """Results at the maximum (first), and one step from it for each parameter, on the working scale."""

    gradients: Array
    margin_effects: Any  # arrays that say how the log-likelihood responds to the margins
    steps: Array  # one in each row
    per_step: Array  # the inverse of `steps`

    @classmethod
    def blank(cls, parameters: int, margin_effect: Any) -> Self:
        axes = jnp.eye(parameters)
        return cls(*stacked_zeros((axes[0], margin_effect), parameters + 1), axes * STEP, axes / STEP)

    def aimed(self, information: Array, interior: Array, room: tuple[Array, Array], reach: float) -> "Curvature":
        """With steps of `reach` standard errors, in independent directions, within the `room` below and above.

        Long steps along the axes would swamp the little curvature that a ridge has.
        """
        root = cholesky(restrict(information, interior) + RIDGE * jnp.eye(len(interior)))
        ways = solve_lower(root, jnp.eye(len(root)))
        ends = jnp.where(jnp.stack([ways < 0, ways > 0]), room[1], room[0])
        back, on = jnp.where(ways != 0, jnp.minimum(ends, reach / 2) / jnp.abs(ways), reach).min(axis=2, initial=reach)
        lengths = jnp.where(on >= back, on, -back)
        return self._replace(steps=lengths[:, None] * ways, per_step=root / lengths)

    def record(self, probe: Array, interior: Array, gradient: Array, margin_effect: Any) -> "Curvature":
        slot = jnp.where(probe == 0, 0, 1 + jnp.argmax(jnp.cumsum(interior) == probe))
        return Curvature(*put_one(self[:2], slot, (gradient, margin_effect)), *self[2:])

    @property
    def information(self) -> Array:
        differences = self.per_step @ (self.gradients[0] - self.gradients[1:])
        return (differences + differences.T) / 2

    @property
    def margin_scores(self) -> Any:
        """The same for the scores, with the parameters on a last axis."""
        return jax.tree.map(
            lambda effects: jnp.tensordot(effects[1:] - effects[0], self.per_step, (0, 1)), self.margin_effects
        )


def spectrum(information: Array, interior: Array) -> tuple[Array, Array]:
    return symmetric_eigen(restrict(information, interior))


def invert_information(information: Array, interior: Array) -> Array:
    """The inverse over the `interior` parameters. A flat direction gets a huge variance, never a negative one."""
    curvatures, directions = spectrum(information, interior)
    return directions / jnp.maximum(jnp.abs(curvatures), RIDGE) @ directions.T
