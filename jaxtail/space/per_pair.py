"""Dependence that is tied to the sites of one data set, which need no coordinates."""

import math
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.parameters import constant
from jaxtail.space.correlation import Correlation, of_field


def places_for(coords: np.ndarray | None, count: int) -> np.ndarray:
    """Variables with no coordinates go by their numbers."""
    return np.arange(count, dtype=float)[:, None] if coords is None else coords


@lru_cache(8)
def _pair_numbers(sites: int) -> np.ndarray:
    """(sites, sites): each pair's place in the list of them. The diagonal has the place after the last."""
    rows, columns = np.triu_indices(sites, 1)
    numbers = np.full((sites, sites), len(rows))
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


class OwnSites(Correlation):
    """For a model that holds all its dependence itself. With no `places` it suits any sites."""

    name = "own"

    places: Any = constant()

    @property
    def needs_sites(self) -> bool:  # type: ignore[override]
        return self.places is None or self.places.shape[1] > 1

    @property
    def _reaches_new_sites(self) -> bool:  # type: ignore[override]
        return self.places is None

    def size(self, coords: Array | None) -> int:
        if self.places is None:
            return super().size(coords)
        if coords is not None and coords.shape[1] != self.places.shape[1]:
            raise InputError("These coordinates are not of the kind that the model was fitted to.")
        return len(self.places if coords is None else coords)

    def _places(self, coords: Array | None) -> Array:
        self.size(coords)
        return jnp.asarray(self.places if coords is None else coords)

    def _check_reaches(self, coords: np.ndarray | None) -> None:
        if not self._reaches_new_sites and not self.matches(coords).any(axis=1).all():
            raise InputError("This model knows only the sites that it was fitted to.")

    def _own_places(self) -> Any:
        return self.places

    def matches(self, coords: Any) -> Any:
        """(coords, places): whether they are the same place, to rounding. In NumPy or JAX."""
        squared = (((self.places if coords is None else coords)[:, None] - self.places) ** 2).sum(axis=-1)
        return squared <= 1e-20 * ((self.places - self.places[0]) ** 2).max()

    def between(self, first: Array, second: Array) -> Array:
        return 1.0 * (first[:, None] == second).all(axis=-1)


class PerPair(OwnSites):
    """A correlation for each pair of the fitted sites, as `fit` gives with `per_pair=True`.

    At other places it is the `field`, plus the pairs' departures from it, carried there by kriging.

    Attributes:
        places: The fitted sites' coordinates or, if they have none, their numbers as one column.
        field: The correlation that the pairs were shrunk towards. For variables with no sites it is one common `rho`.
        values: The correlations of the pairs (0, 1), (0, 2) and so on, as in `scipy.spatial.distance.squareform`.
    """

    name = of_field("name")
    _reaches_new_sites = of_field("needs_sites")

    field: Correlation = None  # type: ignore[assignment]
    values: Any = constant()

    def _table(self, xp: Any) -> Any:
        return xp.concatenate([self.values, xp.ones(1)])[_pair_numbers(len(self.places))]

    def between(self, first: Array, second: Array) -> Array:
        if self.values is None:
            return self.field.between(first, second)
        usual = self.field.between(self.places, self.places)
        change = self._table(jnp) - usual

        def weights(coords: Array) -> tuple[Array, Array, Array]:
            same = self.matches(coords)
            coords = jnp.where(same.any(axis=1, keepdims=True), self.places[same.argmax(axis=1)], coords)
            kriged = jnp.linalg.solve(usual + 1e-9 * jnp.eye(len(usual)), self.field.between(self.places, coords)).T
            found = jnp.where(same.any(axis=1, keepdims=True), same, kriged)
            return coords, found, jnp.sqrt(1 + jnp.sum(found @ change * found, axis=1))

        (first, own, own_spread), (second, other, other_spread) = weights(first), weights(second)
        return (self.field.between(first, second) + own @ change @ other.T) / (own_spread[:, None] * other_spread)

    def _numbers(self, coords: np.ndarray | None) -> np.ndarray:
        if self.values is not None and (same := self.matches(coords)).any(axis=1).all():
            return self._table(np)[np.ix_(*[same.argmax(axis=1)] * 2)].astype(float)
        return super()._numbers(coords)

    def check(self) -> None:
        super().check()
        if self.values is not None:
            if np.ndim(self.places) != 2 or np.shape(self.values) != (math.comb(len(self.places), 2),):
                raise InputError("values needs one correlation for each pair of the places.")
            if np.linalg.eigvalsh(self._table(np).astype(float))[0] < -1e-6:
                raise InputError("The pairs' correlations do not make a valid matrix.")

    def describe(self) -> str:
        return "a correlation for each pair" + f", shrunk towards {self.field.describe()}" * self.field.needs_sites
