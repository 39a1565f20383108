"""The values of the parameters that a network is trained on. Each is uniform between two limits, on its own scale."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError, option, require_known
from jaxtail.models.base import Model
from jaxtail.numerics.trees import STATIC, Pytree
from jaxtail.parameters import LINEAR, Domain, Scale
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.distance import typical_distance

# On the working scale, how far the limits lie from a parameter's default, or from the typical distance between sites.
_REACH = 2.0
_REACH_OF_LENGTH = 3.0
ANGLE = "angle"


def _scale_of(domain: Domain) -> Scale:
    return LINEAR if math.isfinite(domain.upper - domain.lower) else domain.scale


def _widest(model: Model, name: str, free: Sequence[str], length: float) -> tuple[float, float]:
    """Limits beyond which there is nothing more to find."""
    domain = model.domains[name]
    if name == ANGLE:
        return -math.pi / 2, math.pi / 2
    low, high = (end * length**domain.length_power for end in domain.search)
    if name == "ratio" and {"range", ANGLE} <= {*free}:
        return 1.0, high  # A ratio under 1 is the same field as its inverse, turned.
    return (domain.lower if domain.closed[0] else low), high


def _usual_limits(model: Model, name: str, widest: tuple[float, float], length: float) -> tuple[float, float]:
    domain = model.domains[name]
    if name == ANGLE or math.isfinite(domain.upper - domain.lower):
        return widest
    steps = np.array([-1.0, 1.0])
    if domain.length_power:
        centre = 1.0 if domain.lower == 0 else 0.0
        ends = domain.scale.inverse(domain.scale.forward(centre) + _REACH_OF_LENGTH * steps)
    else:
        ends = domain.scale.inverse(domain.scale.forward(float(model.entries[name])) + _REACH * steps)
    low, high = np.clip(np.asarray(ends) * length**domain.length_power, *widest).tolist()
    return low, high


def _checked_limits(name: str, given: Any, widest: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"The {option('limits')} of {name} must be two numbers, not {given!r}.") from None
    if not (widest[0] <= low < high <= widest[1] and math.isfinite(high - low)):
        raise InputError(
            f"The {option('limits')} of {name} must rise, and lie from {widest[0]:.3g} to {widest[1]:.3g}. "
            f"They are {low:g} and {high:g}."
        )
    return low, high


class UniformPrior(Pytree):
    """A parameter's *place* is how far it lies from its lower limit to its upper, from 0 to 1.

    Attributes:
        model: The family, with the values of any parameters that are held.
        free: The names of the others.
        limits: (free, 2).
        is_cut: (free, 2): whether the truth could lie beyond each limit.
    """

    model: Model
    free: tuple[str, ...] = field(metadata=STATIC)
    limits: Any
    is_cut: Any

    @classmethod
    @numerical_settings()
    def of(cls, model: Model, free: Sequence[str], coords: Any, chosen: Mapping[str, Any]) -> Self:
        """`chosen` has any limits that the user gave."""
        if not free:
            raise InputError("Every parameter is fixed, so there is nothing for a network to estimate.")
        length = float(typical_distance(coords))
        for name in chosen:
            require_known("free parameter", name, free)
        widest = {name: _widest(model, name, free, length) for name in free}
        limits = [
            _checked_limits(name, chosen[name], ends) if name in chosen else _usual_limits(model, name, ends, length)
            for name, ends in widest.items()
        ]
        is_cut = np.array(limits) != np.array(list(widest.values()))
        return cls(jax.tree.map(np.float64, model), tuple(free), np.array(limits), is_cut)

    @property
    def named_limits(self) -> dict[str, tuple[float, float]]:
        return {name: (low, high) for name, (low, high) in zip(self.free, self.limits.tolist(), strict=True)}

    @property
    def is_circular(self) -> Any:
        """Marks an angle whose limits are a whole half turn apart."""
        return (np.array(self.free) == ANGLE) & ~self.is_cut.any(axis=1)

    def describe(self) -> str:
        held = [f"{name} = {value:g}" for name, value in self.model.entries.items() if name not in self.free]
        space = f" ({self.model.correlation.describe()})" * self.model.correlation.needs_sites
        return f"the {self.model.name} model{space}" + f" with {', '.join(held)}" * bool(held)

    def values(self, places: Array) -> Array:
        """The free parameters at these places, along the last axis."""

        def of(number: int, name: str) -> Array:
            scale = _scale_of(self.model.domains[name])
            low, high = scale.forward(self.limits[number])
            return scale.inverse(low + (high - low) * places[..., number])

        return jnp.stack([of(*each) for each in enumerate(self.free)], axis=-1)

    def model_with(self, values: Any) -> Model:
        return self.model.replace(**dict(zip(self.free, values, strict=True)))
