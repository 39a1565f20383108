"""Correlations and variograms that depend on distance alone."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.numerics.bessel import matern
from jaxtail.parameters import LINEAR, LOG, Domain, parameter, positive
from jaxtail.space.correlation import Correlation, correlation_of
from jaxtail.space.distance import safe_lengths, stretch

POWER = Domain(0, 2, (0.05, 2), LOG, closed=(False, True))


class Stationary(Correlation):
    """A correlation that is a function of distance. Subclass it, with `of_scaled_distance`, for your own.

    Attributes:
        range: The distance over which dependence fades, in the sites' units.
        smooth: How smooth the field is.
        ratio: For anisotropy, how many times a distance counts across the direction `angle`.
        angle: That direction, in radians from the x axis, or east.
    """

    is_stationary = True
    _anisotropy = ("ratio", "angle")

    range: Any = parameter(1.0, positive(1e-4, 1e6, length_power=1))
    smooth: Any = parameter(1.0, positive(0.05, 10))
    ratio: Any = parameter(None, positive(0.01, 100))
    angle: Any = parameter(None, Domain(-math.inf, math.inf, (-100, 100), LINEAR))

    def of_scaled_distance(self, h: Array) -> Array:
        """The correlation at a positive distance / `range`."""
        raise NotImplementedError

    def _of_scaled_distance_in(self, xp: Any, h: Any) -> Any:
        raise NotImplementedError

    def between(self, first: Array, second: Array) -> Array:
        return self._between_in(jnp, first, second)

    def _between_in(self, xp: Any, first: Any, second: Any) -> Any:
        offsets = xp.asarray(first)[:, None] - second
        if self.ratio is not None:
            offsets = stretch(offsets, self.ratio, 0.0 if self.angle is None else self.angle)
        apart, distances = safe_lengths(offsets)
        h = distances / self.range
        return xp.where(apart, self._of_scaled_distance_in(np, h) if xp is np else self.of_scaled_distance(h), 1.0)

    def _anisotropic(self, values: Mapping[str, float]) -> Self:
        return dataclasses.replace(self, ratio=1.0, angle=0.0)

    def candidates(self) -> dict[str, np.ndarray]:
        # No ratio of 1: the angle has no gradient there.
        return super().candidates() | {
            "smooth": np.array([0.5, 1.0]),
            "ratio": np.array([1.3, 2.5]),
            "angle": np.linspace(-np.pi / 2, np.pi / 2, 6, endpoint=False),
        }

    def canonical(self, free: dict[str, Array]) -> Self:
        if self.ratio is None or self.angle is None:
            return self
        swap = (self.ratio < 1) & free["range"] & free["ratio"] & free["angle"]
        angle = (self.angle + jnp.where(swap, jnp.pi, jnp.pi / 2)) % jnp.pi - jnp.pi / 2
        return self.replace(
            range=jnp.where(swap, self.range / self.ratio, self.range),
            ratio=jnp.where(swap, 1 / self.ratio, self.ratio),
            angle=jnp.where(free["angle"], angle, self.angle),
        )


class PoweredExponential(Stationary):
    """The correlation exp(−(h / range)^smooth) at a distance h.

    Attributes:
        range: The distance over which dependence fades, in the sites' units.
        smooth: How smooth the field is, in (0, 2].
        ratio: For anisotropy, how many times a distance counts across the direction `angle`. Otherwise None.
        angle: That direction, in radians from the x axis, or east.
    """

    name = "powexp"
    _runs_in_numpy = True
    smooth: Any = parameter(1.0, POWER)

    def of_scaled_distance(self, h: Array) -> Array:
        return self._of_scaled_distance_in(jnp, h)

    def _of_scaled_distance_in(self, xp: Any, h: Any) -> Any:
        return xp.exp(-(h**self.smooth))


class PowerVariogram(PoweredExponential):
    """The semivariogram (h / range)^smooth of a Brown–Resnick field, at a distance h. `matrix` gives 1 / (1 + it).

    Attributes:
        range: The distance over which dependence fades, in the sites' units.
        smooth: How smooth the field is, in (0, 2].
        ratio: For anisotropy, how many times a distance counts across the direction `angle`. Otherwise None.
        angle: That direction, in radians from the x axis, or east.
    """

    name = "power-variogram"
    _runs_in_numpy = True
    is_variogram = True

    def describe(self) -> str:
        return "anisotropic " * ("ratio" in self.params) + "power variogram"

    def _of_scaled_distance_in(self, xp: Any, h: Any) -> Any:
        return correlation_of(h**self.smooth)


class Matern(Stationary):
    """The Matérn correlation at a distance h.

    It is 2^(1 − ν) z^ν K_ν(z) / Γ(ν), with z = h / range and ν = smooth. There is no √(2ν) factor in z.

    Attributes:
        range: The distance over which dependence fades, in the sites' units.
        smooth: How smooth the field is. At 0.5 the correlation is exponential.
        ratio: For anisotropy, how many times a distance counts across the direction `angle`. Otherwise None.
        angle: That direction, in radians from the x axis, or east.
    """

    name = "matern"

    def of_scaled_distance(self, h: Array) -> Array:
        return matern(h, self.smooth)


class TwoVariograms(PowerVariogram):
    """The two power variograms of a `MaxMixture`, which share any anisotropy.

    Attributes:
        range: The range of the max-stable field, in the sites' units.
        smooth: Its smoothness, in (0, 2].
        ratio: For anisotropy, how many times a distance counts across the direction `angle`. Otherwise None.
        angle: That direction, in radians from the x axis, or east.
        inverted_range: The range of the inverted field.
        inverted_smooth: Its smoothness, in (0, 2].
    """

    name = "two-variograms"

    inverted_range: Any = parameter(1.0, positive(1e-4, 1e6, length_power=1))
    inverted_smooth: Any = parameter(1.0, POWER)

    def candidates(self) -> dict[str, Any]:
        ranges = super().candidates()["range"][:15:2]
        return super().candidates() | {"range": ranges, "inverted_range": ranges, "inverted_smooth": [1.0]}

    def canonical(self, free: dict[str, Array]) -> "TwoVariograms":
        return self
