"""Years of extreme events in the data's units, a few years at a time.

Each site proposes events at the rate at which it passes its level, and one that N sites could have proposed is kept
with the chance 1 / N. What is left are exactly the rows in which some site passes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites

_VALUES_AT_ONCE, _PILOT_VALUES, _PILOT_SHIFT = 1_000_000, 4_000_000, 2.5
# As shares of a site's chance of passing its level: where its frequencies are put right.
_CALIBRATED = 3.0 ** -np.arange(8)
# The logs of totals are counted in steps of this.
_TOTAL_STEP = 1e-4
# From a random generator and a number of rows to the survival probabilities, (events, places), of the extreme ones.
Source = Callable[[np.random.Generator, float], np.ndarray]


class SeasonalDependence(NamedTuple):
    model: Model
    days: np.ndarray  # places in the year's list of days
    chances: np.ndarray  # at each place, enough to take in every row that passes its level


class Hazard(NamedTuple):
    """What a catalogue is drawn from."""

    seasons: Sequence[SeasonalDependence]
    coords: np.ndarray | None
    anchors: np.ndarray  # the places that define an event
    levels: np.ndarray  # which one of those must pass; −inf keeps every row
    days: np.ndarray  # of the year, from 1
    rows: np.ndarray  # on each of them, in one year
    in_units: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from survival probabilities and places in `days`


class EventBatch(NamedTuple):
    years: np.ndarray  # from 1
    days: np.ndarray
    intensity: np.ndarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EventSet(Displayed):
    """The result of `simulate_events`. `print` sums it up.

    Attributes:
        model: The model, in words.
        n_years: The number of years simulated. Every event has a frequency of 1 / `n_years` a year.
        n_events: The number of events.
        return_period: An event is a row in which some site passes its level of this many years. None keeps every row.
        year: The year whose climate every simulated year has, or None if nothing depends on it.
        climate: The values that covariates were given.
        names: The names of the places.
        sites: Their coordinates, if they have any.
        grid: The numbers of a grid's columns and rows, or None.
        totals: The return levels of the weighted total over the places: `years`, `level`, and the `lower` and `upper`
            ends of the simulation's own 95% error.
        files: What was written.
        notes: What was assumed, and any cautions.
        events: If nothing was written, a row for each event, with `event`, `year`, `month`, `day` and `frequency`.
        intensity: Likewise the values, (events, places), in the data's units.
    """

    model: str
    n_years: int
    n_events: int
    return_period: float | None
    year: int | None
    climate: dict[str, float]
    names: tuple[str, ...]
    sites: Sites | None
    grid: tuple[int, int] | None
    totals: pd.DataFrame
    files: tuple[str, ...]
    notes: tuple[str, ...]
    events: pd.DataFrame | None
    intensity: np.ndarray | None


def _proposed(
    events: ExtremeSampler, chances: np.ndarray, anchors: np.ndarray, scores: np.ndarray, rng: np.random.Generator
) -> tuple:
    """Hazards, (events, places), and the number of anchors that exceed in each."""
    assert events.hazards is not None
    site = rng.choice(anchors, scores.shape[1], p=chances[anchors] / chances[anchors].sum())
    hazards = events.hazards(site, scores).T
    return hazards, np.maximum(np.sum(hazards[:, anchors] > -np.log(chances[anchors]), axis=1), 1)


def _corrections(
    events: ExtremeSampler, chances: np.ndarray, anchors: np.ndarray, rng: np.random.Generator
) -> Callable:
    """A map of each place's hazards that gives their right frequencies, measured on events that favour the tail."""
    size = int(np.clip(_PILOT_VALUES / len(chances), 10_000, 200_000))
    scores = rng.standard_normal((events.size, size), np.float32)
    scores[0, ::2] += _PILOT_SHIFT
    hazards, numbers = _proposed(events, chances, anchors, scores, rng)
    weights = 2 / (1 + np.exp(_PILOT_SHIFT * (scores[0] - _PILOT_SHIFT / 2))) * chances[anchors].sum() / numbers / size
    tables = []
    for own, chance in zip(hazards.T, chances, strict=True):
        order, wanted = np.argsort(-own), chance * _CALIBRATED
        knots = np.interp(wanted, np.cumsum(weights[order]), own[order])
        tables.append((np.r_[0, knots], np.r_[0, -np.log(wanted) - knots]))
    return lambda found: (
        found + np.column_stack([np.interp(x, *table) for x, table in zip(found.T, tables, strict=True)])
    )


