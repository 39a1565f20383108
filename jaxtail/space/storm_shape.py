"""The covariance matrix of the storms of Smith's model."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import LOG, Domain, Scale, parameter
from jaxtail.space.correlation import Correlation, correlation_of

_VARIANCE = Domain(0, math.inf, (1e-8, 1e8), LOG, length_power=2)
_SIGNED_LOG = Scale(lambda value: jnp.arcsinh(30 * value), lambda working: jnp.sinh(working) / 30)


class StormShape(Correlation):
    """Σ = cov11 · I or, given `cov12` and `cov22`, any covariance matrix. Sites on a globe lie in its tangent plane."""

    name = "storm-shape"

    cov11: Any = parameter(1.0, _VARIANCE)
    cov12: Any = parameter(None, Domain(-math.inf, math.inf, (-1e8, 1e8), _SIGNED_LOG, length_power=2))
    cov22: Any = parameter(None, _VARIANCE)

    def describe(self) -> str:
        return "round storms" if self.cov22 is None else "elliptical storms"

    def _entries(self) -> tuple[Any, Any, Any]:
        return self.cov11, 0.0 if self.cov12 is None else self.cov12, self.cov11 if self.cov22 is None else self.cov22

    def is_valid(self) -> Array:
        first, cross, second = self._entries()
        return super().is_valid() & (cross**2 < first * second)

    def check(self) -> None:
        super().check()
        first, cross, second = self._entries()
        if not cross**2 < first * second:
            raise InputError(f"cov12 = {cross:g} is too large: its square must be under cov11 × cov22.")

    def whitened(self, coords: Any) -> Array:
        """Coordinates in which the storms are standard normal."""
        self.size(coords)
        first, cross, second = self._entries()
        x, y = (coords[:, :2] - coords[0, :2]).T
        return jnp.column_stack([x / jnp.sqrt(first), (y - cross / first * x) / jnp.sqrt(second - cross**2 / first)])

    def semivariogram(self, coords: Array | None) -> Array:
        x, y = self.whitened(coords).T
        return ((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2) / 2

    def matrix(self, coords: Array | None) -> Array:
        return correlation_of(self.semivariogram(coords))

    def candidates(self) -> dict[str, np.ndarray]:
        variances = np.geomspace(1e-3, 1e3, 13)
        return {"cov11": variances, "cov12": np.zeros(1), "cov22": variances}
