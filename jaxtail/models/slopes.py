"""Further parameters that a fit gives a model: the slopes of its formulas, and corrections to the margins."""

import math
import operator
from dataclasses import field, replace
from functools import partial
from typing import Any, Self

from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import STATIC
from jaxtail.parameters import Domain, Parametric, Scale, Slot, with_parameters

# A fit searches this many units either side of 0.
_REACH = 8


def _in_units(unit: float, value: Any) -> Any:
    return value / unit


class Slopes(Parametric):
    """Named numbers of either sign. In its `unit`, each is a large but sane change, which sets its search and prior."""

    values: tuple[Any, ...]
    names: tuple[str, ...] = field(metadata=STATIC)
    units: tuple[float, ...] = field(metadata=STATIC)

    @classmethod
    def at_zero(cls, units: dict[str, float]) -> Self:
        return cls((0.0,) * len(units), tuple(units), tuple(units.values()))

    def _slots(self) -> dict[str, Slot]:
        def domain(unit: float) -> Domain:
            scale = Scale(partial(_in_units, unit), partial(operator.mul, unit))
            return Domain(-math.inf, math.inf, (-_REACH * unit, _REACH * unit), scale, prior=f"Normal(0, {unit})")

        named = zip(self.names, self.values, self.units, strict=True)
        return {name: Slot((name,), value, domain(unit), 0) for name, value, unit in named}

    def _with(self, path: tuple[str, ...], value: Any) -> Self:
        pairs = zip(self.names, self.values, strict=True)
        return replace(self, values=tuple(value if name == path[0] else old for name, old in pairs))


def link_of(domain: Domain) -> str:
    """The scale on which a formula's terms add up."""
    return "logit" if math.isfinite(domain.upper) else "log" if math.isfinite(domain.lower) else "identity"


def _moved(value: Any, domain: Domain, change: Any) -> Any:
    """By this much on the scale of its link. Written with odds, it holds at the ends of the domain too."""
    link = link_of(domain)
    if link == "identity":
        return value + change
    above = (value - domain.lower) * namespace(value, change).exp(change)
    if link == "log":
        return domain.lower + above
    return domain.lower + (domain.upper - domain.lower) * above / (above + domain.upper - value)


def at_columns(model: Any, columns: Any) -> Any:
    """The model with no slopes, where its formulas' columns have these (..., slopes) departures from their means."""
    slopes = model._slopes
    plain = replace(model, _slopes=None, _nuisance=None)
    changes: dict[str, Any] = {}
    for number, (name, value) in enumerate(zip(slopes.names, slopes.values, strict=True)):
        parameter = name.partition(".")[0]
        changes[parameter] = changes.get(parameter, 0) + value * columns[..., number]
    return with_parameters(plain, {x: _moved(plain.params[x], plain.domains[x], changes[x]) for x in changes})
