"""Uncertainty from a covariance matrix, with any profile likelihood and rival maxima; and from a bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.resampling import replicate_key
from jaxtail.errors import abridged
from jaxtail.estimation.dependence_class import Z_95
from jaxtail.estimation.intervals import FEWEST_REPLICATES, LikelihoodSurface, Target, percentiles, recentred
from jaxtail.estimation.uncertainty.base import (
    Interval,
    LogProbability,
    NestedEvents,
    Uncertainty,
    logs_of_probabilities,
)
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.models.base import Model
from jaxtail.numerics.trees import select
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.distance import typical_distance
from jaxtail.space.sites import coords_of


def plausible_model(key: Array, model: Model, covariance: Array, coords: Array | None) -> Model:
    """A draw of the estimates' error, normal on the working scale. A parameter whose variance is NaN stays still."""
    values = model.to_vector()
    scale = WorkingScale.of(model, typical_distance(coords))
    centre = scale.forward(values)
    slopes = scale.inverse(centre)[1]
    variances, directions = jnp.linalg.eigh(jnp.nan_to_num(covariance / jnp.outer(slopes, slopes), posinf=0, neginf=0))
    step = directions @ (jnp.sqrt(jnp.maximum(variances, 0)) * jax.random.normal(key, values.shape))
    moved = scale.inverse(jnp.clip(centre + step, *scale.box))[0]
    drawn = model.from_vector(jnp.where(jnp.diag(covariance) > 0, moved, values))
    return select(drawn.is_valid(), drawn, model)


def _drawn_model(seed: Array, number: Array, model: Model, covariance: Array, coords: Array | None) -> Model:
    return plausible_model(jax.random.fold_in(replicate_key(seed, number), 2**31 - 1), model, covariance, coords)


def model_at(model: Model, parameters: np.ndarray) -> Model:
    return model.replace(**dict(zip(model.entries, parameters, strict=True)))


class EventTargets:
    """Each event's log probability as a function of the model's parameters. One evaluation serves all the events."""

    def __init__(self, model: Model, events: NestedEvents) -> None:
        self._model = model
        self._events = events
        self._found: dict[tuple[bytes, bool], tuple[np.ndarray, np.ndarray]] = {}
        self._errors: dict[tuple[int, float], float] = {}

    def of(self, event: int) -> Target:
        def target(parameters: np.ndarray, is_rough: bool) -> float:
            key = parameters.tobytes(), is_rough
            if key not in self._found:
                self._found[key] = self._events.near(model_at(self._model, parameters), is_rough)
            values, errors = self._found[key]
            log = float(logs_of_probabilities(values[event]))
            self._errors[event, log] = 3 * errors[event]
            return log

        return target

    def interval(self, event: int, ends: tuple[float, float] | None, sources: Sequence[str]) -> Interval:
        """With the numerical error of whichever evaluations gave its ends."""
        return Interval(ends, sources, max((self._errors.get((event, end), 0) for end in ends or ()), default=0))


@dataclass(frozen=True)
class Covariance(Uncertainty):
    """The estimates are normal on the working scale. An interval is the range of its target over the 95% region.

    That region takes in any points of the profile likelihood, and any rival maxima, that a likelihood-ratio test
    accepts, so it can span both classes of dependence.
    """

    @cached_property
    def _surface(self) -> LikelihoodSurface:
        return LikelihoodSurface(self.fit)

    def model(self, seed: int, number: int) -> Model:
        return self.null_model(seed, number)

    @numerical_settings()
    def null_model(self, seed: int, number: int) -> Model:
        fit = self.fit
        covariance = np.array(fit.rank_covariance or fit.covariance, float).reshape(len(fit.params), -1)
        estimate = jax.tree.map(np.float64, fit.model)
        return run_compiled(_drawn_model, np.int64(seed), np.int64(number), estimate, covariance, coords_of(fit))

    def with_intervals(
        self, events: NestedEvents, estimates: Sequence[LogProbability], ceilings: np.ndarray
    ) -> list[LogProbability]:
        if not self.fit.params:
            return list(estimates)
        targets = EventTargets(self.fit.model, events)
        return [
            estimate._replace(interval=targets.interval(event, *self._range(targets.of(event), estimate.value)))
            for event, estimate in enumerate(estimates)
        ]

    def _range(self, target: Target, estimate: float) -> tuple[tuple[float, float] | None, list[str]]:
        """The ends, which always take in the estimate, and their sources."""
        surface = self._surface
        found, sources, slopes = self._around_the_estimate(target)
        others = list(surface.others())
        for centre, radius in others:
            found += surface.extremes(target, slopes, centre, radius, int(surface.moves_lead))
        if others:
            sources.append("the profile likelihood and rival maxima" if self.fit.rivals else "the profile likelihood")
        return ((min(estimate, *found), max(estimate, *found)) if found else None), sources

    def _around_the_estimate(self, target: Target) -> tuple[list[float], list[str], np.ndarray]:
        """Values of the target at the region's edge, their source, and its slope along each of the region's axes."""
        surface = self._surface
        if not len(surface.axes):
            return [], [], np.zeros(0)
        at_ends = [
            [target(surface.moved(surface.estimate, side * Z_95 * axis), False) for side in (1, -1)]
            for axis in surface.axes
        ]
        slopes = np.array([up - down for up, down in at_ends])
        found = [*np.ravel(at_ends).tolist(), *surface.extremes(target, slopes, surface.estimate, Z_95, 0)]
        source = "the covariance of the estimates"
        if np.abs(surface.axes).max() > 1:
            source += " (so large that a bootstrap is safer)"
        return found, [source], slopes

    def cautions(self) -> Iterator[str]:
        fit = self.fit
        yield from super().cautions()
        if fit.bootstrap and fit.bootstrap.estimates:
            count = len(fit.bootstrap.estimates)
            yield f"The bootstrap's {count} replicates are too few for an interval, so they were not used."
        profiled = fit.model.transition.name if fit.model.transition and fit.profile else None
        if held := [name for name, se in fit.se.items() if se is None and name not in (*fit.fixed, profiled)]:
            yield f"With no standard error for {abridged(held)}, the interval takes the estimate as known."


@dataclass(frozen=True)
class Replicates(Covariance):
    """A bootstrap of `FEWEST_REPLICATES` or more. An interval is the central 95% of its target over the replicates.

    Accepted points of the profile likelihood still widen it, since refits that start from the estimate can all stay at
    one maximum.
    """

    @staticmethod
    def suffice(estimates: Sequence[Sequence[float]]) -> bool:
        return len(estimates) >= FEWEST_REPLICATES

    @cached_property
    def _replicates(self) -> np.ndarray:
        assert self.fit.bootstrap is not None
        return recentred(self.fit, self.fit.bootstrap.estimates)

    def model(self, seed: int, number: int) -> Model:
        order = np.random.default_rng(seed).permutation(len(self._replicates))
        return model_at(self.fit.model, self._replicates[order[number % len(order)]])

    def _around_the_estimate(self, target: Target) -> tuple[list[float], list[str], np.ndarray]:
        # Replicates that jump between maxima have a covariance that describes neither, so its axes are not used.
        assert self.fit.bootstrap is not None
        rough = np.array([target(row, True) for row in self._replicates])
        source = f"{len(self._replicates)} replicates of the {self.fit.bootstrap.kind} bootstrap"
        return percentiles(target, self._replicates, rough), [source], np.zeros(len(self._surface.axes))

    def cautions(self) -> Iterator[str]:
        return Uncertainty.cautions(self)
