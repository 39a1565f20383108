"""Everything that stays the same during one censored fit."""

import jax.numpy as jnp
from jax import Array

from jaxtail.inference.censoring import CensoredRows, censor
from jaxtail.inference.sandwich import RankIndex, index_ranks
from jaxtail.inference.start import starting_model
from jaxtail.inference.working import WorkingScale
from jaxtail.models.base import Model
from jaxtail.numerics.trees import Pytree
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

    @property
    def profiled(self) -> Array:
        """Marks the parameter that is profiled, if there is one."""
        name = self.model.transition.name if self.model.transition else None
        return jnp.array([other == name for other in self.model.params])

    @property
    def grid(self) -> Array:
        return jnp.array(self.model.transition.grid if self.model.transition else [0.0])

    def interior(self, values: Array) -> Array:
        return self.free & ~self.scale.at_limit(values)


def pose(
    key: Array,
    model: Model,
    free: Array,
    u: Array,
    coords: Array | None,
    threshold: Array,
    precision: Array,
    censoring: str,
) -> Problem:
    exceeds = u > threshold
    start = starting_model(model, free, exceeds, ~jnp.isnan(u), coords)
    enough = (exceeds.any(axis=1).sum() >= MIN_EXTREME_ROWS) | ~free.any()
    in_range = ~((u < 0) | (u >= 1)).any() & ((threshold > 0) & (threshold < 1)).all()
    scale = WorkingScale(start, typical_distance(coords))
    rows = censor(u, threshold, censoring, model.singular_at_ties)
    return Problem(
        key,
        start,
        free,
        rows,
        index_ranks(u, rows.events),
        coords,
        precision,
        scale,
        enough & in_range & start.is_valid(),
    )
