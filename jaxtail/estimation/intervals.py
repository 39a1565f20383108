"""What intervals are built from: the working scale of a fit, the shape of its likelihood, and percentiles."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from jaxtail.estimation.dependence_class import Z_95, inflation
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.distance import typical_distance
from jaxtail.space.sites import coords_of

# Of the parameters, and of whether a rough value will do.
Target = Callable[[np.ndarray, bool], float]

FEWEST_REPLICATES = 20


class _Scale:
    """A fit's working scale."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.names = list(fit.params)
        self._scale: Any = WorkingScale.of(fit.model, typical_distance(coords_of(fit)))
        self.estimate = np.array(list(fit.params.values()), float)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._scale.forward(values)

    def moved(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        moved, _ = self._scale.inverse(np.clip(self.forward(values) + step, *self._scale.box))
        return np.where(step == 0, values, moved)


@numerical_settings()
def recentred(fit: Fit, estimates: Sequence[Sequence[float]]) -> np.ndarray:
    """A bootstrap's replicates, moved on the working scale until their median is the estimate.

    Each refit repeats the estimator's bias, so as they stand they are twice as far from the truth as the estimate is.
    Those at a rival peak stay there, as do values at a limit. Around an estimate at a limit there is no centre to find.
    """
    scale, replicates = _Scale(fit), np.array(estimates, float)
    working, centre = np.array([scale.forward(row) for row in replicates]), scale.forward(scale.estimate)
    peaks = [centre, *(scale.forward(np.array([peak.params[x] for x in scale.names])) for peak in fit.rivals)]
    is_own = np.linalg.norm(working[:, None] - peaks, axis=-1).argmin(axis=1) == 0
    if fit.on_boundary or not is_own.any():
        return replicates
    lower, upper = (scale.forward(np.full_like(centre, end)) for end in (-np.inf, np.inf))
    steps = (centre - np.median(working[is_own], axis=0)) * is_own[:, None] * (working > lower) * (working < upper)
    return np.array([scale.moved(*pair) for pair in zip(replicates, steps, strict=True)])


class LikelihoodSurface(_Scale):
    """The likelihood's shape on the working scale, as far as a fit records it."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        covariance = np.array(fit.rank_covariance or fit.covariance, float).reshape(len(self.names), -1)
        transition = fit.model.transition
        free = transition is not None and transition.name not in fit.fixed
        self.lead = self.names.index(transition.name) if transition and free else None
        # With the class parameter first, the other axes leave it still.
        moving = sorted(np.flatnonzero(np.diag(covariance) > 0), key=lambda i: i != self.lead)
        slopes = self._scale.inverse(self.forward(self.estimate))[1][moving]
        working = np.nan_to_num(covariance[np.ix_(moving, moving)] / np.outer(slopes, slopes))
        variances, directions = np.linalg.eigh(working)
        self.axes = np.zeros((len(moving), len(self.names)))
        self.axes[:, moving] = np.linalg.qr((directions * np.sqrt(np.maximum(variances, 0))).T, mode="r")
        self.moves_lead = self.lead in moving

    def is_irregular(self) -> bool:
        """Whether the covariance cannot be trusted to say where the class parameter may be."""
        transition = self.fit.model.transition
        if self.lead is None or transition is None:
            return False
        return not self.moves_lead or self.estimate[self.lead] <= transition.regular_above

    def extremes(
        self, target: Target, slopes: np.ndarray, centre: np.ndarray, radius: float, first_axis: int
    ) -> list[float]:
        """The target at `radius` standard errors either side of a point, in the direction of its steepest change.

        `slopes` are the target's along the `axes`, of which those before `first_axis` stay still.
        """
        size = np.linalg.norm(slopes[first_axis:])
        if not radius * size > 0:
            return [target(centre, False)]
        step = radius * slopes[first_axis:] / size @ self.axes[first_axis:]
        return [target(self.moved(centre, side * step), False) for side in (1, -1)]

    def others(self) -> Iterator[tuple[np.ndarray, float]]:
        """Points that a likelihood-ratio test accepts, each with the standard errors it leaves to spare."""
        fit, lead = self.fit, self.lead
        if fit.loglik is None:
            return
        scale = inflation(fit)
        points = [
            (np.array([p.params[name] for name in self.names]), np.sqrt(2 * max(fit.loglik - p.loglik, 0) / scale))
            for p in (*fit.rivals, *fit.profile)
        ]
        if not self.is_irregular() and all(root > Z_95 for _, root in points[: len(fit.rivals)]):
            # Only what the covariance overlooks, such as a plateau.
            reach = np.inf if lead is None else Z_95 * (fit.se[self.names[lead]] or 0)
            points = [
                point for point in points if abs(point[0] - self.estimate)[lead or 0] > reach and point[1] <= Z_95
            ]
        yield from ((values, np.sqrt(Z_95**2 - root**2)) for values, root in points if root <= Z_95)
        if lead is None:
            return
        for pair in pairwise(sorted([(self.estimate, 0.0), *points], key=lambda point: point[0][lead])):
            (inside, low), (outside, high) = sorted(pair, key=lambda point: point[1])
            if low <= Z_95 < high:
                # The root of the deviance is about linear in the class parameter.
                share = (Z_95 - low) / (high - low)
                edge = self.moved(inside, share * (self.forward(outside) - self.forward(inside)))
                edge[lead] = inside[lead] + share * (outside[lead] - inside[lead])
                yield edge, 0.0


def middle_95(values: np.ndarray) -> np.ndarray:
    """Along the first axis. At these positions a new draw falls inside 95 times in 100, from 39 draws on."""
    return np.quantile(values, [0.025, 0.975], axis=0, method="weibull")


def percentiles(target: Target, replicates: np.ndarray, rough: np.ndarray) -> list[float]:
    """The 95% interval. Only the replicates near its ends need better than their `rough` values."""
    order, values = np.argsort(rough), rough.copy()
    for place in 0.025 * (len(values) - 1), 0.975 * (len(values) - 1):
        for index in order[max(int(place) - 2, 0) : int(place) + 4]:
            values[index] = target(replicates[index], False)
    return middle_95(values).tolist()
