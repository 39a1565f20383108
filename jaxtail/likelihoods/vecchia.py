"""Vecchia's (1988) likelihood: each block of sites given the nearest earlier ones, so the work is linear in the sites.

What is conditioned on is the censored data themselves. Each factor is then a ratio of two true censored likelihoods, so
the score is unbiased with any number of neighbours, and fewer of them cost only efficiency.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.errors import InputError, option, whole_number
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Likelihood, RowDetail, Rule, Sample
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.censoring import FEW_SITES, CensoredRows, censor, starting_blocks
from jaxtail.likelihoods.starting_values import starting_model
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.sobol import salted
from jaxtail.numerics.trees import stacked_zeros, take
from jaxtail.space.blocks import conditioning_blocks

_NEIGHBOURS, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS, _MOST_SITES = 24, 4, 100, 10_000
# Multiples of this add up exactly, so no digit depends on how the rows were shared among cores.
_QUANTUM = 2.0**-34


class Sets(NamedTuple):
    """Sets of sites, all of one size."""

    sites: Array
    rows: CensoredRows


def censored_sets(sample: Sample, sets: Array, censoring: str, bound_ties: bool) -> Sets:
    """For the (sets, size) numbers of sites, in which the number of all the sites marks an empty place."""
    u = jnp.asarray(sample.u)
    thresholds = jnp.broadcast_to(sample.thresholds, u.shape[1])

    def censored(sites: Array) -> Sets:
        own = u.at[:, sites].get(mode="fill", fill_value=jnp.nan)
        return Sets(sites, censor(own, thresholds[sites], censoring, bound_ties))

    return lax.map(censored, sets)


class Vecchia(Likelihood):
    name, is_exact = "vecchia", False
    _shares_rows = True
    _gains_by_pilot = True

    # The numerators, and the denominators if there are any.
    groups: tuple[Sets, ...]

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        super().check(model, sites, censoring, cutoff)
        if not supplies(model).gaussian_field:
            raise InputError(f"This model has no Gaussian field. It needs {option('method', 'pairwise')}.")
        if censoring == "joint":
            raise InputError(f"The {cls.name.capitalize()} likelihood needs partial censoring.")
        if sites > _MOST_SITES:
            raise InputError(
                f"The {cls.name.capitalize()} likelihood takes up to {_MOST_SITES:,} sites, not {sites:,}. "
                f"Pick some ({option('columns')})."
            )

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        u, neighbours = jnp.asarray(sample.u), _NEIGHBOURS if sample.slots is None else len(sample.slots)
        rows, count, size = censor(u, sample.thresholds, censoring, False), u.shape[1], 2 * neighbours // 3
        sets = [jnp.arange(count)[None]]
        if count > size + neighbours:
            coords, is_present = jnp.asarray(sample.coords), rows.events.seen.any(axis=0)
            skeleton, blocks, given = conditioning_blocks(coords, is_present, size, neighbours)
            sets = [jnp.vstack([skeleton, jnp.hstack([given, blocks])]), given]
        return cls(sample, rows, tuple(censored_sets(sample, sites, censoring, bound_ties) for sites in sets))

    @property
    def _is_whole(self) -> bool:
        """Whether one set has all the sites."""
        return len(self.groups[0].sites) == 1

    @property
    def _is_single(self) -> bool:
        return self.rows.events.levels.shape[1] > FEW_SITES

    @property
    def _loglik_slack(self) -> float:
        """Its terms' errors add while their values cancel, and the estimates need far fewer points than the total."""
        return 1 if self._is_whole else 5

    def _block_costs(self) -> Array:
        """A row costs most if it stands for the quiet rows of many sets, though it may be extreme in the whole."""
        xp = namespace(self.rows.counts)
        in_sets = sum(starting_blocks(group.rows.counts).sum(axis=0) for group in self.groups)
        return xp.maximum(in_sets, 1) / xp.maximum(starting_blocks(self.rows.counts), 1)

    def _part(self, own: Sets) -> Censored:
        coords = None if self.coords is None else jnp.asarray(self.coords)[own.sites]
        return Censored(Sample(None, coords, None), own.rows)

    def _plan(self, anchor: Model | None, active: Array | None = None, old: Any = None) -> Any:
        if anchor is None or active is None:
            return tuple(stacked_zeros(self._part(take(x, 0))._plan(None), len(x.sites)) for x in self.groups)

        def tuned(given: tuple[Sets, Any]) -> Any:
            return self._part(given[0])._plan(anchor, (given[0].rows.counts > 0) & active, given[1])

        return tuple(lax.map(tuned, given) for given in zip(self.groups, old, strict=True))

    def evaluate(self, model: Model, slopes: Array, rule: Any) -> Evaluation:
        # A row that stands for others in a set is the first of them, so it is a distinct row of the whole too.
        effort = rule.schedule.blocks / jnp.maximum(starting_blocks(self.rows.counts), 1)

        def add(sign: int, given: tuple[Sets, Any, Array], number: Array, total: RowDetail) -> RowDetail:
            own, plan, salt = take(given, number)
            schedule = make_schedule(effort * starting_blocks(own.rows.counts), rule.schedule.share.rotated(number))
            found = self._part(own).evaluate(model, slopes, Rule(salt, plan, schedule, rule.replicates)).extra
            if not self._is_whole:
                found = jax.tree.map(lambda x: jnp.round(x / _QUANTUM) * _QUANTUM, found)
            values, scores, by_levels = (sign * x[own.rows.source] for x in found[:3])
            by_levels = total.by_levels.at[:, own.sites].add(by_levels, mode="drop")
            return RowDetail(total.values + values, total.scores + scores, by_levels, total.noise + found.noise)

        total = self._blank(len(slopes)).extra
        for sign, group, plans in zip((1, -1), self.groups, rule.plan, strict=False):
            salts = salted(salted(rule.salt, sign + 1), jnp.arange(len(group.sites)))
            # Sites with no data leave empty sets, which come last.
            filled = (group.sites < self.rows.events.seen.shape[1]).any(axis=1).sum()
            given = jax.tree.map(jnp.asarray, (group, plans, salts))
            total = lax.fori_loop(0, filled, partial(add, sign, given), total)
        return self._total(total)

    def _starting_sites(self) -> Array:
        """The skeleton and one block, which between them have long distances and short ones."""
        skeleton, first = self.groups[0].sites[:2]
        return jnp.append(skeleton, first[self.groups[1].sites.shape[1] :])

    def _start(self, model: Model, free: Array) -> Model:
        if self._is_whole:
            return super()._start(model, free)
        sites = self._starting_sites()
        exact, seen = (x.at[:, sites].get(mode="fill", fill_value=False) for x in self.rows.events[1::2])
        return starting_model(model, free, exact, seen, jnp.asarray(self.coords)[sites])


def checked_neighbours(method: str, neighbours: int | None) -> int | None:
    if method == Vecchia.name:
        given = _NEIGHBOURS if neighbours is None else neighbours
        return whole_number("The number of neighbours", given, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)
    if neighbours is not None:
        raise InputError(f"{option('neighbours')} needs {option('method', Vecchia.name)}.")
    return None
