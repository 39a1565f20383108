"""Everything that stays the same during one censored fit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtail.errors import InputError
from jaxtail.estimation.sandwich import RankIndex, index_ranks
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.likelihoods.censoring import CensoredRows, censor
from jaxtail.likelihoods.pairwise import Pairs, find_pairs
from jaxtail.likelihoods.starting_values import starting_model
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.copula import pair_correlation
from jaxtail.numerics.trees import Pytree, select
from jaxtail.space.distance import typical_distance

# Of rows with an exceedance: fewer cannot carry a fit of even one parameter.
MIN_EXTREME_ROWS = 5


class Problem(Pytree):
    key: Array
    model: Model  # at the starting values
    free: Array
    rows: CensoredRows
    ranks: RankIndex
    coords: Array | None
    precision: Array
    scale: WorkingScale
    is_valid: Array
    pairs: Pairs | None  # for the pairwise likelihood
    warm: Array  # climb from `model` as given, with no profile

    @property
    def profiled(self) -> Array:
        """Marks the parameter that is profiled, if there is one."""
        name = self.model.transition.name if self.model.transition else None
        return jnp.array([other == name for other in self.model.params])

    @property
    def grid(self) -> Array:
        return jnp.array(self.model.transition.grid if self.model.transition else [0.0])

    @property
    def uses(self) -> Array | int:
        """How often the likelihood uses each value."""
        return 1 if self.pairs is None else self.pairs.near.sum() / self.pairs.near.any(axis=1).sum()

    @property
    def size(self) -> Array:
        """What differences in the log-likelihood scale with."""
        return (self.rows.counts > 0).sum() * self.uses

    def interior(self, values: Array) -> Array:
        return self.free & ~self.scale.at_limit(values)


class Request(NamedTuple):
    model: Model
    free: Array
    u: Array
    coords: Array | None
    threshold: Array
    precision: Array
    cutoff: Array | None  # None for the full likelihood
    warm: Array


def pose(key: Array, request: Request, censoring: str, bound_ties: bool) -> Problem:
    model, free, u, coords, threshold, precision, cutoff, warm = request
    if cutoff is None and not isinstance(model, FieldModel):
        pair_correlation(model, coords)
        cutoff = jnp.array(jnp.inf)
    if cutoff is not None and censoring == "joint" and u.shape[1] > 2:
        raise InputError("The pairwise likelihood of more than two sites needs partial censoring.")
    exceeds = u > threshold
    start = select(warm, model, starting_model(model, free, exceeds, ~jnp.isnan(u), coords))
    enough = (exceeds.any(axis=1).sum() >= MIN_EXTREME_ROWS) | ~free.any()
    in_range = ~((u < 0) | (u >= 1)).any() & ((threshold > 0) & (threshold < 1)).all()
    rows = censor(u, threshold, censoring, bound_ties and cutoff is None)
    pairs = None if cutoff is None else find_pairs(rows, coords, threshold, cutoff)
    is_valid = enough & in_range & start.is_valid() & (pairs is None or pairs.near.any())
    scale = WorkingScale(start, typical_distance(coords))
    return Problem(key, start, free, rows, index_ranks(u, rows.events), coords, precision, scale, is_valid, pairs, warm)
