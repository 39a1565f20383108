"""Estimates of a question's log probabilities with their intervals, from whatever uncertainty a fit records."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.estimation.dependence_class import Z_95
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.intervals import Interval, interval_of, percentiles
from jaxtail.models.base import Model
from jaxtail.prediction.chances import Asked
from jaxtail.prediction.event_sampler import Chances
from jaxtail.runtime.threads import map_on_cores

LOG_ZERO = -680.0
POSTERIOR_DRAWS = 400
# Members that lie far apart are not a normal law, so an end is also held near the outermost refit.
_STRETCH, _BEYOND_ALL = Z_95 / 1.2816, np.log(2)


class Answer(NamedTuple):
    log_probability: float
    error: float  # relative, at three standard errors
    interval: Interval
    end_error: float = 0.0
    scatter: float = 0.0  # the relative error of a posterior mean
    components: Sequence[float] = ()


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.clip(values, np.exp(LOG_ZERO), 1))


def refit_interval(logs: np.ndarray, estimate: float) -> tuple[float, float]:
    """The refits' central 95%, widened to at least 1.96 of their standard deviations either side of the estimate.

    Both come from inner quantiles, as for a normal law, since the outermost of a few dozen refits are noisy.
    """
    low, under, middle, over, high = np.quantile(logs, [0.1, 0.16, 0.5, 0.84, 0.9])
    reach = Z_95 * (over - under) / 2
    lower, upper = (
        min(middle - _STRETCH * (middle - low), estimate - reach),
        max(middle + _STRETCH * (high - middle), estimate + reach),
    )
    return max(lower, min(logs.min(), estimate) - _BEYOND_ALL), min(upper, max(logs.max(), estimate) + _BEYOND_ALL)


def _over_refits(asked: Asked, refits: Sequence[Model], estimates: np.ndarray) -> list[Interval]:
    logs = _logs(np.array([asked.near(refit, True).values for refit in refits]))
    ends = (refit_interval(*each) for each in zip(logs.T, estimates, strict=True))
    # No model can do more than put every exceedance into such events.
    most = _logs(asked.question.chances[~asked.question.is_below].sum() / asked.counts)
    return [
        Interval((low, max(min(high, top), at)), ["refits"])
        for (low, high), top, at in zip(ends, most, estimates, strict=True)
    ]


def answers(fit: Fit, posterior: Posterior | None, asked: Asked) -> list[Answer]:
    """One for each of the counts that were asked about."""
    (values, errors), components = asked.precise()
    logs, found = _logs(values), dict[tuple[bytes, bool], Chances]()
    parts = np.array([part.values for part in components]).T.tolist()
    if fit.refits:
        intervals = _over_refits(asked, fit.refits, logs)
        each = zip(logs, 3 * errors, intervals, parts, strict=True)
        return [Answer(log, error, interval, components=own) for log, error, interval, own in each]

    def model_at(parameters: np.ndarray) -> Model:
        return fit.model.replace(**dict(zip(fit.params, parameters, strict=True)))

    def target(place: int, noted: dict[float, float], parameters: np.ndarray, is_rough: bool) -> float:
        if (key := (parameters.tobytes(), is_rough)) not in found:
            found[key] = asked.near(model_at(parameters), is_rough)
        noted[log := float(_logs(found[key].values[place]))] = 3 * found[key].errors[place]
        return log

    if posterior is not None:
        draws = np.array([list(model.entries.values()) for model in posterior.models(POSTERIOR_DRAWS)], float)
        drawn = np.array(list(map_on_cores(lambda i: asked.apart(model_at(draws[i]), i), range(len(draws)))))

    def answer(place: int) -> Answer:
        at = partial(target, place, noted := dict[float, float]())
        if posterior is None:
            result = Answer(logs[place], 3 * errors[place], interval_of(fit, at, logs[place]))
        else:
            own, (low, high) = drawn[:, 0, place], percentiles(at, draws, _logs(drawn[:, 0, place]))
            shares = np.exp(_logs(own)) / np.exp(_logs(own)).sum()
            error, scatter = 3 * np.linalg.norm(shares * drawn[:, 1, place]), shares.std(ddof=1) * len(own) ** 0.5
            result = Answer(
                _logs(own.mean()).item(), float(error), Interval((low, high), ["posterior"]), scatter=scatter
            )
        return result._replace(end_error=max((noted.get(end, 0) for end in result.interval.ends or ()), default=0))

    return list(map(answer, range(len(logs))))
