"""A mixture of models."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.events import MOST_SITES
from jaxtail.models.joint_risk.chance import LogChance, Route, mixture_chance
from jaxtail.numerics.importance import Effort
from jaxtail.parameters import bounded, parameter
from jaxtail.space.correlation import Correlation
from jaxtail.space.per_pair import OwnSites


class Ensemble(Model):
    """A mixture of models: each row comes from one member. `fit` with `model="auto"` builds one.

    The chance of any event is the weighted mean of the members' chances.

    Attributes:
        members: The models.
        weights: The share of each. They add up to 1.
        correlation: The sites that the members are tied to, if they are.

    Examples:
        >>> import jaxtail
        >>> fronts, showers = (jaxtail.Gaussian(correlation=jaxtail.Matern(range=size)) for size in (2.0, 0.1))
        >>> jaxtail.simulate(jaxtail.Ensemble((fronts, showers), [0.3, 0.7]), 5).values.shape
        (1000, 5)
    """

    name = "auto"
    title = "A combination of models"
    abilities = frozenset({"events"})
    _method = "auto"
    _is_built_from_record = True

    members: tuple[Model, ...] = ()
    weights: Any = parameter([1.0], bounded(0, 1))
    correlation: Correlation = field(default=OwnSites(), kw_only=True)

    def check(self) -> None:
        super().check()
        if self.members and not (len(self.members) == len(self.weights) and np.isclose(np.sum(self.weights), 1)):
            raise InputError(f"The {len(self.members)} members need a weight each, and the weights must add up to 1.")
        for member in self.members:
            member.check()

    def is_valid(self) -> Array:
        return jnp.array([super().is_valid(), *(member.is_valid() for member in self.members)]).all()

    def _require_members(self) -> None:
        if not self.members:
            raise InputError(f"The {self.name} model is chosen by the data. Fit it, and simulate from the fit.")

    def _direct_route(self, sites: int) -> Route:
        """Each member takes its own route."""
        self._require_members()

        def by_members(key: Array, u: Array, k: Array, coords: Array | None, effort: Effort) -> LogChance:
            keyed = zip(self.members, jax.random.split(key, len(self.members)), strict=True)
            chances = [member._route(sites)(own_key, u, k, coords, effort) for member, own_key in keyed]
            return mixture_chance(self.weights, chances)

        return by_members

    def _most_sites(self) -> int:
        return min((member._most_sites() for member in self.members), default=MOST_SITES)

    def _components(self) -> list[tuple[float, Model]]:
        pairs = zip(self.weights, self.members, strict=False)  # It has no members until it is fitted.
        return [(float(weight) * share, part) for weight, member in pairs for share, part in member._components()]

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        self._require_members()
        choice_key, *keys = jax.random.split(key, len(self.members) + 1)
        drawn = jnp.stack([member.sample(key, rows, coords) for member, key in zip(self.members, keys, strict=True)])
        return drawn[jax.random.choice(choice_key, len(drawn), (rows,), p=self.weights), jnp.arange(rows)]
