"""Named parameters and their domains: the description that fixing, fitting and tables work from."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtail.errors import InputError, require_known
from jaxtail.numerics.trees import Pytree


class Scale(NamedTuple):
    """An increasing map to the working scale, on which a step of 1 is a large but sane change."""

    forward: Callable[[Any], Array]
    inverse: Callable[[Any], Array]


LINEAR = Scale(jnp.asarray, jnp.asarray)
LOG = Scale(jnp.log, jnp.exp)
FISHER = Scale(jnp.arctanh, jnp.tanh)


class Domain(NamedTuple):
    """The values a parameter may take, and how a fit searches them."""

    lower: float
    upper: float
    search: tuple[float, float]  # an estimate at either limit is reported as on the boundary
    scale: Scale
    closed: tuple[bool, bool] = (False, False)
    length_power: int = 0  # `search` is in units of the typical distance between sites to this power

    def contains(self, value: Any) -> Any:
        above = value >= self.lower if self.closed[0] else value > self.lower
        return above & (value <= self.upper if self.closed[1] else value < self.upper)

    def __str__(self) -> str:
        return f"{'(['[self.closed[0]]}{self.lower:g}, {self.upper:g}{')]'[self.closed[1]]}"


def positive(lowest: float, highest: float, *, length_power: int = 0) -> Domain:
    """The domain of a positive parameter, which a fit searches from `lowest` to `highest`."""
    return Domain(0, math.inf, (lowest, highest), LOG, length_power=length_power)


def parameter(default: float | None, domain: Domain) -> Any:
    """A dataclass field that is a parameter. One whose value is None is absent from the model."""
    return dataclasses.field(default=default, metadata={"domain": domain})


class Parametric(Pytree):
    """An immutable pytree whose leaves are named parameters, its own and those of its parts."""

    def _walk(self) -> Iterator[tuple[str, Any, Domain]]:
        for field in sorted(dataclasses.fields(self), key=lambda f: "domain" not in f.metadata):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, Parametric):
                yield from value._walk()
            elif "domain" in field.metadata and value is not None:
                yield field.name, value, field.metadata["domain"]

    @property
    def params(self) -> dict[str, Any]:
        return {name: value for name, value, _ in self._walk()}

    @property
    def domains(self) -> dict[str, Domain]:
        return {name: domain for name, _, domain in self._walk()}

    def replace(self, **values: ArrayLike) -> Self:
        """A copy with the named parameters changed."""
        for name in values:
            require_known("parameter", name, self.params)
        changes: dict[str, Any] = {}
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            part = getattr(self, field.name)
            if isinstance(part, Parametric):
                changes[field.name] = part.replace(**{k: v for k, v in values.items() if k in part.params})
            elif field.name in values:
                changes[field.name] = values[field.name]
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def to_vector(self) -> Array:
        """The parameters along the last axis, in the order of `params`."""
        return jnp.stack(list(self.params.values()), axis=-1)

    def from_vector(self, vector: Array) -> Self:
        return self.replace(**self.named(vector))

    def named(self, vector: Array) -> dict[str, Array]:
        return {name: vector[..., i] for i, name in enumerate(self.params)}

    def is_valid(self) -> Array:
        """Whether every parameter is in its domain. Works under jit."""
        inside = [domain.contains(value) for _, value, domain in self._walk()]
        return jnp.array([*inside, *(part.is_valid() for part in self._parts())]).all()

    def check(self) -> None:
        """Refuse concrete parameters that are out of their domains."""
        for name, value, domain in self._walk():
            if not domain.contains(value):
                raise InputError(f"{name} = {value:g} is outside its domain {domain}.")
        for part in self._parts():
            part.check()

    def _parts(self) -> list["Parametric"]:
        return [value for value in vars(self).values() if isinstance(value, Parametric)]
