"""A weather generator: models of anomalies that share the years between them, joined end to end, with seasons."""

from dataclasses import field
from typing import Any, NamedTuple

import numpy as np

from jaxtail.data.year_grid import YearGrid
from jaxtail.numerics import draws
from jaxtail.numerics.arrays import field_dtype, namespace, set_at
from jaxtail.numerics.trees import STATIC, Pytree
from jaxtail.temporal.base import TimeModel
from jaxtail.temporal.cycle import SeasonalCycle

# The members' weights are so many years out of this many.
DECADE = 10
_FADE_DAYS = 7
_VALUES_AT_ONCE = 2_000_000


class DrawnYears(NamedTuple):
    scores: Any  # (years, rows, sites)
    members: Any  # (years,): which member made each
    overrun: Any  # how the last would have gone on, from which the next years can start


def overrun_rows(grid: YearGrid) -> int:
    return max(grid.rows_in(_FADE_DAYS), 2) * grid.is_unbroken


def joined(anomalies: Any, rows: int, before: Any = None) -> Any:
    """Years that ran past their `rows`, made one series: each fades in as the one before fades out.

    The squares of the two weights add up to 1, which keeps the variance. With no `before`, the first follows the last.
    """
    xp = namespace(anomalies)
    overruns = anomalies[:, rows:]
    length = overruns.shape[1]
    previous = xp.concatenate([overruns[-1:] if before is None else before[None], overruns[:-1]])
    angles = (np.pi / 2 * np.arange(1, length + 1)[:, None] / (length + 1)).astype(field_dtype(xp))
    faded = np.cos(angles) * previous + np.sin(angles) * anomalies[:, :length]
    return set_at(anomalies[:, :rows], np.s_[:, :length], faded)


class WeatherGenerator(Pytree):
    """All that a fit knows of time.

    Attributes:
        members: The models of the anomalies.
        turns: The years that each of them makes in every `DECADE`.
        cycle: The seasons.
        days: With `step`, the `grid`.
        gap: The quiet rows that end a storm, as the margins count them.
        record_years: The length of the record.
        record_levels: (2, sites): its median and its largest value at each site, in the data's units.
    """

    members: tuple[TimeModel, ...]
    turns: tuple[int, ...] = field(metadata=STATIC)
    cycle: SeasonalCycle
    days: Any
    step: float = field(metadata=STATIC)
    gap: int = field(metadata=STATIC)
    record_years: int = field(metadata=STATIC)
    record_levels: Any

    @property
    def grid(self) -> YearGrid:
        return YearGrid(self.days, self.step)

    @property
    def sites(self) -> int:
        return self.cycle.median.shape[1]

    @property
    def batch_years(self) -> int:
        """How many to draw at once: whole decades, and few enough to keep memory small."""
        return DECADE * max(_VALUES_AT_ONCE // (DECADE * self.grid.rows * self.sites), 1)

    def sample(self, key: draws.Key, years: int, before: Any = None) -> DrawnYears:
        """Draw years of roughly normal scores, which follow on from the `overrun` of others if that is given.

        It is a pure function, and runs at once for a NumPy generator, or under `jit` and `vmap` for a JAX key.
        """
        xp = namespace(self, key)
        order_key, *keys = draws.split(key, 1 + len(self.members))
        rows = self.grid.rows
        counts = np.array(self.turns) * -(-years // DECADE)
        parts = [
            member.sample(own_key, int(count), rows + overrun_rows(self.grid))
            for member, own_key, count in zip(self.members, keys, counts, strict=True)
        ]
        order = xp.argsort(draws.uniform(order_key, (int(counts.sum()),)))[:years]
        anomalies = xp.concatenate(parts)[order]
        members = xp.repeat(xp.arange(len(counts)), counts)[order]
        return DrawnYears(self.cycle.scores(joined(anomalies, rows, before)), members, anomalies[-1, rows:])