def _source(model: Model, hazard: Hazard, chances: np.ndarray, seed: int) -> tuple[Source, float]:
    """With the number of rows that it must draw for each row of time."""
    anchors, size, turns = hazard.anchors, len(chances), count()
    is_whole = not np.isfinite(hazard.levels).all()
    events = (
        None if is_whole else model._events(SamplerRequest(hazard.coords, np.arange(size), chances, {}, seed, True))
    )
    if events is None:
        plain, at_once = jax.tree.map(np.float64, model), max(_VALUES_AT_ONCE // size // (8 if is_whole else 1), 1)
        spare = np.zeros((0, size))

        def by_rows(rng: np.random.Generator, rows: float) -> np.ndarray:
            nonlocal spare
            wanted = int(rows + rng.random())
            while len(spare) < wanted:
                u = run_compiled(
                    simulated_rows, np.int64(seed), np.int64(next(turns)), plain, hazard.coords, rows=at_once
                )
                spare = np.vstack([spare, 1 - np.asarray(u)])
            found, spare = spare[:wanted], spare[wanted:]
            return found[(found < chances)[:, anchors].any(axis=1)]

        return by_rows, 1.0
    correct = (
        None if events.has_own_margins else _corrections(events, chances, anchors, np.random.default_rng([seed, 1]))
    )

    def by_events(rng: np.random.Generator, rows: float) -> np.ndarray:
        scores = rng.standard_normal((events.size, rng.poisson(rows * chances[anchors].sum())), np.float32)
        if not scores.size:
            return np.zeros((0, size))
        hazards, numbers = _proposed(events, chances, anchors, scores, rng)
        kept = hazards[rng.random(len(numbers)) * numbers < 1].astype(float)
        return np.exp(-(kept if correct is None else correct(kept)))

    return by_events, chances[anchors].sum()


def batches(hazard: Hazard, years: int, seed: int) -> Iterator[tuple[int, EventBatch]]:
    """In order of time, each with the number of years done."""
    rng, sources, work = np.random.default_rng([seed, 4]), [], 0.0
    for season in hazard.seasons:
        rows = hazard.rows[season.days]
        for weight, model in season.model._components():
            if weight > 0:
                source, cost = _source(model, hazard, season.chances, int(rng.integers(2**62)))
                sources.append((source, season.days, rows / rows.sum(), weight * rows.sum()))
                work += cost * weight * rows.sum() * len(season.chances)
    step = int(np.clip(2 * _VALUES_AT_ONCE / work, 1, 10_000))
    for first in range(0, years, step):
        span, parts = min(step, years - first), []
        for source, days, shares, rows in sources:
            survival = source(rng, rows * span)
            day = rng.choice(days, len(survival), p=shares)
            parts.append((day, hazard.in_units(survival, day)))
        day, intensity = (np.concatenate(part) for part in zip(*parts, strict=True))
        kept = (intensity >= hazard.levels)[:, hazard.anchors].any(axis=1)
        # Blocks come at a fixed number a year, and storms at random.
        is_whole = not np.isfinite(hazard.levels).all()
        year = rng.permutation(kept.sum()) % span if is_whole else rng.integers(span, size=kept.sum())
        order = np.lexsort((day[kept], year))
        yield (
            first + span,
            EventBatch(first + 1 + year[order], hazard.days[day[kept][order]], intensity[kept][order].astype("f4")),
        )


class Totals:
    """The weighted sums of events, counted in fine bins so that their memory is bounded."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights, self.counts = weights, pd.Series(dtype=float)

    def add(self, intensity: np.ndarray) -> None:
        bins = np.round(np.arcsinh(1e6 * (intensity @ self.weights)) / _TOTAL_STEP)
        self.counts = self.counts.add(pd.Series(bins).value_counts(), fill_value=0)

    def levels(self, years: int, periods: Sequence[float]) -> pd.DataFrame:
        counts, wanted = self.counts.sort_index(ascending=False), years / np.array(periods, float)
        values, above = np.append(np.sinh(counts.index * _TOTAL_STEP) / 1e6, np.nan), counts.cumsum().to_numpy()
        ends = {"level": 0, "lower": 1.96, "upper": -1.96}
        found = {name: values[np.searchsorted(above, wanted + z * wanted**0.5)] for name, z in ends.items()}
        return pd.DataFrame({"years": np.array(periods, float), **found})
