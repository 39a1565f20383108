"""Matching the counts of joint events on a grid, for a family whose pairs' χ is tabulated.

At each point of the grid, the correlation is set to give the pairs their χ. So the grid's models agree on ordinary
pairs, and differ in how χ changes with the level and in how widespread events are. Those choose among them.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from jaxtail.estimation.by_events.correlations import CorrelationFit
from jaxtail.estimation.by_events.counts import JointEvents
from jaxtail.estimation.by_events.grids import GridAxis, GridPoint, ParameterGrid
from jaxtail.estimation.by_events.record import Record, RefittableModel
from jaxtail.estimation.by_events.summaries import resampled_summaries
from jaxtail.models.base import Model
from jaxtail.space.correlation import Correlation

# The change in the pairs' strengths over which the slopes of the counts are measured.
_SHIFT = 0.1
# How much rarer than the record's highest level is the one at which the resamples' predictions are averaged too.
_BEYOND = 16


def _poisson_losses(hits: np.ndarray, exceedances: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """Return Σ (n μ − y log μ) over the levels and kinds of event, for each resample and each point of the grid.

    y is the `hits` and n the `exceedances` of a resample, and μ is a point's hits for each exceedance.
    """
    over_events = [1, 2], [1, 2]
    return np.tensordot(exceedances, np.exp(log_ratios), over_events) - np.tensordot(hits, log_ratios, over_events)


class GridMatching:
    """The models of one family share their simulations, so one of these fits them all."""

    def __init__(self, record: Record, grid: ParameterGrid, template: Correlation, fixed: Collection[str]) -> None:
        self.record = record
        self.grid = grid
        self.events = JointEvents(record)
        self.resamples = resampled_summaries(record, self.events)
        self.pairs = CorrelationFit(record, template, fixed, self.resamples.chi)
        # Enough events at each level that their noise is small beside the record's.
        self._event_count = int(np.clip(5 * record.rates[0] * len(record.u), 2000, 5000))
        self._predictions: dict[tuple[GridPoint, float], np.ndarray] = {}
        self._store: dict[Any, Any] = {}

    def _correlation(self, point: GridPoint, strengths: np.ndarray) -> tuple[Correlation, float]:
        return self.pairs.correlation(self.grid.chi_at(point, self.record.rates), strengths)

    def _log_ratios(self, point: GridPoint, shift: float = 0.0) -> np.ndarray:
        """Return the log of the hits for each exceedance, as (the record's levels and one beyond, kinds of event)."""
        point = self.grid.canonical(point)
        if (point, shift) not in self._predictions:
            strengths = self.pairs.strengths + shift if shift else self.pairs.strengths
            model = self.grid.model_at(point, self._correlation(point, strengths)[0])
            rates = np.append(self.record.rates, self.record.rates[-1] / _BEYOND)
            tally = self.events.simulated(model, rates, self._event_count, self._store)
            # A fraction of one hit, so that an event that was never drawn is not taken as impossible.
            hits = tally.hits @ self.events.pooling + 0.2 / self.record.u.shape[1]
            exceedances = np.maximum(tally.exceedances @ self.events.pooling, 1e-9)
            self._predictions[point, shift] = np.log(hits / exceedances)
        return self._predictions[point, shift]

    def _surface(self, model: Model, fixed: Collection[str]) -> tuple[list[GridPoint], np.ndarray]:
        """Return the points of the fine grid, and `_log_ratios` interpolated to each."""
        axes = []
        for (name, axis), value in zip(self.grid.axes.items(), self.grid.point_of(model), strict=True):
            is_free = name in model.params and name not in fixed
            held = np.array([value])
            searched = axis.coarser() if self.record.is_rough else axis
            axes.append(searched if is_free else GridAxis(held, held))
        simulated = product(*(axis.simulated**axis.power for axis in axes))
        log_ratios = np.array([self._log_ratios(tuple(map(float, point))) for point in simulated])
        event_shape = log_ratios.shape[1:]
        log_ratios = log_ratios.reshape(*(len(axis.simulated) for axis in axes), *event_shape)
        for number, axis in enumerate(axes):
            if len(axis.simulated) > 1:
                log_ratios = PchipInterpolator(axis.simulated, log_ratios, number)(axis.interpolated)
        points = list(product(*(np.round(axis.interpolated**axis.power, 12).tolist() for axis in axes)))
        return points, log_ratios.reshape(len(points), *event_shape)

    def _model(self, model: Model, point: GridPoint, strengths: np.ndarray) -> Model:
        named = {name: value for name, value in zip(self.grid.axes, point, strict=True) if name in model.params}
        return replace(model.replace(**named), correlation=self._correlation(point, strengths)[0])  # type: ignore[type-var]

    def _best_points(self, points: list[GridPoint], log_ratios: np.ndarray) -> np.ndarray:
        """Return the number of the point with the least loss in each resample."""
        hits, exceedances = self.resamples.hits, self.resamples.exceedances
        if len(points) == 1:
            return np.zeros(len(hits), int)
        typical = points[_poisson_losses(hits, exceedances, log_ratios).mean(axis=0).argmin()]
        # A resample's own correlations would move every point's counts about alike.
        slope = (self._log_ratios(typical, _SHIFT) - self._log_ratios(typical))[:-1] / _SHIFT
        shifts = np.average(self.pairs.resampled - self.pairs.strengths, axis=1, weights=self.pairs.shares)
        return _poisson_losses(hits, exceedances * np.exp(shifts[:, None, None] * slope), log_ratios).argmin(axis=1)

    def estimate(self, model: Model, fixed: Collection[str]) -> RefittableModel:
        """Each resample takes its best point. The estimate is the point that predicts most like their average.

        The counts leave a ridge of nearly equal points that differ in the far tail, and the average steadies that.
        The highest levels get no extra weight: in simulations their noise cost the far tail more than they told.
        """
        points, log_ratios = self._surface(model, fixed)
        best = self._best_points(points, log_ratios[:, :-1])
        average = np.exp(log_ratios[best]).mean(axis=0, keepdims=True)
        sizes = np.broadcast_to([[[kind.sites for kind in self.events.kinds]]], average.shape)
        centre = points[_poisson_losses(sizes * average, sizes, log_ratios).argmin()]

        def refit(number: int) -> Model:
            return self._model(model, points[best[number]], self.pairs.resampled[number])

        return RefittableModel(self._model(model, centre, self.pairs.strengths), refit)

    def unmatched_share(self, model: Model) -> float:
        """Return the share of the pairs whose χ is clearly under the least that any correlation gives."""
        least = self.pairs.strength_curve(self.grid.chi_at(self.grid.point_of(model), self.record.rates))[0]
        is_too_weak = np.quantile(self.pairs.resampled, 0.95, axis=0) < least - 1e-3
        return float(np.average(is_too_weak, weights=self.pairs.shares))

    def kept_share(self, model: Model) -> float:
        """Return the mean share of the pairs' departures from the spatial correlation that the fit keeps."""
        return self._correlation(self.grid.point_of(model), self.pairs.strengths)[1]
