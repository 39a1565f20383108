"""Fitting `hw-local`, `hw` and `gaussian` by matching the counts of joint events.

At each point of a grid in δ and σ², the correlation is set to give the pairs their χ. So the grid's models agree on
ordinary pairs, and differ in how χ changes with the level and in how widespread events are. Those choose among them.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.distance import squareform

from jaxtail.estimation.by_events.correlations import CorrelationFit
from jaxtail.estimation.by_events.counts import JointEvents
from jaxtail.estimation.by_events.record import Record, RefittableModel, pair_chi
from jaxtail.models.base import Model
from jaxtail.models.mixtures.local_scales import LocalScales
from jaxtail.space.correlation import Correlation

# The points that are simulated, and those between them that are interpolated. σ² is spaced by its root.
_GRIDS = {
    "delta": (np.array([0, 0.25, 0.38, 0.48, 0.58, 0.7, 0.82, 0.94]), np.r_[0, 0.1, np.arange(16, 95, 2) / 100]),
    "sigma2": (np.array([0, 0.6, 1.2, 2, 3.1, 4.6]), np.arange(24) / 5),
}
_SHIFT = 0.1
# How much rarer than the record's highest level is the one at which the resamples' predictions are averaged too.
_BEYOND = 16


def _point_of(model: Model) -> tuple[float, float]:
    """Its δ and σ². A model that lacks one is the case in which it is 0."""
    return float(model.params.get("delta", 0.0)), float(model.params.get("sigma2", 0.0))


class Matching:
    """The models share their simulations, so one of these fits all three."""

    def __init__(self, record: Record, template: Correlation, fixed: Collection[str]) -> None:
        self.record, self.events, self._predictions = record, JointEvents(record), dict[tuple, np.ndarray]()
        chis, tallies = [], []
        for weights in record.block_weights:
            chis.append(squareform(pair_chi(found := record.exceedances(weights), record.rates), checks=False))
            tallies.append(self.events.in_record(found, len(record.rates)))
        self.hits, self.exceedances = np.moveaxis(np.array(tallies) @ self.events.pooling, 1, 0)
        self.pairs = CorrelationFit(record, template, fixed, np.array(chis))

    @cached_property
    def _count(self) -> int:
        """Enough events at each level that their noise is small beside the record's."""
        return int(np.clip(5 * self.record.rates[0] * len(self.record.u), 2000, 5000))

    def _predicted(self, delta: float, sigma2: float, shift: float = 0.0) -> np.ndarray:
        """(levels and one beyond, kinds): the log of the hits for each exceedance."""
        if (key := (delta, sigma2 * (delta > 0), shift)) not in self._predictions:
            strengths = self.pairs.strengths + shift if shift else self.pairs.strengths
            model = LocalScales(*key[:2], correlation=self.pairs.correlation(*key[:2], strengths)[0])
            rates = np.append(self.record.rates, self.record.rates[-1] / _BEYOND)
            found = self.events.simulated(model, rates, self._count)
            hits, exceedances = (part @ self.events.pooling for part in found)
            # A fraction of one hit, so that an event that was never drawn is not taken as impossible.
            self._predictions[key] = np.log((hits + 0.2 / len(self.record.u.T)) / np.maximum(exceedances, 1e-9))
        return self._predictions[key]

    def _surface(self, model: Model, fixed: Collection[str]) -> tuple[list[tuple[float, float]], np.ndarray]:
        """The fine grid's points, and `_predicted` at each."""
        axes = []
        for (name, grids), value, power in zip(_GRIDS.items(), _point_of(model), (1, 2), strict=True):
            is_free = name in model.params and name not in fixed
            axes.append(grids if is_free else (np.array([value ** (1 / power)]),) * 2)
        logs = np.array([[self._predicted(float(a), float(b) ** 2) for b in axes[1][0]] for a in axes[0][0]])
        for axis, (coarse, fine) in enumerate(axes):
            logs = PchipInterpolator(coarse, logs, axis)(fine) if len(coarse) > 1 else logs
        points = [(float(a), round(float(b) ** 2, 12)) for a, b in product(axes[0][1], axes[1][1])]
        return points, logs.reshape(len(points), *logs.shape[2:])

    def _model(self, model: Model, point: tuple[float, float], strengths: np.ndarray) -> Model:
        named = {name: value for name, value in zip(_GRIDS, point, strict=True) if name in model.params}
        return replace(model.replace(**named), correlation=self.pairs.correlation(*point, strengths)[0])  # type: ignore[type-var]

    def estimate(self, model: Model, fixed: Collection[str]) -> RefittableModel:
        """Each resample takes its best point. The estimate is the point that predicts most like their average.

        The counts leave a ridge of nearly equal points that differ in the far tail, and the average steadies that.
        The highest levels get no extra weight: in simulations their noise cost the far tail more than they told.
        """
        points, logs = self._surface(model, fixed)

        def misfits(hits: np.ndarray, exceedances: np.ndarray, logs: np.ndarray) -> np.ndarray:
            return np.tensordot(exceedances, np.exp(logs), ([1, 2], [1, 2])) - np.tensordot(
                hits, logs, ([1, 2], [1, 2])
            )

        hits, exceedances, seen = self.hits, self.exceedances, logs[:, :-1]
        best = np.zeros(len(hits), int)
        if len(points) > 1:
            delta, sigma2 = points[misfits(hits, exceedances, seen).mean(axis=0).argmin()]
            # A resample's own correlations would move every point's counts about alike.
            slope = (self._predicted(delta, sigma2, _SHIFT) - self._predicted(delta, sigma2))[:-1] / _SHIFT
            moved = np.average(self.pairs.resampled - self.pairs.strengths, axis=1, weights=self.pairs.shares)
            best = misfits(hits, exceedances * np.exp(moved[:, None, None] * slope), seen).argmin(axis=1)
        average = np.exp(logs[best]).mean(axis=0, keepdims=True)
        sizes = np.broadcast_to([[[kind.sites for kind in self.events.kinds]]], average.shape)
        centre = points[misfits(sizes * average, sizes, logs).argmin()]
        return RefittableModel(
            self._model(model, centre, self.pairs.strengths),
            lambda number: self._model(model, points[best[number]], self.pairs.resampled[number]),
        )

    def unmatched_share(self, model: Model) -> float:
        """Of the pairs, those whose χ is clearly under the least that any correlation gives."""
        least = self.pairs.curve(*_point_of(model))[0]
        return float(
            np.average(np.quantile(self.pairs.resampled, 0.95, axis=0) < least - 1e-3, weights=self.pairs.shares)
        )

    def kept_share(self, model: Model) -> float:
        return self.pairs.correlation(*_point_of(model), self.pairs.strengths)[1]
