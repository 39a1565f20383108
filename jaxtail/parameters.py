"""Named parameters and their domains: the description that fixing, fitting and tables work from."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import product
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtail.errors import InputError, require_known
from jaxtail.numerics.arrays import elementwise, namespace
from jaxtail.numerics.trees import Pytree


class Scale(NamedTuple):
    """An increasing map to the working scale, on which a step of 1 is a large but sane change. In NumPy or JAX."""

    forward: Callable[[Any], Array]
    inverse: Callable[[Any], Array]


LINEAR = Scale(elementwise("asarray"), elementwise("asarray"))
LOG = Scale(elementwise("log"), elementwise("exp"))
FISHER = Scale(elementwise("arctanh"), elementwise("tanh"))
LOG1P = Scale(elementwise("log1p"), elementwise("expm1"))
ARCSINH = Scale(elementwise("arcsinh"), elementwise("sinh"))


def magnified(scale: Scale, times: float) -> Scale:
    """The scale of so many `times` the value."""
    return Scale(lambda value: scale.forward(times * value), lambda working: scale.inverse(working) / times)


class Domain(NamedTuple):
    """The values a parameter may take, and how a fit searches them."""

    lower: float
    upper: float
    search: tuple[float, float]  # an estimate at either limit is reported as on the boundary
    scale: Scale
    closed: tuple[bool, bool] = (False, False)
    length_power: int = 0  # `search` is in units of the typical distance between sites to this power
    prior: str | None = None  # where the ends alone would give a poor one

    def contains(self, value: Any) -> Any:
        above = value >= self.lower if self.closed[0] else value > self.lower
        return above & (value <= self.upper if self.closed[1] else value < self.upper)

    def __str__(self) -> str:
        return f"{'(['[self.closed[0]]}{self.lower:g}, {self.upper:g}{')]'[self.closed[1]]}"


REAL = Domain(-math.inf, math.inf, (-math.inf, math.inf), LINEAR)


def positive(lowest: float, highest: float, *, length_power: int = 0) -> Domain:
    """The domain of a positive parameter, which a fit searches on the log scale.

    Args:
        lowest: The least value that a fit tries.
        highest: The greatest.
        length_power: 1 for a length and 2 for an area. The limits are then in units of the typical distance
            between sites, to that power.

    Returns:
        A domain for `parameter`.
    """
    return Domain(0, math.inf, (lowest, highest), LOG, length_power=length_power)


def bounded(lowest: float, highest: float) -> Domain:
    """The domain of a parameter of either sign that lies in an interval.

    Args:
        lowest: The least value allowed.
        highest: The greatest.

    Returns:
        A domain for `parameter`.
    """
    return Domain(lowest, highest, (lowest, highest), LINEAR, closed=(True, True))


def parameter(default: Any, domain: Domain | Callable[[Any], Domain]) -> Any:
    """Declare a field of a model, a correlation or a margin to be a parameter.

    Args:
        default: A number, or a sequence of them for a parameter that is an array. While its value is None, the
            parameter is absent from the model.
        domain: The values that it, or each of its entries, may take: `positive(...)` or `bounded(...)`.

    Returns:
        A dataclass field.
    """
    metadata = {"domain": domain, "rank": np.ndim(default)}
    if metadata["rank"]:
        return dataclasses.field(default_factory=np.array(default, float).copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def constant(default: Any = None) -> Any:
    """Declare a field to be data that a model keeps and saves, but that no search moves."""
    return dataclasses.field(default=default, metadata={"constant": True}, repr=False)


class Slot(NamedTuple):
    path: tuple[str, ...]
    value: Any
    domain: Domain
    rank: int


@cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


@cache
def _declared(kind: Any) -> list[tuple[str, Any, int]]:
    """The name, domain and rank of each of a class's own parameters."""
    fields = [field for field in dataclasses.fields(kind) if "domain" in field.metadata]
    return [(field.name, field.metadata["domain"], field.metadata["rank"]) for field in fields]


