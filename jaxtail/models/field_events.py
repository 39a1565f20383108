"""Extreme rows of a Gaussian field that is seen through one mixing variable.

The mixing variable is put on a fine grid of nodes. At each node a site exceeds if its Gaussian value passes some level.
So a node is drawn given that the site exceeds, then the site's Gaussian value above that level, and then the rest.
"""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.integration.mixing import Mixing
from jaxtail.models.events import AnchoredSampler, ExtremeSampler, PlainSampler, SamplerRequest, evaluate_in, pick
from jaxtail.models.gaussian_field import GaussianField
from jaxtail.numerics.arrays import distinct, field_dtype, is_known, namespace
from jaxtail.numerics.draws import Draws
from jaxtail.numerics.special import log_ndtr, ndtr, ndtri_exp
from jaxtail.space.correlation import Unstructured

# The logistic coordinate of the mixing variable, far enough for a chance of 1e-13 at a site.
_NODES = np.linspace(-25, 55, 1024)
_GAUSSIAN_VALUES = np.linspace(-7, 9, 513)
_CHANCES_AT_ONCE = 8
_SURELY = 40.0
_RAREST = np.float64(1e-15)


def _nodes(mixing: Mixing) -> Array:
    return jnp.asarray(_NODES if mixing.is_random else _NODES[:1])


def _levels_by_node(model: Any, chances: Array, rarest: Array) -> tuple[Array, Array]:
    """The Gaussian level that each site must pass at each node, and the nodes' log masses.

    A last node stands for the values of the mixing variable that pass the `rarest` level by themselves.
    """
    mixing: Mixing = model.mixing()
    x = mixing.quantile(1 - jnp.append(chances, rarest))
    z, _, log_density = mixing.to_gaussian(x[:-1], x[-1], _nodes(mixing))
    log_masses = log_density + np.log(_NODES[1] - _NODES[0]) * mixing.is_random
    beyond = jnp.full((len(chances), 1), -_SURELY)
    return jnp.hstack([jnp.clip(z, -_SURELY, _SURELY), beyond]), jnp.append(log_masses, mixing.log_mass_above(x[-1]))


def _hazards_by_node(model: Any, rarest: Array) -> Array:
    """(nodes, `_GAUSSIAN_VALUES`): −log(1 − u)."""
    mixing: Mixing = model.mixing()
    t = _nodes(mixing)
    x = mixing.from_gaussian(0 * t + _GAUSSIAN_VALUES[:, None], mixing.quantile(1 - rarest), t)
    return -jnp.log(jnp.maximum(1 - mixing.cdf(x), 1e-16)).T


def _without_sites(model: Any) -> Any:
    """Without its correlation's arrays, a program of the model does not depend on the number of sites."""
    return dataclasses.replace(model, correlation=Unstructured()) if model.correlation._constants() else model


class _NodeTables(NamedTuple):
    """Each has a row for each distinct chance, and a column for each node."""

    row_of_site: np.ndarray
    levels: Any
    log_above: Any  # the log chance of passing the level
    cumulative: Any  # the law of the node, given that the level is passed
    is_resolved: Any  # whether the nodes are fine and wide enough to give back the chances

    @classmethod
    def of(cls, model: Any, site_chances: Any, needs_hazards: bool) -> Self:
        xp = namespace(site_chances)
        chances, row_of_site = distinct(site_chances)
        rarest = _RAREST if needs_hazards else chances.min()
        at_once = _CHANCES_AT_ONCE if xp is np else len(chances)  # One program then serves for any number.
        groups = xp.resize(chances, (-(-len(chances) // at_once), at_once))
        found = [evaluate_in(xp, _levels_by_node, _without_sites(model), group, rarest) for group in groups]
        levels = xp.vstack([part for part, _ in found])[: len(chances)]
        log_masses = found[0][1]
        log_above = log_ndtr(-levels)
        cumulative = xp.cumsum(xp.exp(log_masses + log_above), axis=1)
        totals = cumulative[:, -1]
        is_resolved = xp.all(xp.abs(totals - chances) <= 0.01 * chances)
        cumulative /= xp.maximum(totals, 1e-300)[:, None]
        return cls(row_of_site, levels.astype(field_dtype(xp)), log_above, cumulative, is_resolved)


@dataclass(frozen=True, eq=False)
class FieldSampler(AnchoredSampler):
    """The gaps are on the Gaussian scale or, if hazards are needed, on theirs."""

    plain: PlainSampler  # for a mixing variable that the nodes do not resolve
    field: GaussianField
    tables: _NodeTables
    hazard_table: Any

    @classmethod
    def of(cls, model: Any, request: SamplerRequest) -> ExtremeSampler:
        plain = PlainSampler.of(model, request)
        tables = _NodeTables.of(model, request.chances, request.needs_hazards)
        if is_known(~tables.is_resolved):
            return plain
        hazard_table = None
        if request.needs_hazards:
            hazard_table = evaluate_in(namespace(request.chances), _hazards_by_node, _without_sites(model), _RAREST)
        return cls(request.chances, plain, GaussianField.of(model.correlation, request), tables, hazard_table)

    @property
    def size(self) -> int:
        return 2 + len(self.chances)

    def at(self, chances: Any) -> Self:
        if is_known((chances == self.chances).all()):
            return self
        tables = _NodeTables.of(self.plain.model, chances, self.hazard_table is not None)
        return dataclasses.replace(self, chances=chances, tables=tables)

    def draw(self, site: Any, normals: Any) -> Any:
        xp = namespace(self.chances)
        tables = self.tables
        row = xp.asarray(tables.row_of_site)[site]
        node = pick(tables.cumulative, row, ndtr(normals[0]))
        value = -ndtri_exp(tables.log_above[row, node] + log_ndtr(-normals[1]) - 1e-16)
        z = self.field.given(site, value, normals[2:])
        if self.hazard_table is not None:
            return self._hazards_at(z, node) + xp.log(self.chances)[:, None]
        levels = tables.levels if len(tables.levels) == 1 else tables.levels[tables.row_of_site]
        z -= levels.take(node, axis=1)
        return z

    def _hazards_at(self, z: Any, node: Any) -> Any:
        """By linear interpolation in z."""
        nodes, width = self.hazard_table.shape
        step = _GAUSSIAN_VALUES[1] - _GAUSSIAN_VALUES[0]
        place = ((z - _GAUSSIAN_VALUES[0]) / step).clip(0, width - 1.001)
        cell = place.astype(np.int32)
        index = node.clip(max=nodes - 1) * width + cell
        low = self.hazard_table.take(index)
        high = self.hazard_table.take(index + 1)
        return low + (place - cell) * (high - low)

    def hazards(self, gaps: Any) -> Any:
        assert self.hazard_table is not None
        return gaps - namespace(gaps).log(self.chances)[:, None]

    def exceedances(self, rates: np.ndarray, draws_at: Callable[[int], Draws]) -> Iterator[tuple[int, Any, Any]]:
        is_resolved = _NodeTables.of(self.plain.model, rates, needs_hazards=False).is_resolved
        return super().exceedances(rates, draws_at) if is_resolved else self.plain.exceedances(rates, draws_at)
