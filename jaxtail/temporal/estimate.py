"""Fitting a weather generator, whose members are weighted by how they predict held-out years."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from jaxtail.data.year_grid import YearGrid
from jaxtail.temporal.base import Anomalies, TimeModel
from jaxtail.temporal.cycle import SeasonalCycle, fitted_cycle
from jaxtail.temporal.gaps import filled
from jaxtail.temporal.generator import DECADE, WeatherGenerator
from jaxtail.temporal.lasting_scale import field_beside
from jaxtail.temporal.measures import annual_measures, rescored
from jaxtail.temporal.registry import COMBINED, TIME_MODELS
from jaxtail.temporal.scores import normal_scores

FEWEST_YEARS = 4
_FEWEST_TO_SCORE = 8
_FOLDS = 2
_SCORED_SITES = 12
_SCORED_ROWS = 75_000
_FEWEST_SIMULATED = 60
_PROBABILITIES = np.array([0.5, 0.8, 0.9, 0.96])
# The usual weights count as much as so many draws of a member.
_STRENGTH_OF_USUAL = 6


@dataclass(frozen=True)
class TimeMember:
    """One of a fit's models of time.

    Attributes:
        model: Its name.
        weight: The share of the simulated years that it makes.
        score: Its quantile score for the worst storms of held-out years, over the best member's. None if it was not
            scored, as it is alone or the record is short.
        params: The few numbers that sum it up.
    """

    model: str
    weight: float
    score: float | None
    params: dict[str, float]


def _quantile_scores(simulated: np.ndarray, seen: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(mixtures, measures): summed over the (measures, years) `seen`, for (members, measures, years) `simulated`."""
    found = np.zeros((len(weights), len(seen)))
    shares = np.repeat(weights / simulated.shape[2], simulated.shape[2], axis=1)
    for measure, pooled in enumerate(np.hstack(list(simulated))):
        order = np.argsort(pooled)
        places = np.sum(np.cumsum(shares[:, order], axis=1)[..., None] < _PROBABILITIES, axis=1)
        misses = seen[measure][:, None, None] - pooled[order][places]
        losses = misses * (_PROBABILITIES - (misses < 0)) / np.sqrt(_PROBABILITIES * (1 - _PROBABILITIES))
        found[:, measure] = losses.sum(axis=(0, 2))
    return found


def _held_out_scores(
    families: Sequence[type[TimeModel]], record: Anomalies, cycle: SeasonalCycle, weights: np.ndarray
) -> np.ndarray:
    """The log of each mixture's score. Every set of years is ranked by itself, so only the dependence counts."""
    rng = np.random.default_rng([record.seed, 22])
    sites = slice(None, None, -(-record.values.shape[2] // _SCORED_SITES))
    record = record.part(sites=sites)
    cycle = SeasonalCycle(cycle.median[:, sites], cycle.slopes[..., sites], cycle.top_slope[sites])
    whole = filled(rng, record.values, field_beside(record))
    rows = record.grid.rows
    years = max(_SCORED_ROWS // rows, _FEWEST_SIMULATED)

    def measures(anomalies: np.ndarray) -> np.ndarray:
        return annual_measures(rescored(cycle.scores(anomalies)), record.grid)

    def of_fold(fold: int) -> np.ndarray:
        is_held_out = np.arange(len(whole)) % _FOLDS == fold
        fitted = record.part(~is_held_out)
        simulated = np.array([measures(family.fitted(fitted).sample(rng, years, rows)) for family in families])
        return _quantile_scores(simulated, measures(whole[is_held_out]), weights)

    return np.log(np.sum([of_fold(fold) for fold in range(_FOLDS)], axis=0)).mean(axis=1)


def _weighed(
    families: Sequence[type[TimeModel]], record: Anomalies, cycle: SeasonalCycle
) -> tuple[np.ndarray, Sequence[float | None]]:
    """Each member's turns in a decade, and its score alone.

    The turns are the nearest to a posterior mean, in which the score stands for the likelihood of each year.
    """
    turns = np.array([each for each in product(range(DECADE + 1), repeat=len(families)) if sum(each) == DECADE])
    weights = turns / DECADE
    usual = np.array([family.usual_weight for family in families])
    log_posterior = np.log(weights + 0.5 / DECADE) @ (_STRENGTH_OF_USUAL * usual / usual.sum() - 1)
    scores: Sequence[float | None] = [None] * len(families)
    if len(families) > 1 and len(record.values) >= _FEWEST_TO_SCORE:
        log_scores = _held_out_scores(families, record, cycle, weights)
        log_posterior -= len(record.values) * log_scores
        alone = log_scores[turns.argmax(axis=0)]
        scores = np.exp(alone - alone.min()).tolist()
    mean = scipy.special.softmax(log_posterior) @ turns
    return turns[np.linalg.norm(turns - mean, axis=1).argmin()], scores


def fitted_generator(
    name: str, grid: YearGrid, values: np.ndarray, record_levels: np.ndarray | None, gap: int, seed: int
) -> tuple[WeatherGenerator, tuple[TimeMember, ...]]:
    """Fit the named model of time, or all of them combined, to (years, rows, sites) values with NaN in the gaps."""
    scores = normal_scores(np.random.default_rng([seed, 20]), values)
    cycle = fitted_cycle(scores, grid)
    record = Anomalies(cycle.anomalies(scores), cycle.extreme_shares(), grid, gap, seed)
    families = list(TIME_MODELS.values()) if name == COMBINED else [TIME_MODELS[name]]
    turns, held_out = _weighed(families, record, cycle)
    models = [family.fitted(record) for family in families]
    members = tuple(
        TimeMember(model.name, turn / DECADE, score, model.params)
        for model, turn, score in zip(models, turns.tolist(), held_out, strict=True)
    )
    generator = WeatherGenerator(
        members=tuple(model for model, turn in zip(models, turns, strict=True) if turn),
        turns=tuple(turns[turns > 0].tolist()),
        cycle=cycle,
        days=grid.days,
        step=grid.step,
        gap=gap,
        record_years=len(values),
        record_levels=record_levels,
    )
    return generator, members
