"""The working scale on which fits move: parameters as a vector in a box."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxtail.numerics.arrays import namespace, with_slope
from jaxtail.numerics.trees import Pytree
from jaxtail.parameters import Domain, Parametric, vector_of
from jaxtail.space.distance import typical_distance


def _domains(template: Parametric) -> list[Domain]:
    domains = template.domains
    return [domains[name] for name in template.entries]


class WorkingScale(Pytree):
    """In NumPy or JAX."""

    template: Parametric
    units: Any
    limits: tuple[Any, Any]  # the lowest and highest values searched, on the parameters' own scale
    box: tuple[Any, Any]  # the same on this one

    @classmethod
    def of(cls, template: Parametric, length_unit: Any) -> Self:
        xp = namespace(length_unit)
        domains = _domains(template)
        units = xp.stack([length_unit**domain.length_power for domain in domains])
        ends = np.array([domain.search for domain in domains], float)
        box = xp.asarray(np.array([domain.scale.forward(own) for domain, own in zip(domains, ends, strict=True)]))
        return cls(template, units, (ends[:, 0] * units, ends[:, 1] * units), (box[:, 0], box[:, 1]))

    @cached_property
    def _domains(self) -> list[Domain]:
        return _domains(self.template)

    def forward(self, values: Any) -> Any:
        xp = namespace(self.units, values)
        scaled = xp.clip(values, *self.limits) / self.units
        x = xp.stack([domain.scale.forward(scaled[i]) for i, domain in enumerate(self._domains)])
        (lower, upper), (lowest, highest) = self.box, self.limits
        return xp.where(values <= lowest, lower, xp.where(values >= highest, upper, x))

    def inverse(self, x: Any) -> tuple[Any, Any]:
        """The parameters, exactly at a limit when x is at the box's edge, and their derivatives in x."""
        xp = namespace(self.units, x)

        def natural(x: Any) -> Any:
            return xp.stack([domain.scale.inverse(x[i]) for i, domain in enumerate(self._domains)]) * self.units

        values, slopes = with_slope(natural, xp.asarray(x))
        (lower, upper), (lowest, highest) = self.box, self.limits
        return xp.where(x <= lower + 1e-12, lowest, xp.where(x >= upper - 1e-12, highest, values)), slopes

    def at_limit(self, values: Any) -> Any:
        lower, upper = self.limits
        return (values <= lower) | (values >= upper)

    def snap(self, values: Any, free: Any) -> tuple[Any, Any]:
        """Move a value from a search limit to the closed end of its domain just beyond, and hold it there."""
        domains = self._domains
        beyond = np.array([d.closed[0] and d.lower < d.search[0] for d in domains])
        held = free & beyond & (values <= self.limits[0])
        return namespace(held).where(held, np.array([d.lower for d in domains], float), values), free & ~held


def starting_point(template: Parametric, coords: np.ndarray | None, free: np.ndarray) -> tuple[Any, Any, Any]:
    """On the working scale, the present values with each free length at the sites' typical distance; and the box."""
    scale, domains = WorkingScale.of(template, typical_distance(coords)), template.domains
    is_length = np.array([domains[name].length_power != 0 for name in template.entries])
    return scale.forward(np.where(free & is_length, scale.units, vector_of(template))), *scale.box
