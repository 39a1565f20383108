"""The covariance matrix of the storms of Smith's model."""

import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import ARCSINH, LOG, Domain, magnified, parameter
from jaxtail.space.correlation import Correlation, correlation_of

_VARIANCE = Domain(0, math.inf, (1e-8, 1e8), LOG, length_power=2)
_SIGNED_LOG = magnified(ARCSINH, 30)


class StormShape(Correlation):
    """The size and shape of the storms of Smith's model, as a covariance matrix Σ.

    Σ = cov11 · I or, given `cov12` and `cov22`, any covariance matrix. Sites on a globe lie in its tangent plane.

    Attributes:
        cov11: The variance along x, or east, in the square of the sites' units.
        cov12: The covariance of x and y, or None for round storms.
        cov22: The variance along y, or north, or None for round storms.
    """

    name = "storm-shape"
    is_stationary = is_variogram = True
    _anisotropy = ("cov12", "cov22")

    cov11: Any = parameter(1.0, _VARIANCE)
    cov12: Any = parameter(None, Domain(-math.inf, math.inf, (-1e8, 1e8), _SIGNED_LOG, length_power=2))
    cov22: Any = parameter(None, _VARIANCE)

    def describe(self) -> str:
        return "round storms" if self.cov22 is None else "elliptical storms"

    def _covariance(self) -> tuple[Any, Any, Any]:
        return self.cov11, 0.0 if self.cov12 is None else self.cov12, self.cov11 if self.cov22 is None else self.cov22

    def is_valid(self) -> Array:
        first, cross, second = self._covariance()
        return super().is_valid() & (cross**2 < first * second)

    def check(self) -> None:
        super().check()
        first, cross, second = self._covariance()
        if not cross**2 < first * second:
            raise InputError(f"cov12 = {cross:g} is too large: its square must be under cov11 × cov22.")

    def whitened(self, coords: Any) -> Array:
        """Coordinates in which the storms are standard normal."""
        first, cross, second = self._covariance()
        x, y = (coords[:, :2] - coords[0, :2]).T
        return jnp.column_stack([x / jnp.sqrt(first), (y - cross / first * x) / jnp.sqrt(second - cross**2 / first)])

    def between(self, first: Array, second: Array) -> Array:
        (across, cross, along), (x, y, *_) = self._covariance(), jnp.moveaxis(first[:, None] - second, -1, 0)
        return correlation_of((x**2 / across + (y - cross / across * x) ** 2 / (along - cross**2 / across)) / 2)

    def _anisotropic(self, values: Mapping[str, float]) -> Self:
        """With variances that leave room for the cov12 given."""
        cross = abs(values.get("cov12", 0.0))
        spare = 2 * cross**2 / abs(values.get("cov11") or values.get("cov22") or cross or 1.0) or 1.0
        return type(self)(spare, 0.0, spare)

    def candidates(self) -> dict[str, np.ndarray]:
        variances = np.geomspace(1e-3, 1e3, 13)
        return {"cov11": variances, "cov12": np.zeros(1), "cov22": variances}