class Parametric(Pytree):
    """An immutable pytree whose leaves are named parameters, its own and those of its parts.

    A parameter whose name a part also uses is listed as own_NAME.
    """

    @property
    def _kind(self) -> Any:
        """Its class, which mypy would not take as the key of a cache."""
        return type(self)

    def __post_init__(self) -> None:
        for name, _, _ in _declared(self._kind):
            if isinstance(value := getattr(self, name), list | tuple) and value:
                with suppress(TypeError, ValueError):  # JAX also puts placeholders here.
                    object.__setattr__(self, name, np.array(value, float))

    def _parts(self) -> dict[str, "Parametric"]:
        return {name: part for name in _field_names(self._kind) if isinstance(part := getattr(self, name), Parametric)}

    def _slots(self) -> dict[str, Slot]:
        own, nested = {}, dict[str, Slot]()
        for label, part in self._parts().items():
            for name, slot in part._slots().items():
                nested[f"{label}_{name}" if name in nested else name] = slot._replace(path=(label, *slot.path))
        for name, domain, rank in _declared(self._kind):
            if (value := getattr(self, name)) is not None:
                slot = Slot((name,), value, domain(self) if callable(domain) else domain, rank)
                own["own_" * (name in nested) + name] = slot
        return own | nested

    def _constants(self, unset: bool = False) -> dict[tuple[str, ...], Any]:
        """By their paths, as `_with` takes them. Those that are None are left out, unless `unset`."""
        fields = (field.name for field in dataclasses.fields(self) if "constant" in field.metadata)  # type: ignore[arg-type]
        found: dict[tuple[str, ...], Any] = {
            (name,): value for name in fields if (value := getattr(self, name)) is not None or unset
        }
        for name, part in self._parts().items():
            found |= {(name, *path): value for path, value in part._constants(unset).items()}
        return found

    def _layout(self) -> Iterator[tuple[str, Slot, dict[str, tuple[int, ...]]]]:
        """Each parameter with its entries' indices. Leading axes that every parameter has are a batch."""
        slots = self._slots()
        if all(isinstance(slot.value, float) for slot in slots.values()):  # Searches ask this thousands of times.
            for name, slot in slots.items():
                yield name, slot, {name: ()}
            return
        batch = max(min((np.ndim(slot.value) - slot.rank for slot in slots.values()), default=0), 0)
        for name, slot in slots.items():
            indices = product(*map(range, np.shape(slot.value)[batch:]))
            yield name, slot, {name + "".join(f"[{i}]" for i in index): index for index in indices}

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name."""
        return {name: slot.value for name, slot in self._slots().items()}

    @property
    def entries(self) -> dict[str, Any]:
        """The same as single numbers, as fits report them: an array w is w[0], w[1] and so on."""
        return {
            entry: slot.value[..., *index][()] if index else slot.value
            for _, slot, indices in self._layout()
            for entry, index in indices.items()
        }

    @property
    def domains(self) -> dict[str, Domain]:
        """The values that each parameter, and each entry, may take."""
        return {entry: slot.domain for name, slot, indices in self._layout() for entry in (name, *indices)}

    def _with(self, path: tuple[str, ...], value: Any) -> Self:
        changed = getattr(self, path[0])._with(path[1:], value) if path[1:] else value
        return dataclasses.replace(self, **{path[0]: changed})  # type: ignore[type-var]

    def replace(self, **values: ArrayLike) -> Self:
        """A copy with the named parameters, or entries of them, changed."""
        changed, layout = self, list(self._layout())
        known = [entry for name, _, indices in layout for entry in dict.fromkeys((name, *indices))]
        for name in values:
            require_known("parameter", name, known)
        for name, slot, indices in layout:
            if name in values:
                changed = changed._with(slot.path, values[name])
            if name not in indices and not values.keys().isdisjoint(indices):
                whole = changed.params[name]
                numbers = [values.get(entry, whole[..., *index]) for entry, index in indices.items()]
                xp = jnp if any(isinstance(number, Array) for number in numbers) else np
                flat, shape = xp.stack(numbers, -1), tuple(i + 1 for i in max(indices.values()))
                changed = changed._with(slot.path, flat.reshape(flat.shape[:-1] + shape))
        return changed

    def to_vector(self) -> Array:
        """The `entries` along the last axis."""
        return jnp.asarray(vector_of(self))

    def from_vector(self, vector: Array) -> Self:
        """The inverse of `to_vector`."""
        return self.replace(**self.named(vector))

    def named(self, vector: Array) -> dict[str, Array]:
        """The last axis of `vector`, under the names of the `entries`, or of the `params` if it has one for each."""
        entries = self.entries
        names = entries if len(entries) == np.shape(vector)[-1] else self.params
        return dict(zip(names, (vector[..., i] for i in range(np.shape(vector)[-1])), strict=True))

    def is_valid(self) -> Array:
        """Whether every parameter is in its domain. Works under jit."""
        inside = [jnp.all(slot.domain.contains(slot.value)) for slot in self._slots().values()]
        return jnp.array([*inside, *(part.is_valid() for part in self._parts().values())]).all()

    def check(self) -> None:
        """Refuse concrete parameters that are out of their domains."""
        domains = self.domains
        for name, value in self.entries.items():
            if not domains[name].contains(value):
                raise InputError(f"{name} = {value:g} is outside its domain {domains[name]}.")
        for part in self._parts().values():
            part.check()


def is_valid_in_numpy(model: Parametric) -> bool:
    """`is_valid`, with nothing to compile unless a class has a rule of its own. That is given JAX's arrays."""
    if type(model).is_valid is not Parametric.is_valid:
        return bool(jax.device_put(model).is_valid())
    is_inside = all(np.all(slot.domain.contains(slot.value)) for slot in model._slots().values())
    return is_inside and all(map(is_valid_in_numpy, model._parts().values()))


