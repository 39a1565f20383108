"""The log probabilities of a joint exceedance, to the precision that their intervals call for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtail.estimation.uncertainty.base import LOG_ZERO, Interval, LogProbability, Uncertainty, logs_of_probabilities
from jaxtail.models.joint_risk.chance import MOST_COMPILED
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import FULL_TOLERANCE, Question, Tolerance
from jaxtail.prediction.risk import TARGET_ERROR

_SAMPLED_SITES = 60
_MOST_WORK_FOR_MANY = 100e6
# However wide the interval, no larger relative numerical error is allowed.
_LARGEST_ERROR = 0.5


class Answer(NamedTuple):
    """An event's chance in one row."""

    log_probability: float
    error: float  # relative, at three standard errors
    interval: Interval
    components: Sequence[float] = ()  # the probability under each member of the model
    allowed_error: float = TARGET_ERROR
    growth: float = 1.0  # the mean chance over a design life, as a multiple of its first year's
    log_at_estimate: float = 0.0  # at the point estimate, from which a posterior mean differs
    widths: tuple[float, ...] = (0.0, 0.0)  # in logs, of the intervals due to the margins and to the dependence
    of_margins: np.ndarray = np.zeros(1)  # the log of the chance under each draw of the margins, over the estimate's
    of_dependence: np.ndarray = np.zeros(2)  # in logs, how far the dependence alone takes each end of the interval

    @property
    def logs(self) -> np.ndarray:
        """The log probability and the ends of its interval. With no interval, all three are the same."""
        return np.array([self.log_probability, *(self.interval.ends or [self.log_probability] * 2)])


def _standard_errors_for(allowed_errors: np.ndarray) -> np.ndarray:
    """The relative standard errors at which the sampler may stop."""
    return allowed_errors * FULL_TOLERANCE.enough / TARGET_ERROR


def _to_tolerance(uncertainty: Uncertainty, events: JointExceedance, tolerance: Tolerance) -> list[Answer]:
    (values, errors), components = events.precise(tolerance)
    logs = logs_of_probabilities(values)
    estimates = [LogProbability(log, 3 * error) for log, error in zip(logs, errors, strict=True)]
    # No model can do more than put every exceedance into such events.
    question = events.question
    ceilings = logs_of_probabilities(question.chances[~question.is_below].sum() / events.counts)

    def answer(event: int, found: LogProbability) -> Answer:
        width = np.ptp(found.interval.ends or 0.0)
        allowed = float(np.clip(uncertainty.share_of_width * width, TARGET_ERROR, _LARGEST_ERROR))
        by_member = [float(component.values[event]) for component in components]
        return Answer(found.value, found.error, found.interval, by_member, allowed, log_at_estimate=logs[event])

    return [answer(event, found) for event, found in enumerate(uncertainty.with_intervals(events, estimates, ceilings))]


def _of_many_sites(uncertainty: Uncertainty, events: JointExceedance) -> list[Answer]:
    """The estimate is for all the sites. Its uncertainty, as a factor, is that of the same share of a sample."""
    question = events.question
    sites = len(question.sites)
    kept = np.sort(np.random.default_rng([events.seed, 13]).permutation(sites)[:_SAMPLED_SITES])
    counts, which = np.unique(np.ceil(events.counts * len(kept) / sites).astype(int), return_inverse=True)
    sampled = Question(question.coords, question.sites[kept], question.chances[kept], question.is_below[kept])
    by_count = answers(uncertainty, JointExceedance(uncertainty.fit.model, sampled, counts, events.seed))
    of_sample = [by_count[index] for index in which]
    enough = _standard_errors_for(np.array([answer.allowed_error for answer in of_sample]))
    guesses = np.transpose([answer.components for answer in of_sample])
    (values, errors), components = events.precise(Tolerance(enough, enough, most=_MOST_WORK_FOR_MANY), guesses)
    logs = logs_of_probabilities(values)

    def scaled(event: int, old: Answer) -> Answer:
        if values[event] > 0 and old.log_at_estimate > LOG_ZERO:
            value, lower, upper = np.clip(old.logs + logs[event] - old.log_at_estimate, LOG_ZERO, 0).tolist()
        else:  # With no factor to go by, the sample's upper end stands.
            value = float(logs[event])
            lower = LOG_ZERO
            upper = float(old.logs[2])
        return old._replace(
            log_probability=value,
            error=3 * errors[event],
            interval=old.interval._replace(ends=old.interval.ends and (lower, max(upper, value))),
            components=[float(component.values[event]) for component in components],
            log_at_estimate=logs[event],
        )

    return [scaled(event, old) for event, old in enumerate(of_sample)]


def answers(uncertainty: Uncertainty, events: JointExceedance) -> list[Answer]:
    """One for each of the events' counts of sites."""
    if len(events.question.sites) > MOST_COMPILED and not events.question.is_below.any():
        return _of_many_sites(uncertainty, events)
    if not uncertainty.share_of_width:
        return _to_tolerance(uncertainty, events, FULL_TOLERANCE)
    # The precision that is needed depends on the interval, so a limited effort comes first.
    first = _to_tolerance(uncertainty, events, Tolerance(most=FULL_TOLERANCE.usual))
    if all(answer.error < answer.allowed_error for answer in first):
        return first
    enough = _standard_errors_for(np.array([answer.allowed_error for answer in first]))
    return _to_tolerance(uncertainty, events, Tolerance(enough, enough))
