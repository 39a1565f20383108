"""A likelihood for many sites with estimated margins: the product of the full likelihoods of spread-out groups.

The full likelihood of close sites rests on their small differences within a storm, which errors in the margins distort.
Sites that are far apart do not suffer so. Every site is in one group, so all the data are used.
"""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.censoring import censor
from jaxtail.likelihoods.vecchia import Vecchia, censored_sets
from jaxtail.space.blocks import spread_groups

GROUP_SIZE = 8


class Spread(Vecchia):
    """It is summed over its sets as Vecchia's is, and has no denominators."""

    name = "spread"
    _gains_by_pilot = False

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        rows = censor(jnp.asarray(sample.u), sample.thresholds, censoring, False)
        count = rows.events.seen.shape[1]
        groups = jnp.arange(count)[None]
        if count > GROUP_SIZE:
            groups = spread_groups(jnp.asarray(sample.coords), rows.events.seen.any(axis=0), GROUP_SIZE)
        return cls(sample, rows, (censored_sets(sample, groups, censoring, bound_ties),))

    @classmethod
    def _describe(cls, settings: Any, reach: str, extreme_rows: int) -> str:
        return super()._describe(settings, f" of groups of {GROUP_SIZE} sites", extreme_rows)

    def _uses(self) -> int:
        """The groups share their storms, so each repeats much of what the others say."""
        return len(self.groups[0].sites)

    def _starting_sites(self) -> Array:
        return self.groups[0].sites[:3].ravel()
