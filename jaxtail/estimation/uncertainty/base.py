"""What every kind of uncertainty offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import numpy as np

from jaxtail.estimation.dependence_class import UNDECIDED
from jaxtail.estimation.fit import Fit
from jaxtail.margins.fitted import FittedMargin
from jaxtail.models.base import Model

# The log that stands for a probability of 0.
LOG_ZERO = -680.0


def logs_of_probabilities(values: Any) -> np.ndarray:
    return np.log(np.clip(values, np.exp(LOG_ZERO), 1))


class Draw(NamedTuple):
    """One value that the truth could have."""

    model: Model
    margin: FittedMargin


class Interval(NamedTuple):
    """A 95% interval for a log probability."""

    ends: tuple[float, float] | None
    sources: Sequence[str] = ()  # what it rests on, in words
    error: float = 0.0  # the relative numerical error of an end, at three standard errors
    by_resample: Sequence[float] = ()  # the log probability at each resample of the years, if it rests on those


class LogProbability(NamedTuple):
    """The log of an event's probability."""

    value: float
    error: float  # numerical and relative, at three standard errors
    interval: Interval = Interval(None)


class NestedEvents(Protocol):
    """Events each of which implies the one before, such as that at least 1, 2 and 3 sites exceed.

    `near` and `apart` return the events' probabilities under some model, and their relative standard errors.
    """

    def near(self, model: Model, is_rough: bool, may_adapt: bool = False) -> Any:
        """With the random numbers of the estimate, so that the difference from it is accurate."""

    def apart(self, model: Model, number: int) -> Any:
        """With random numbers of their own, so that the errors of many such average out."""

    def log_unseen(self, ceilings: np.ndarray) -> np.ndarray:
        """How likely each event could be although a rough `near` drew none, given the log `ceilings` of any model."""


def seed_of(key: Any) -> int:
    """A whole number as it is, or one made from a JAX key. A number spares the compiling that a key needs."""
    if isinstance(key, int | np.integer):
        return int(key)
    words = np.asarray(jax.random.key_data(key)).tolist()
    return int(np.random.default_rng(words).integers(2**63))


@dataclass(frozen=True)
class Uncertainty:
    """What a fit's model and margin could be. A kind defines `model` and `with_intervals`.

    The margin's draws come from its own errors. A kind that resamples the years pairs them with its models.

    Attributes:
        share_of_width: How large an estimate's numerical error may be, as a share of its interval's width on the log
            scale, where that is more than is usually allowed.
    """

    share_of_width: ClassVar[float] = 0.0

    fit: Fit

    def model(self, seed: int, number: int) -> Model:
        """One of a series of draws of the model. The draws of a mixture may each be of one member."""
        raise NotImplementedError

    def margins(self, key: Any, count: int) -> list[FittedMargin]:
        """Draws of the margin. Where it is taken as known, each is the estimate itself."""
        return self.fit.margin.sampled(seed_of(key), count)

    def draws(self, key: Any, count: int) -> list[Draw]:
        """Draws of the model with its margin, for a JAX key or a whole number."""
        seed = seed_of(key)
        return [Draw(self.model(seed, number), margin) for number, margin in enumerate(self.margins(seed, count))]

    def with_intervals(
        self, events: NestedEvents, estimates: Sequence[LogProbability], ceilings: np.ndarray
    ) -> list[LogProbability]:
        """Give each event's estimate the interval that is due to the model. No model can pass the log `ceilings`."""
        raise NotImplementedError

    def null_model(self, seed: int, number: int) -> Model:
        """A draw from which to simulate data when testing the fit, which must stand for the whole of the model."""
        return self.model(seed, number)

    def predictive_models(self, count: int) -> list[Model]:
        """Up to so many models, among which a prediction shares its draws. By default the estimate serves alone."""
        return [self.fit.model]

    def check_bootstrap(self) -> None:
        """Raise `InputError` if a bootstrap would add nothing."""

    def cautions(self) -> Iterator[str]:
        """What its intervals do and do not allow for."""
        dependence = self.fit.dependence
        if dependence.startswith("assumed"):
            yield f"The fit {dependence}, so the interval does not allow for the other class."
        elif dependence == UNDECIDED:
            yield "The dependence class is undecided, and the interval allows for both."
