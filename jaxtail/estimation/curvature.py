"""The observed information, from differences of exact gradients on common random points."""

from typing import Any, NamedTuple, Self

import jax
from jax import Array

from jaxtail.numerics.arrays import namespace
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
        axes = namespace(margin_effect).eye(parameters)
        gradients, margin_effects = stacked_zeros((axes[0], margin_effect), parameters + 1)
        return cls(gradients, margin_effects, steps=axes * STEP, per_step=axes / STEP)

    def with_steps(
        self, information: Array, interior: Array, room_below: Array, room_above: Array, length: float
    ) -> "Curvature":
        """Choose steps of `length` standard errors, in independent directions, that stay within the limits.

        Long steps along the axes would swamp the little curvature that a ridge has.
        """
        xp = namespace(information)
        root = cholesky(restrict(information, interior) + RIDGE * xp.eye(len(interior)))
        directions = solve_lower(root, xp.eye(len(root)))
        # Along each direction, backwards and then forwards.
        room = xp.where(xp.stack([directions < 0, directions > 0]), room_above, room_below)
        allowed = xp.where(directions != 0, xp.minimum(room, length / 2) / xp.abs(directions), length)
        backwards, forwards = allowed.min(axis=2, initial=length)
        lengths = xp.where(forwards >= backwards, forwards, -backwards)
        return self._replace(steps=lengths[:, None] * directions, per_step=root / lengths)

    def record(self, index: Array, interior: Array, gradient: Array, margin_effect: Any) -> "Curvature":
        """Keep the results at the maximum (index 0), or at the step for the index-th of the `interior` parameters."""
        xp = namespace(gradient)
        slot = xp.where(index == 0, 0, 1 + xp.argmax(xp.cumsum(interior) == index))
        gradients, margin_effects = put_one((self.gradients, self.margin_effects), slot, (gradient, margin_effect))
        return self._replace(gradients=gradients, margin_effects=margin_effects)

    @property
    def information(self) -> Array:
        differences = self.per_step @ (self.gradients[0] - self.gradients[1:])
        return (differences + differences.T) / 2

    @property
    def margin_scores(self) -> Any:
        """The same for the scores, with the parameters on a last axis."""
        xp = namespace(self.per_step)
        return jax.tree.map(
            lambda effects: xp.tensordot(effects[1:] - effects[0], self.per_step, (0, 1)), self.margin_effects
        )


def spectrum(information: Array, interior: Array) -> tuple[Array, Array]:
    return symmetric_eigen(restrict(information, interior))


def invert_information(information: Array, interior: Array) -> Array:
    """The inverse over the `interior` parameters. A flat direction gets a huge variance, never a negative one."""
    xp = namespace(information)
    curvatures, directions = spectrum(information, interior)
    return directions / xp.maximum(xp.abs(curvatures), RIDGE) @ directions.T
