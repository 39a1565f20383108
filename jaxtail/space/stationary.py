"""Correlations and variograms that depend on distance alone."""

import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.numerics.bessel import matern
from jaxtail.parameters import LINEAR, LOG, Domain, parameter, positive
from jaxtail.space.correlation import Correlation, correlation_of
from jaxtail.space.distance import safe_distances, safe_lengths, stretch

POWER = Domain(0, 2, (0.05, 2), LOG, closed=(False, True))


class Stationary(Correlation):
    """A function of distance over `range`. Give `ratio` and `angle` for geometric anisotropy."""

    range: Any = parameter(1.0, positive(1e-4, 1e6, length_power=1))
    smooth: Any = parameter(1.0, positive(0.05, 10))
    ratio: Any = parameter(None, positive(0.01, 100))
    angle: Any = parameter(None, Domain(-math.inf, math.inf, (-100, 100), LINEAR))

    def of_scaled_distance(self, h: Array) -> Array:
        raise NotImplementedError

    def _stretched(self, coords: Array) -> Array:
        return coords if self.ratio is None else stretch(coords, self.ratio, 0.0 if self.angle is None else self.angle)

    def _by_distance(self, function: Callable[[Array], Array], at_zero: float, coords: Any) -> Array:
        self.size(coords)
        apart, distances = safe_distances(self._stretched(coords))
        return jnp.where(apart, function(distances / self.range), at_zero)

    def at_offsets(self, offsets: Array) -> Array:
        apart, distances = safe_lengths(self._stretched(offsets))
        return jnp.where(apart, self.of_scaled_distance(distances / self.range), 1.0)

    def matrix(self, coords: Array | None) -> Array:
        return self._by_distance(self.of_scaled_distance, 1.0, coords)

    def candidates(self) -> dict[str, np.ndarray]:
        # No ratio of 1: the angle has no gradient there.
        return {
            "range": np.geomspace(0.03, 300, 21),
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
    """exp(−(h / range)^smooth), with smooth in (0, 2]."""

    name = "powexp"
    smooth: Any = parameter(1.0, POWER)

    def of_scaled_distance(self, h: Array) -> Array:
        return jnp.exp(-(h**self.smooth))


class PowerVariogram(PoweredExponential):
    """The semivariogram (h / range)^smooth of a Brown–Resnick field. `matrix` gives 1 / (1 + it)."""

    name = "power-variogram"

    def describe(self) -> str:
        return "anisotropic " * ("ratio" in self.params) + "power variogram"

    def of_scaled_distance(self, h: Array) -> Array:
        return correlation_of(h**self.smooth)

    def semivariogram(self, coords: Array | None) -> Array:
        return self._by_distance(lambda h: h**self.smooth, 0.0, coords)


class Matern(Stationary):
    """2^(1 − ν) z^ν K_ν(z) / Γ(ν) with z = h / range and ν = smooth. There is no √(2ν) factor in z."""

    name = "matern"

    def of_scaled_distance(self, h: Array) -> Array:
        return matern(h, self.smooth)
