"""Uncertainty from models that were fitted again to resampled years."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import Z_95
from jaxtail.estimation.uncertainty.base import (
    LOG_ZERO,
    Interval,
    LogProbability,
    NestedEvents,
    Uncertainty,
    logs_of_probabilities,
    seed_of,
)
from jaxtail.margins.fitted import FittedMargin
from jaxtail.models.base import Model
from jaxtail.runtime.threads import map_on_cores

# From the normal distribution's 90% point to its 97.5% point.
_STRETCH = Z_95 / 1.2816
# Members that lie far apart are not a normal law, so an end is also held within this of the outermost refit.
_BEYOND_ALL = np.log(2)
# Over this relative error, the refits' own noise widens the interval.
_NOISY = 0.25


def refit_interval(logs: np.ndarray, estimate: float) -> tuple[float, float]:
    """The refits' central 95%, widened to at least 1.96 of their standard deviations either side of the estimate.

    Both come from inner quantiles, as for a normal law, since the outermost of a few dozen refits are noisy.
    """
    low, under, middle, over, high = np.quantile(logs, [0.1, 0.16, 0.5, 0.84, 0.9])
    reach = Z_95 * (over - under) / 2
    lower = min(middle - _STRETCH * (middle - low), estimate - reach)
    upper = max(middle + _STRETCH * (high - middle), estimate + reach)
    return max(lower, min(logs.min(), estimate) - _BEYOND_ALL), min(upper, max(logs.max(), estimate) + _BEYOND_ALL)


@dataclass(frozen=True)
class Refits(Uncertainty):
    """The fit's `refits`. Those of a mixture are each of one member, in proportion to the members' weights."""

    share_of_width = 0.1

    @property
    def _is_of_members(self) -> bool:
        return bool(self.fit.members)

    def _resample(self, seed: int, number: int) -> int:
        # They are stored member by member, so the first few would not stand for them all.
        order = np.random.default_rng(seed).permutation(len(self.fit.refits))
        return order[number % len(order)]

    def model(self, seed: int, number: int) -> Model:
        return self.fit.refits[self._resample(seed, number)]

    def margins(self, key: Any, count: int) -> list[FittedMargin]:
        """Each is that of the resample of the years to which the model of its number was fitted."""
        by_resample = self.fit.margin.sampled(self.fit.settings.seed, 2 * len(self.fit.refits))
        seed = seed_of(key)
        return [by_resample[self._resample(seed, number)] for number in range(count)]

    def null_model(self, seed: int, number: int) -> Model:
        # A mixture's members stray further than it does.
        return self.fit.model if self._is_of_members else self.model(seed, number)

    def with_intervals(
        self, events: NestedEvents, estimates: Sequence[LogProbability], ceilings: np.ndarray
    ) -> list[LogProbability]:
        refits = self.fit.refits
        centres = np.array([estimate.value for estimate in estimates])

        def of_family(name: str) -> list[np.ndarray]:
            """In turn, as a family's refits share random material."""
            return [events.near(refit, True, True) for refit in refits if refit.name == name]

        names = [refit.name for refit in refits]
        by_family = np.vstack(list(map_on_cores(of_family, sorted({*names}))))
        found = by_family[np.argsort(np.argsort(names, kind="stable"))]
        values = found[:, 0]
        noise = np.median(found[:, 1], axis=0)
        # A refit that drew no such event is taken to be as low as the lowest that did, since none rules it out.
        lowest = np.minimum(np.where(values > 0, values, np.inf).min(axis=0), np.exp(centres))
        logs = logs_of_probabilities(np.maximum(values, lowest))
        lower, upper = np.array([refit_interval(own, centre) for own, centre in zip(logs.T, centres, strict=True)]).T
        is_unseen = np.mean(values > 0, axis=0) < 0.5
        lower = np.where(is_unseen, LOG_ZERO, lower)
        upper = np.where(is_unseen, np.maximum(upper, events.log_unseen(ceilings)), upper)
        upper = np.maximum(np.minimum(upper, ceilings), centres)
        # A later event is never likelier, whatever the noise says.
        upper = np.maximum.accumulate(upper[::-1])[::-1]
        lower = np.minimum.accumulate(lower)
        end_errors = np.where(noise > _NOISY, 3 * noise, 0)
        source = self.fit.se_method + (", shared among the members by weight" if self._is_of_members else "")
        return [
            estimate._replace(interval=Interval((low, high), [source], error, own))
            for estimate, low, high, error, own in zip(estimates, lower, upper, end_errors, logs.T, strict=True)
        ]

    def check_bootstrap(self) -> None:
        raise InputError(f"This fit needs no bootstrap: its errors and risks already come from {self.fit.se_method}.")

    def cautions(self) -> Iterator[str]:
        fit = self.fit
        transition = fit.model.transition
        spans_classes = transition is not None and fit.se.get(transition.name) is not None
        if self._is_of_members:
            yield "The interval allows for doubt about the model only as far as the members differ."
        elif spans_classes or fit.dependence.startswith("assumed"):
            yield from super().cautions()
        else:
            yield "The interval is for this model's parameters, and does not allow for other models."


@dataclass(frozen=True)
class NetworkDraws(Refits):
    """The `refits` are draws from a network's posterior."""

    def check_bootstrap(self) -> None:
        """The posterior takes the model for true, and a bootstrap does not, so it has something to add."""
