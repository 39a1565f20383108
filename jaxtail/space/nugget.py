"""A nugget: noise of each site's own, on any correlation or variogram."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import LOG1P, Domain, magnified, parameter
from jaxtail.space.correlation import Correlation, of_field

# Between very close sites a small nugget matters as much as a large one does elsewhere.
_SCALE = magnified(LOG1P, 30)
_SHARE = Domain(0, 1, (0, 0.999), _SCALE, closed=(True, False))
_SEMIVARIANCE = Domain(0, math.inf, (0, 100), _SCALE, closed=(True, False), prior="Exponential(1)")


class Nugget(Correlation):
    """A correlation or variogram with noise that no two sites share, such as a gauge's error or a very local storm.

    Between distinct sites a correlation ρ becomes (1 − nugget) ρ, and a semivariogram γ becomes γ + nugget.

    Attributes:
        field: The correlation or variogram without the noise.
        nugget: The share of the variance that is noise or, for a variogram, the semivariance of the noise.

    Examples:
        >>> import jaxtail
        >>> noisy = jaxtail.Nugget(jaxtail.PoweredExponential(range=50.0, smooth=1.0), nugget=0.2)
        >>> jaxtail.HuserWadsworth(0.6, correlation=noisy).params
        {'delta': 0.6, 'nugget': 0.2, 'range': 50.0, 'smooth': 1.0}
    """

    name, is_stationary, is_variogram = map(of_field, ("name", "is_stationary", "is_variogram"))
    _anisotropy = of_field("_anisotropy")
    _runs_in_numpy = of_field("_runs_in_numpy")

    field: Correlation
    nugget: Any = parameter(0.1, lambda self: _SEMIVARIANCE if self.is_variogram else _SHARE)

    def __post_init__(self) -> None:
        if isinstance(self.field, Correlation) and not self.field.needs_sites:
            raise InputError("Two variables with no sites take no nugget, as they have no distance to tell it by.")

    def between(self, first: Array, second: Array) -> Array:
        return self._between_in(jnp, first, second)

    def _between_in(self, xp: Any, first: Any, second: Any) -> Any:
        rho = self.field._between_in(np, first, second) if xp is np else self.field.between(first, second)
        noisy = rho / (1 + self.nugget * rho) if self.is_variogram else (1 - self.nugget) * rho
        return xp.where((first[:, None] == second).all(axis=-1), 1.0, noisy)

    def describe(self) -> str:
        return f"{self.field.describe()} with a nugget"

    def candidates(self) -> dict[str, np.ndarray]:
        return self.field.candidates() | {"nugget": np.array([0.02, 0.2])}

    def canonical(self, free: dict[str, Array]) -> Self:
        return dataclasses.replace(self, field=self.field.canonical(free))

    def _with_covariates(self, coords: np.ndarray, covariates: np.ndarray) -> Self:
        return dataclasses.replace(self, field=self.field._with_covariates(coords, covariates))

    def _anisotropic(self, values: Mapping[str, float]) -> Self:
        return dataclasses.replace(self, field=self.field._anisotropic(values))
