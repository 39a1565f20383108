"""Storms that each cover one disc: the random sets of Schlather (2002)."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.parameters import parameter, positive
from jaxtail.space.stationary import POWER, PowerVariogram


class Discs(PowerVariogram):
    """Storms that each cover a disc, within which the correlation is exp(−(h / range)^smooth) at a distance h.

    Sites on a globe lie in its tangent plane. `matrix` gives 1 / (1 + (h / range)^smooth), from which a model recovers
    both the correlation and the discs' overlap.

    Attributes:
        range: The distance over which dependence fades within a storm, in the sites' units.
        smooth: How smooth a storm is, in (0, 2].
        ratio: For anisotropy, how many times a distance counts across the direction `angle`. Otherwise None.
        angle: That direction, in radians from the x axis, or east.
        radius: The discs' radius. No storm strikes two sites that are more than twice this apart.
        inverted_range: In a `RandomSetMixture`, the range of the inverted field's variogram. Otherwise None.
        inverted_smooth: Its smoothness, in (0, 2]. Otherwise None.
    """

    name = "discs"
    is_stationary = True

    radius: Any = parameter(1.0, positive(1e-3, 1e3, length_power=1))
    inverted_range: Any = parameter(None, positive(1e-4, 1e6, length_power=1))
    inverted_smooth: Any = parameter(None, POWER)

    def between(self, first: Array, second: Array) -> Array:
        return super().between(first[:, :2], second[:, :2])

    def describe(self) -> str:
        return f"powexp correlation within {'discs' if self.ratio is None else 'ellipses'}"

    def candidates(self) -> dict[str, np.ndarray]:
        lengths = {"range": [0.3, 1.0, 4.0], "radius": [0.2, 0.4, 0.7, 1.2, 3.0], "inverted_range": [0.1, 0.5, 2, 10]}
        own = {name: np.array(values) for name, values in lengths.items() if name in self.entries}
        return super().candidates() | own | {"smooth": np.ones(1)}

    def canonical(self, free: dict[str, Array]) -> Self:
        """Swapping the axes rescales every length, so all of them must be free."""
        lengths = [name for name in self.entries if self.domains[name].length_power]
        turned = super().canonical(free | {"range": jnp.array([free[name] for name in lengths]).all()})
        return turned.replace(**{name: self.entries[name] * (turned.range / self.range) for name in lengths})


def pair_overlap(gap: Array) -> Array:
    """The share of a disc that another covers, with their centres `gap` diameters apart."""
    near = jnp.where(gap < 1, gap, 0.5)
    return jnp.where(gap < 1, 2 / np.pi * (jnp.arccos(near) - near * jnp.sqrt((1 - near) * (1 + near))), 0)


def triple_overlap(centres: Array) -> Array:
    """The share of a disc that two others both cover, for unit discs with (count, 3, 2) centres.

    Each circle gives at most one arc of the common part's edge, along which Green's theorem is exact.
    """
    own = (centres - centres[:, :1]) @ np.array([1, 1j])
    first, second = (jnp.roll(own, shift, axis=1) - own for shift in (1, 2))
    reach, other_reach = (jnp.arccos(jnp.minimum(jnp.abs(gap) / 2, 1)) for gap in (first, second))
    turn = jnp.angle(second / first)
    start, end = jnp.maximum(-reach, turn - other_reach), jnp.minimum(reach, turn + other_reach)
    chord = first / jnp.abs(first) * (jnp.exp(1j * end) - jnp.exp(1j * start))
    return jnp.where(end > start, end - start + (own.conj() * chord).imag, 0).sum(axis=1) / (2 * np.pi)
