"""Extreme rows of a model, from which risks, event sets, backtests and fits by matching are all counted.

A row is extreme if one of some chosen sites, the anchors, exceeds its level. A sampler proposes rows with weights such
that, for any function f of a row,

    E[f(row); some anchor exceeds] = rate · E[weight · f(proposed row)].

There are two kinds. An `AnchoredSampler` draws a row given that one site exceeds, so that no draw is wasted however
high the levels. It is a pure function of standard normal draws, so importance sampling can steer it, and two models
can meet the same random numbers. A `PlainSampler` needs only the model's `sample`.

A sampler works in the library of the `chances` that it is asked for: in NumPy at once, and in JAX under `jit` and
`vmap`. Arrays are (sites, rows).
"""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.models.parts import supplies
from jaxtail.numerics.arrays import is_known, namespace, places_of, set_at
from jaxtail.numerics.draws import Draws
from jaxtail.runtime.cache import run_compiled

# A row costs the square of the number of sites.
MOST_SITES = 3000
# Work is counted in random numbers. A row costs this many more than it uses.
_OVERHEAD = 14
_FEWEST_ROWS = 1000
# Plain rows are seldom extreme. So many values are simulated at once, in place of so much work on anchored rows.
_PLAIN_VALUES = 500_000
_WORK_REPLACED = 60_000
_PLAIN_BATCHES_FOR_COUNTS = 16


class SamplerRequest(NamedTuple):
    coords: Any  # of all the model's sites, or None
    sites: np.ndarray  # the numbers of those asked about
    chances: Any  # of each one's exceeding its level
    # Where a model may keep random material that is costly to make, for similar models to share.
    store: dict[Any, Any] | None = None
    seed: Any = 0  # of that material
    needs_hazards: bool = False  # If so, no value may be cut off at the levels.


class ExtremeRows(NamedTuple):
    gaps: Any  # positive where a site exceeds, and larger the further it does
    exceeds: Any
    weights: Any  # from 0 to 1. Keeping each row with this chance leaves exactly the extreme rows.


def count_sites(flags: Any) -> Any:
    """The number of true values in each row of time."""
    return flags.sum(axis=0, dtype=np.int16)


def pick(cumulative: Any, site: Any, uniform: Any) -> Any:
    """A column for each site, by the shares that rise to 1 along that site's row."""
    xp = namespace(uniform)
    count, width = cumulative.shape
    stacked = (cumulative + xp.arange(count)[:, None]).ravel()
    return places_of(stacked, site + xp.clip(uniform, 1e-12, 1 - 1e-12)) - site * width


def evaluate_in(xp: Any, function: Callable[..., Any], model: Any, *arguments: Any, **static: Any) -> Any:
    """Call a function that is written for JAX alone, such as a user's. For NumPy it is compiled, and kept."""
    if xp is not np:
        return function(model, *arguments, **static)
    return jax.device_get(run_compiled(function, jax.tree.map(np.float64, model), *arguments, **static))


def cannot_compute(model: Any) -> InputError:
    named = ", ".join(f"{name} = {value:.4g}" for name, value in model.entries.items())
    return InputError(f"The probability cannot be computed at {named}.")


@dataclass(frozen=True, eq=False)
class ExtremeSampler:
    """What both kinds of sampler offer. `anchors` is always a mask of the sites."""

    # Whether the rows given each site all come from one law, with uniform margins.
    is_consistent: ClassVar[bool] = True

    chances: Any

    @property
    def size(self) -> int:
        """The number of standard normal draws behind a row. With none, the sampler cannot be steered."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """The work of proposing one row."""
        raise NotImplementedError

    def batch_size(self, work: float) -> int:
        """How many rows to propose at once. Models of one family agree on it, and so can share their draws."""
        raise NotImplementedError

    def rate(self, anchors: Any) -> Any:
        """The expected number of proposals for each time step."""
        raise NotImplementedError

    def rows(self, anchors: Any, draws: Draws) -> ExtremeRows:
        raise NotImplementedError

    def hazards(self, gaps: Any) -> Any:
        """−log(1 − u) for the values u that have these gaps."""
        raise NotImplementedError

    def exceedances(self, rates: np.ndarray, draws_at: Callable[[int], Draws]) -> Iterator[tuple[int, Any, Any]]:
        """Batches of extreme rows for each of some falling chances that all the sites share.

        A batch is the chance's place among the `rates`, which sites exceed in each row, and the rows' weights.
        """
        raise NotImplementedError

    @property
    def route_count(self) -> int:
        """The number of ways in which an event can be widespread."""
        return 1

    def route(self, number: Any, anchors: Any) -> Any:
        """The normals from which importance sampling looks for one of those ways. The first starts at 0."""
        return namespace(self.chances).zeros(self.size)

    def at(self, chances: Any) -> Self:
        """The same sampler at other levels."""
        return dataclasses.replace(self, chances=chances)

    def refreshed(self, seed: Any) -> Self:
        """With new random material, if its rows share any."""
        return self


@dataclass(frozen=True, eq=False)
class AnchoredSampler(ExtremeSampler):
    """A sampler that can draw a row given that any one site exceeds. A subclass supplies `size`, `draw` and `hazards`.

    An anchor is picked in proportion to its chance. A row in which N anchors exceed could have come from any of them,
    so it has the weight 1 / N (Owen, Maximov and Chertkov 2019).
    """

    def draw(self, site: Any, normals: Any) -> Any:
        """The gaps in rows where `site` exceeds. The first two normals set the event's size, and the rest its shape."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        return self.size + _OVERHEAD

    def batch_size(self, work: float) -> int:
        return max(int(work / (len(self.chances) + _OVERHEAD)), _FEWEST_ROWS)

    def rate(self, anchors: Any) -> Any:
        return (self.chances * anchors).sum()

    def rows(self, anchors: Any, draws: Draws) -> ExtremeRows:
        xp = namespace(self.chances)
        if is_known(anchors.all() & (self.chances == self.chances[0]).all()):
            site = (draws.uniforms * len(anchors)).astype(int)
        else:
            cumulative = xp.cumsum(self.chances * anchors)
            site = xp.searchsorted(cumulative[:-1], draws.uniforms * cumulative[-1], side="right")
        gaps = self.draw(site, draws.normals)
        exceeds = set_at(gaps > 0, (site, xp.arange(len(site))), True)  # Rounding may leave the site a shade under.
        return ExtremeRows(gaps, exceeds, 1 / count_sites(exceeds & anchors[:, None]).astype(float))

    def exceedances(self, rates: np.ndarray, draws_at: Callable[[int], Draws]) -> Iterator[tuple[int, Any, Any]]:
        every_site = np.ones(len(self.chances), bool)
        for level, rate in enumerate(rates):
            rows = self.at(rate * every_site).rows(every_site, draws_at(level))
            yield level, rows.exceeds, rows.weights


