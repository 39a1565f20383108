"""Correlation families of the latent Gaussian field."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.numerics.bessel import matern
from jaxtail.parameters import FISHER, LINEAR, LOG, Domain, Parametric, parameter, positive
from jaxtail.space.distance import safe_distances, safe_lengths, stretch

POWER = Domain(0, 2, (0.05, 2), LOG, closed=(False, True))


def correlation_of(semivariogram: Array) -> Array:
    """A stand-in, by which fields that have only a semivariogram share the code of those with a correlation."""
    return 1 / (1 + semivariogram)


def semivariogram_of(rho: Array) -> Array:
    return (1 - rho) / rho


class Correlation(Parametric):
    name: ClassVar[str]

    def size(self, coords: Array | None) -> int:
        """The number of sites, or an error if `coords` do not suit the family."""
        if coords is None or coords.ndim != 2:
            raise InputError(f"{type(self).__name__} needs coords of shape (sites, 2); Bivariate(rho) needs none.")
        return len(coords)

    def describe(self) -> str:
        return "anisotropic " * ("ratio" in self.params) + self.name + " correlation"

    def matrix(self, coords: Array | None) -> Array:
        raise NotImplementedError

    def of_pairs(self, coords: Array | None, pairs: Array) -> Array:
        """The entries of `matrix` for (count, 2) pairs of sites."""
        if coords is None:
            return self.matrix(None)[pairs[:, 0], pairs[:, 1]]
        return self.at_offsets(coords[pairs[:, 1]] - coords[pairs[:, 0]])

    def at_offsets(self, offsets: Array) -> Array:
        return jax.vmap(lambda offset: self.matrix(jnp.stack([0 * offset, offset]))[0, 1])(offsets)

    def candidates(self) -> dict[str, np.ndarray]:
        """Values whose combinations a fit tries as starts. Lengths are in units of the typical distance."""
        raise NotImplementedError

    def canonical(self, free: dict[str, Array]) -> Self:
        """The conventional one among the equivalent values of the `free` parameters."""
        return self


class Unstructured(Correlation):
    """Two variables, for a model whose own parameters say all about their dependence."""

    name = "no"

    def size(self, coords: Array | None) -> int:
        if coords is not None and len(coords) != 2:
            raise InputError(f"This model describes two variables, not {len(coords)} sites.")
        return 2

    def matrix(self, coords: Array | None = None) -> Array:
        return jnp.eye(2)


class Bivariate(Unstructured):
    """Two variables with no sites, and one correlation `rho`."""

    name = "bivariate"
    rho: Any = parameter(0.0, Domain(-1, 1, (-0.999, 0.999), FISHER))

    def matrix(self, coords: Array | None = None) -> Array:
        return jnp.array([[1.0, self.rho], [self.rho, 1.0]])

    def candidates(self) -> dict[str, np.ndarray]:
        return {"rho": np.tanh(np.linspace(-1, 2.5, 36))}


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


CORRELATIONS: dict[str, type[Stationary]] = {"powexp": PoweredExponential, "matern": Matern}
