"""The records that a network is trained on: like the user's in their sites, rows, gaps, threshold and margins."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.resampling import persisting
from jaxtail.margins.base import Margin
from jaxtail.margins.transform import through_margin
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.neural.storm_shapes import storm_shapes
from jaxtail.neural.summaries import (
    Excesses,
    autocorrelations,
    exceedance_counts,
    excesses_of,
    pair_counts,
    ranked_groups,
    row_summaries,
)
from jaxtail.numerics.trees import Pytree
from jaxtail.space.distance import safe_distances

# Shares of the pairs, from the closest. The closest say most about how smooth the field is.
_BY_DISTANCE = (0.0, 0.025, 0.07, 0.15, 0.3, 0.5, 0.75, 1.0)
_BY_DISTANCE_AT_LAG = (0.0, 0.3, 1.0)
_DIRECTIONS = 4
_MOST_SITES_ALONE = 6
_LAGS = (1, 2, 3, 4)
_LAGS_OF_SERIES = (1, 3)
# Where a model has no time, this share of its records have rows that repeat, with a chance of up to this.
_SHARE_PERSISTING = 0.4
_MOST_PERSISTENCE = 0.85


def _directions(coords: Array, turns: int) -> Array:
    """(`_DIRECTIONS`, sites, sites): how nearly each pair lies along each. With 2 `turns`, opposite ways are one."""
    offsets = coords[:, None] - coords
    angles = turns * jnp.arctan2(offsets[..., 1], offsets[..., 0])
    aims = 2 * np.pi * np.arange(_DIRECTIONS)[:, None, None] / _DIRECTIONS
    return jnp.maximum(jnp.cos(angles - aims), 0) ** 2 * (1 - np.eye(len(coords)))


def _halves(coords: Array) -> Array:
    """(4, sites, sites): the pairs whose middles are to the west, east, south and north."""
    middles = (coords[:, None] + coords) / 2
    return jnp.concatenate([ranked_groups(middles[..., axis], (0, 0.5, 1)) for axis in (0, 1)])


def _groups(model: Model, coords: Array | None) -> Array:
    """The groups of pairs whose dependence the model can make differ."""
    if coords is None or len(coords) == 2:
        return jnp.array([[[0.0, 1.0], [0.0, 0.0]], [[0.0, 0.0], [1.0, 0.0]]])
    correlation = model.correlation
    groups = [ranked_groups(safe_distances(coords)[1], _BY_DISTANCE)]
    if not correlation.is_stationary or {*correlation._anisotropy} & {*correlation.params}:
        groups.append(_directions(coords, turns=2))
    if not correlation.is_stationary:
        groups.append(_halves(coords))
    if any(np.shape(value) == (len(coords),) for value in model.params.values()):  # One for each site.
        groups.append(np.eye(len(coords))[:, :, None] * (1 - np.eye(len(coords))))
    return jnp.concatenate(groups)


class TrainingDesign(Pytree):
    """All about a record but its values.

    Attributes:
        is_missing: (rows, sites).
        follows: (rows,): False where a row starts a season.
        coords: (sites, 2 or 3), or None for two variables with no sites.
        extent: If each record has sites of its own, the sides of the rectangle over which they are scattered.
        threshold: The quantile under which values are censored.
        margin: How the values become uniform.
    """

    is_missing: Any
    follows: Any
    coords: Any
    extent: Any
    threshold: Any
    margin: Margin

    def simulated(self, key: Array, model: Model) -> tuple[Array, Array | None]:
        """A record on the uniform scale, as a fit would see it, and its sites. It is all NaN if the model failed."""
        site_key, data_key, chance_key, repeat_key = jax.random.split(key, 4)
        coords = self.coords
        if self.extent is not None:
            coords = jax.random.uniform(site_key, coords.shape) * self.extent
        u = jnp.clip(model.sample(data_key, len(self.is_missing), coords), 1e-16, 1 - 1e-16)
        if not supplies(model).series:
            # Storms that last leave fewer independent rows. The network learns to widen its intervals for them.
            chance = jax.random.uniform(chance_key, minval=1 - 1 / _SHARE_PERSISTING) * _MOST_PERSISTENCE
            u = persisting(repeat_key, u, jnp.maximum(chance, 0))
        found = through_margin(self.margin, jnp.where(self.is_missing, jnp.nan, u), self.threshold)
        return jnp.where(model.is_valid() & jnp.isfinite(u).all(), found, jnp.nan), coords

    def summaries(self, model: Model, u: Array, coords: Array | None) -> Array:
        """Of a record on the uniform scale, with about as many rows. The model gives only its form."""
        record = excesses_of(u, self.threshold, jnp.sum(~self.is_missing) / u.shape[1])
        groups = _groups(model, coords)
        parts = [pair_counts(record, record).pooled(groups), row_summaries(record), storm_shapes(record, groups)]
        parts.append(autocorrelations(record, 0, _LAGS).mean())
        if not self.margin.is_estimated:
            parts.append(exceedance_counts(record))
        if supplies(model).series:
            parts += self._lagged(record, coords)
        if self.extent is not None and coords is not None:
            distances = jnp.log(safe_distances(coords)[1])
            parts.append(jnp.sum(groups * distances, axis=(1, 2)) / groups.sum(axis=(1, 2)))
        return jnp.concatenate([jnp.ravel(part) for part in parts]).astype(np.float32)

    def _lagged(self, record: Excesses, coords: Array | None) -> list[Array]:
        """Each site against itself and the others some rows before, within a season."""
        rows, sites = record.seen.shape
        groups: list[Any] = [np.eye(sites)[None]]
        if coords is None or sites == 2:
            groups.append(1 - np.eye(sites)[None])
        else:
            groups += [ranked_groups(safe_distances(coords)[1], _BY_DISTANCE_AT_LAG), _directions(coords, turns=1)]
        seasons = jnp.cumsum(~jnp.resize(self.follows, rows))

        def at(lag: int) -> Array:
            is_kept = (seasons[lag:] == seasons[:-lag])[:, None]
            now = Excesses(record.heights[lag:] * is_kept, record.seen[lag:] * is_kept, record.levels)
            before = Excesses(record.heights[:-lag] * is_kept, record.seen[:-lag] * is_kept, record.levels)
            return pair_counts(now, before).pooled(jnp.concatenate(groups))

        return [at(lag) for lag in _LAGS_OF_SERIES]