def vector_of(model: Parametric) -> Any:
    """`to_vector`, in NumPy unless a parameter is an array of JAX's."""
    entries = list(model.entries.values())
    return namespace(*entries).stack(entries, axis=-1)


def batched_parameters(model: Parametric) -> dict[str, Any]:
    """Those that have one more axis than they were declared with."""
    return {name: slot.value for name, slot in model._slots().items() if np.ndim(slot.value) == slot.rank + 1}


def with_parameters(model: Any, values: dict[str, Any]) -> Any:
    """`replace` for whole parameters. It never lists their entries, of which there may be one for each row."""
    slots = model._slots()
    for name, value in values.items():
        model = model._with(slots[name].path, value)
    return model


def _for_each_place(slot: Slot, batch: tuple[int, ...]) -> Array:
    """The parameter with one leading axis, along which lie the places of `batch`."""
    own = np.shape(slot.value)[np.ndim(slot.value) - slot.rank :]
    return jnp.broadcast_to(slot.value, batch + own).reshape(-1, *own)


def batch_of(model: Parametric, batch: tuple[int, ...] = ()) -> tuple[tuple[int, ...], Any]:
    """The shape to which the parameters' leading axes and `batch` broadcast, and a model for each place in it."""
    slots = model._slots().values()
    cuts = [np.ndim(slot.value) - slot.rank for slot in slots]
    batch = np.broadcast_shapes(batch, *(np.shape(slot.value)[:cut] for slot, cut in zip(slots, cuts, strict=True)))
    for slot in slots:
        model = model._with(slot.path, _for_each_place(slot, batch))
    for path, value in model._constants().items():
        model = model._with(path, jnp.broadcast_to(value, (math.prod(batch), *np.shape(value))))
    return batch, model


def flattened_batch(model: Any, batch: tuple[int, ...]) -> Any:
    """The parameters that have leading axes get one, with a value for each place in `batch`. The rest stay shared."""
    for slot in model._slots().values():
        if np.ndim(slot.value) > slot.rank:
            model = model._with(slot.path, _for_each_place(slot, batch))
    return model
