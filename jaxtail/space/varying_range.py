"""A range that varies over the map, or with covariates of the sites."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import bounded, constant, parameter
from jaxtail.space.correlation import Correlation, of_field


class VaryingRange(Correlation):
    """A correlation whose range differs from place to place, by the formula of Paciorek and Schervish (2006).

    The log of the local range is that of the field's `range`, plus `range_slopes` times the place's covariates. As
    built here those are its x and y. `fit` standardises them over the sites, and can use others.

    Attributes:
        field: A stationary correlation, whose range is the one where every covariate is 0.
        range_slopes: The change in the log range for one unit of each covariate.
        trend: The covariates' intercepts and their slopes in each coordinate, or None for x and y themselves.
        places: The coordinates at which the covariates are known, if they are not linear.
        departures: The covariates less their trend, at those places. Elsewhere these are interpolated.

    Examples:
        >>> import jaxtail
        >>> uneven = jaxtail.VaryingRange(jaxtail.PoweredExponential(range=0.2), range_slopes=[2.0, 0.0])
        >>> list(jaxtail.Gaussian(correlation=uneven).entries)
        ['range_slopes[0]', 'range_slopes[1]', 'range', 'smooth']
    """

    name, _anisotropy = map(of_field, ("name", "_anisotropy"))

    field: Correlation
    range_slopes: Any = parameter([0.0, 0.0], bounded(-6, 6))
    trend: Any = constant()
    places: Any = constant()
    departures: Any = constant()

    def __post_init__(self) -> None:
        super().__post_init__()
        field = self.field
        if isinstance(field, Correlation) and (field.is_variogram or not field.is_stationary or not field.needs_sites):
            raise InputError(f"Only the range of a stationary correlation can vary, not that of a {field.describe()}.")

    def _covariates(self, coords: Array) -> Array:
        if self.trend is None:
            if len(self.range_slopes) > coords.shape[1]:
                raise InputError(f"range_slopes has {len(self.range_slopes)} values, but only x and y to go with them.")
            return coords[:, : len(self.range_slopes)]
        linear = self.trend[0] + coords @ self.trend[1:]
        if self.places is None:
            return linear
        squared = jnp.sum((coords[:, None] - self.places) ** 2, axis=-1)
        weights = (squared / squared.mean(axis=1, keepdims=True) + 1e-14) ** -1.5
        return linear + weights @ self.departures / weights.sum(axis=1, keepdims=True)

    def between(self, first: Array, second: Array) -> Array:
        own, other = (jnp.exp(self._covariates(coords) @ self.range_slopes) for coords in (first, second))
        mean = (own[:, None] ** 2 + other**2) / 2
        offsets = (first[:, None] - second) / jnp.sqrt(mean)[..., None]
        return own[:, None] * other / mean * self.field.at_offsets(offsets.reshape(mean.size, -1)).reshape(mean.shape)

    def check(self) -> None:
        if self.trend is not None and (count := np.shape(self.trend)[1]) != len(self.range_slopes):
            raise InputError(f"range_slopes needs one value for each of the {count} covariates.")
        if self.places is not None and np.shape(self.departures) != (len(self.places), len(self.range_slopes)):
            raise InputError("departures needs a row for each place, and a column for each covariate.")
        super().check()

    def describe(self) -> str:
        return f"{self.field.describe()} with a varying range"

    def candidates(self) -> dict[str, np.ndarray]:
        return self.field.candidates()

    def canonical(self, free: dict[str, Array]) -> Self:
        return dataclasses.replace(self, field=self.field.canonical(free))

    def _anisotropic(self, values: Mapping[str, float]) -> Self:
        return dataclasses.replace(self, field=self.field._anisotropic(values))

    def _with_covariates(self, coords: np.ndarray, covariates: np.ndarray) -> Self:
        spread = covariates.std(axis=0)
        values = (covariates - covariates.mean(axis=0)) / np.where(spread > 0, spread, 1)
        # The globe's curvature is left out of the trend, as it would swing wildly beyond the sites.
        design = np.c_[np.ones(len(coords)), coords * (np.arange(coords.shape[1]) < 2)]
        trend = np.linalg.lstsq(design, values)[0]
        departures = values - design @ trend
        known = {"places": coords, "departures": departures} if np.abs(departures).max() > 1e-8 else {}
        slopes = np.r_[self.range_slopes, np.zeros(values.shape[1])][: values.shape[1]]
        return dataclasses.replace(self, range_slopes=slopes, trend=trend, **known)
