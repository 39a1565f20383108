"""Schlather's storms on random discs, alone and in Example 12 of Lalancette, Engelke and Volgushev (2021)."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.extremal_functions import Functions
from jaxtail.models.max_stable.fields import Schlather
from jaxtail.models.max_stable.max_mixture import MaxMixture
from jaxtail.models.max_stable.stable_tail import SchlatherTail, Slopes, StableTail
from jaxtail.space.correlation import Correlation, semivariogram_of
from jaxtail.space.discs import Discs, pair_overlap, triple_overlap
from jaxtail.space.distance import stretch


class RandomSetTail(StableTail):
    """Schlather's ℓ for the storms whose disc covers both sites, and that of independence for the rest."""

    range_in_diameters: Array
    smooth: Array
    nugget: Array

    def overlap(self, rho: Array) -> Array:
        plain = jnp.maximum(semivariogram_of(rho) - self.nugget, 1e-30)
        return pair_overlap(self.range_in_diameters * jnp.exp(jnp.log(plain) / self.smooth))

    def slopes(self, x: Array, y: Array, rho: Array) -> Slopes:
        shared = self.overlap(rho)
        by_x, by_y, cross = SchlatherTail().slopes(x, y, jnp.exp(-jnp.maximum(semivariogram_of(rho), 1e-15)))
        return 1 - shared * (1 - by_x), 1 - shared * (1 - by_y), shared * cross


class _WithinStorms(Correlation):
    """The Gaussian field's own correlation."""

    discs: Correlation

    def between(self, first: Array, second: Array) -> Array:
        return jnp.exp(-semivariogram_of(self.discs.between(first, second)))


def _require_discs(model: Model, example: str, *names: str) -> None:
    if model.params.keys() & {"radius", "inverted_range", "inverted_smooth"} != {*names}:
        raise InputError(f"The {model.name} model needs a correlation such as {example}.")


class RandomSetSchlather(MaxStable):
    """Schlather's (2002) max-stable process with each storm cut to a disc, so that distant sites are independent.

    A pair's χ is that of `Schlather`, times the share of a disc around one site that a disc around the other covers.

    Attributes:
        correlation: The discs' radius and the correlation within them, as `Discs`.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.

    Examples:
        >>> import jaxtail
        >>> jaxtail.RandomSetSchlather(correlation=jaxtail.Discs(range=40.0, radius=25.0)).params
        {'range': 40.0, 'smooth': 1.0, 'radius': 25.0}
    """

    name = "random-set-schlather"
    title = "Random-set Schlather"
    abilities = MaxStable.abilities | {"tail-at-level"}

    correlation: Correlation = field(default=Discs(), kw_only=True)

    def check(self) -> None:
        _require_discs(self, "Discs(range=2, radius=1)", "radius")
        super().check()

    def pair_tail(self) -> RandomSetTail:
        named = self.correlation.params
        return RandomSetTail(named["range"] / (2 * named["radius"]), named["smooth"], named.get("nugget", 0.0))

    def _uncut(self) -> Schlather:
        return Schlather(correlation=_WithinStorms(self.correlation))

    def _in_radii(self, coords: Any) -> Array:
        named = self.correlation.params
        return (
            stretch(coords[:, :2] - coords[0, :2], named.get("ratio", 1.0), named.get("angle", 0.0)) / named["radius"]
        )

    def extremal_functions(self, coords: Array | None) -> Functions:
        uncut, places = self._uncut().extremal_functions(coords), self._in_radii(coords) @ np.array([1, 1j])

        def draw(key: Array, site: Array) -> Array:
            """Given that a disc covers the site, its centre is uniform on the disc around the site."""
            field_key, disc_key = jax.random.split(key)
            area, turn = jax.random.uniform(disc_key, (2, len(site), 1))
            gaps = places - places[site, None] - jnp.sqrt(area) * jnp.exp(2j * np.pi * turn)
            return uncut(field_key, site) + jnp.where(gaps.real**2 + gaps.imag**2 > 1 + 1e-12, -jnp.inf, 0)

        return draw

    def triple_coefficients(self, coords: Array | None, triples: Array) -> Array:
        """By inclusion and exclusion, as the storms that strike a whole set thin by the overlap of its discs."""

        def of_pairs(model: MaxStable) -> Array:
            return model.pair_coefficients(model.correlation.matrix(coords)[triples, jnp.roll(triples, 1, 1)]).sum(1)

        uncut = self._uncut()
        all_three = uncut.triple_coefficients(coords, triples) - of_pairs(uncut) + 3
        return of_pairs(self) - 3 + triple_overlap(self._in_radii(coords)[triples]) * all_three

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        chi, eta = super().limits(coords)
        if self.inverted or self.correlation.size(coords) == 2:
            return chi, eta
        # Where no disc covers all the sites, η depends on the fewest discs that do.
        return chi, jnp.where(chi > 0, 1.0, jnp.nan)

    def _dependent_within(self) -> Any:
        return None if self.inverted else 2 * self.correlation.params["radius"]


class RandomSetMixture(MaxMixture):
    """A max-mixture that is asymptotically dependent up to a distance, and asymptotically independent beyond it.

    It is max(weight · Z, (1 − weight) · Z′) for a `RandomSetSchlather` Z and an inverted Brown–Resnick Z′: Example 12
    of Lalancette, Engelke and Volgushev (2021). The class changes at twice the discs' radius.

    Attributes:
        weight: The share of the max-stable field Z, from 0 to 1.
        correlation: The parameters of both fields, as `Discs` with an `inverted_range` and an `inverted_smooth`.

    Examples:
        >>> import jaxtail
        >>> discs = jaxtail.Discs(range=40.0, radius=25.0, inverted_range=60.0, inverted_smooth=1.0)
        >>> list(jaxtail.RandomSetMixture(0.6, correlation=discs).params)
        ['weight', 'range', 'smooth', 'radius', 'inverted_range', 'inverted_smooth']
    """

    name = "random-set-mixture"
    title = "Max-mixture with random-set Schlather storms"

    correlation: Correlation = field(default=Discs(inverted_range=1.0, inverted_smooth=1.0), kw_only=True)

    def check(self) -> None:
        example = "Discs(range=2, radius=1, inverted_range=3, inverted_smooth=1)"
        _require_discs(self, example, "radius", "inverted_range", "inverted_smooth")
        super().check()

    def parts(self) -> tuple[MaxStable, MaxStable]:
        return RandomSetSchlather(correlation=self.correlation), super().parts()[1]

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        (chi, of_storms), (_, eta) = (part.limits(coords) for part in self.parts())
        # For a pair that no disc covers, the inverted field's η is at least the storms' 1/2.
        return self.weight * chi, jnp.select(
            [self.weight == 0, self.weight == 1], [eta, of_storms], jnp.maximum(of_storms, eta)
        )

    def _dependent_within(self) -> Any:
        return self.parts()[0]._dependent_within()
