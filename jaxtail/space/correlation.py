"""Correlation families of the latent Gaussian field."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import FISHER, Domain, Parametric, parameter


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
