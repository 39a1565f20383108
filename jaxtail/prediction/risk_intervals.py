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
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import FULL_TOLERANCE, Chances, Question, Tolerance
from jaxtail.prediction.exceedance import MOST_COMPILED
from jaxtail.prediction.risk import TARGET_ERROR
from jaxtail.runtime.threads import map_on_cores

LOG_ZERO = -680.0
POSTERIOR_DRAWS = 400
_SAMPLED_SITES, _MOST_FOR_MANY = 60, 100e6
# Members that lie far apart are not a normal law, so an end is also held near the outermost refit.
_STRETCH, _BEYOND_ALL = Z_95 / 1.2816, np.log(2)
# Beside a wide interval, a numerical error may be this share of its width on the log scale, up to a limit.
_SHARE_OF_WIDTH, _LARGEST_ERROR = 0.1, 0.5
# A refit's thousand or so events leave this share of the exceedances unseen. Over this error, they widen the interval.
_LOG_UNSEEN, _NOISY_REFITS = np.log(1e-3), 0.25


class Answer(NamedTuple):
    log_probability: float
    error: float  # relative, at three standard errors
    interval: Interval
    end_error: float = 0.0
    scatter: float = 0.0  # the relative error of a posterior mean
    components: Sequence[float] = ()
    allowed_error: float = TARGET_ERROR
    growth: float = 1.0  # the mean chance over a design life, as a multiple of its first year's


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


def _over_refits(asked: JointExceedance, refits: Sequence[Model], estimates: np.ndarray) -> np.ndarray:
    """(3, counts): the logs of the lower and upper ends, and a refit's numerical error where it is large."""

    def of_family(name: str) -> list[Chances]:
        """In turn, as a family's refits share random material."""
        return [asked.near(refit, True, True) for refit in refits if refit.name == name]

    found = np.vstack(list(map_on_cores(of_family, sorted({refit.name for refit in refits}))))
    values, noise = found[:, 0], np.median(found[:, 1], axis=0)
    # A refit that drew no such event is taken to be as low as the lowest that did, since none rules it out.
    logs = _logs(np.maximum(values, np.minimum(np.where(values > 0, values, np.inf).min(axis=0), np.exp(estimates))))
    lower, upper = np.array([refit_interval(*each) for each in zip(logs.T, estimates, strict=True)]).T
    # No model can do more than put every exceedance into such events.
    most = _logs(asked.question.chances[~asked.question.is_below].sum() / asked.counts)
    is_unseen = np.mean(values > 0, axis=0) < 0.5
    lower, upper = np.where(is_unseen, [0 * lower + LOG_ZERO, np.maximum(upper, most + _LOG_UNSEEN)], [lower, upper])
    # More sites are never likelier, whatever the noise says.
    upper = np.maximum.accumulate(np.maximum(np.minimum(upper, most), estimates)[::-1])[::-1]
    return np.array([np.minimum.accumulate(lower), upper, noise * (noise > _NOISY_REFITS)])


def _with_refits(asked: JointExceedance, refits: Sequence[Model], aim: Tolerance) -> list[Answer]:
    (values, errors), components = asked.precise(aim)
    logs, parts = _logs(values), np.array([part.values for part in components]).T.tolist()

    def answer(place: int, low: float, high: float, noise: float) -> Answer:
        allowed = float(np.clip(_SHARE_OF_WIDTH * (high - low), TARGET_ERROR, _LARGEST_ERROR))
        interval = Interval((low, high), ["refits"])
        return Answer(logs[place], 3 * errors[place], interval, 3 * noise, 0.0, parts[place], allowed)

    return [answer(place, *ends) for place, ends in enumerate(_over_refits(asked, refits, logs).T)]


def _of_many_sites(fit: Fit, posterior: Posterior | None, asked: JointExceedance) -> list[Answer]:
    """The estimate is for all the sites. Its uncertainty, as a factor, is that of the same share of a sample."""
    question, sites = asked.question, len(asked.question.sites)
    kept = np.sort(np.random.default_rng([asked.seed, 13]).permutation(sites)[:_SAMPLED_SITES])
    counts, places = np.unique(np.ceil(asked.counts * len(kept) / sites).astype(int), return_inverse=True)
    fewer = JointExceedance(
        fit.model, Question(question.coords, *(part[kept] for part in question[1:])), counts, asked.seed
    )
    found = answers(fit, posterior, fewer)
    centres = [x.log_probability for x in found] if posterior is None else _logs(fewer.precise()[0].values)
    enough = np.array([found[place].allowed_error for place in places]) * FULL_TOLERANCE.enough / TARGET_ERROR
    (values, errors), components = asked.precise(Tolerance(enough, enough, most=_MOST_FOR_MANY))

    def moved(number: int, place: int) -> Answer:
        old, change = found[place], _logs(values[number]) - centres[place]
        value, *ends = (
            float(np.clip(x + change, LOG_ZERO, 0)) for x in (old.log_probability, *(old.interval.ends or ()))
        )
        if not (values[number] > 0 and centres[place] > LOG_ZERO):  # With no factor to go by, the sample's end stands.
            value, ends = float(_logs(values[number])), [LOG_ZERO, *old.interval.ends[1:]] if old.interval.ends else []
        ends[1:] = [max(end, value) for end in ends[1:]]
        interval, parts = old.interval._replace(ends=tuple(ends) or None), [x.values[number] for x in components]  # type: ignore[arg-type]
        parts = parts if old.components else []
        return old._replace(log_probability=value, error=3 * errors[number], interval=interval, components=parts)

    return [moved(*each) for each in enumerate(places)]


def answers(fit: Fit, posterior: Posterior | None, asked: JointExceedance) -> list[Answer]:
    """One for each of the counts that were asked about."""
    if len(asked.question.sites) > MOST_COMPILED and not asked.question.is_below.any():
        return _of_many_sites(fit, posterior, asked)
    if fit.refits:
        first = _with_refits(asked, fit.refits, Tolerance(most=FULL_TOLERANCE.usual))
        errors, allowed = np.array([(answer.error, answer.allowed_error) for answer in first]).T
        enough = allowed * FULL_TOLERANCE.enough / TARGET_ERROR
        return first if (errors < allowed).all() else _with_refits(asked, fit.refits, Tolerance(enough, enough))
    values, errors = asked.precise()[0]
    logs, found = _logs(values), dict[tuple[bytes, bool], Chances]()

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