def _plain_rows(model: Any, coords: Array | None, seed: Array, rows: int) -> Array:
    return jnp.where(model.is_valid(), model.sample(jax.random.key(seed), rows, coords), jnp.nan)


@dataclass(frozen=True, eq=False)
class PlainSampler(ExtremeSampler):
    """Ordinary rows from a model's `sample`, of which the extreme ones have the weight 1 and the others 0."""

    model: Any
    coords: Any  # of the sites that are simulated
    columns: Any  # those of them that are asked about
    values_at_once: int = _PLAIN_VALUES

    @classmethod
    def of(cls, model: Any, request: SamplerRequest) -> Self:
        correlation = model.correlation
        # Two variables always come together. A model with no law for pairs may tell its sites apart by their order.
        are_two_variables = not correlation.needs_sites and correlation._own_places() is None
        if are_two_variables or not supplies(model).pair_law:
            return cls(request.chances, model, request.coords, request.sites)
        return cls(request.chances, model, correlation._places_of(request.coords, request.sites), slice(None))

    @property
    def _simulated_sites(self) -> int:
        return len(self.chances if self.coords is None else self.coords)

    @property
    def size(self) -> int:
        return 0

    @property
    def cost(self) -> int:
        return 4 * self._simulated_sites

    @property
    def _rows_at_once(self) -> int:
        return max(self.values_at_once // self._simulated_sites, 1)

    def batch_size(self, work: float) -> int:
        return self._rows_at_once * max(int(work / _WORK_REPLACED), 1)

    def rate(self, anchors: Any) -> float:
        return 1.0

    def _uniforms(self, seed: Any, count: int) -> Any:
        xp = namespace(self.chances)
        at_once = self._rows_at_once if xp is np else count  # One program then serves for any count.
        seeds = [seed + number for number in range(-(-count // at_once))]
        parts = [evaluate_in(xp, _plain_rows, self.model, self.coords, own, rows=at_once) for own in seeds]
        u = xp.concatenate(parts)[:count, self.columns]
        if xp is np and np.isnan(u).any():
            raise cannot_compute(self.model)
        return u.T

    def rows(self, anchors: Any, draws: Draws) -> ExtremeRows:
        gaps = self._uniforms(draws.seed, len(draws.uniforms)) - (1 - self.chances)[:, None]
        exceeds = gaps > 0
        return ExtremeRows(gaps, exceeds, (exceeds & anchors[:, None]).any(axis=0).astype(float))

    def hazards(self, gaps: Any) -> Any:
        xp = namespace(gaps)
        return -xp.log(xp.clip(self.chances[:, None] - gaps, 1e-300, 1))

    def exceedances(self, rates: np.ndarray, draws_at: Callable[[int], Draws]) -> Iterator[tuple[int, Any, Any]]:
        """The same rows serve at every level."""
        seed = draws_at(0).seed
        for number in range(_PLAIN_BATCHES_FOR_COUNTS):
            u = self._uniforms(seed + number, self._rows_at_once)
            for level, rate in enumerate(rates):
                u = u[:, (u > 1 - rate).any(axis=0)]
                yield level, u > 1 - rate, np.ones(u.shape[1])
