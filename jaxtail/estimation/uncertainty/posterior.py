"""Uncertainty from the draws of a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxtail.estimation.intervals import percentiles
from jaxtail.estimation.uncertainty.base import LogProbability, NestedEvents, Uncertainty, logs_of_probabilities
from jaxtail.estimation.uncertainty.covariance import EventTargets
from jaxtail.models.base import Model
from jaxtail.runtime.threads import map_on_cores

_DRAWS = 400


@dataclass(frozen=True)
class PosteriorDraws(Uncertainty):
    """An estimate is replaced by its posterior mean, and its interval is a credible one with equal tails.

    Attributes:
        spread_models: Gives the model at so many draws, spread evenly through the chains.
    """

    spread_models: Callable[[int], list[Model]]

    @cached_property
    def _models(self) -> list[Model]:
        return self.spread_models(_DRAWS)

    def model(self, seed: int, number: int) -> Model:
        order = np.random.default_rng(seed).permutation(len(self._models))
        return self._models[order[number % len(order)]]

    def predictive_models(self, count: int) -> list[Model]:
        return self.spread_models(count)

    def with_intervals(
        self, events: NestedEvents, estimates: Sequence[LogProbability], ceilings: np.ndarray
    ) -> list[LogProbability]:
        models = self._models
        parameters = np.array([list(model.entries.values()) for model in models], float)
        found = np.array(list(map_on_cores(lambda number: events.apart(models[number], number), range(len(models)))))
        targets = EventTargets(self.fit.model, events)

        def posterior_mean(event: int) -> LogProbability:
            values, errors = found[:, :, event].T
            logs = logs_of_probabilities(values)
            low, high = percentiles(targets.of(event), parameters, logs)
            shares = np.exp(logs) / np.exp(logs).sum()
            scatter = shares.std(ddof=1) * len(shares) ** 0.5
            source = f"credible, from {len(models)} posterior draws. The estimate is their mean, good to {scatter:.0%}"
            mean = logs_of_probabilities(values.mean()).item()
            error = float(3 * np.linalg.norm(shares * errors))
            return LogProbability(mean, error, targets.interval(event, (low, high), [source]))

        return [posterior_mean(event) for event in range(len(estimates))]
