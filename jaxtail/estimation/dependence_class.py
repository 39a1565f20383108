"""What a fit says of the dependence class, with the tests of Huser and Wadsworth (2019, section 3.2.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxtail.estimation.fit import Fit, Point
from jaxtail.models.base import Transition
from jaxtail.runtime.display import Displayed

DEPENDENT, INDEPENDENT, UNDECIDED = "asymptotic dependence", "asymptotic independence", "undecided"
OTHER_CLASS = {DEPENDENT: INDEPENDENT, INDEPENDENT: DEPENDENT}
Z_95 = 1.959964
_cdf = NormalDist().cdf


def inflation(fit: Fit) -> float:
    """How much the likelihood overstates the evidence, from the ratio of the two variances."""
    ratios = [(se / naive) ** 2 for name, se in fit.se.items() if se and (naive := fit.hessian_se[name])]
    transition = fit.model.transition
    # A bootstrap that jumps between maxima says nothing of the curvature at either.
    if ratios and not (transition and transition.name in fit.on_boundary) and not (fit.bootstrap and fit.rivals):
        return max(ratios[0], 1.0)
    # With no variance of its own to go by, the class parameter is charged as CLIC charges the average one.
    free = len(fit.params) - len(fit.fixed)
    return max((fit.clic / 2 + fit.loglik) / free, 1.0) if free and fit.clic and fit.loglik else 1.0


class Evidence(NamedTuple):
    """Whether each of the two ways of judging excludes the class that the estimate is not in."""

    interval: tuple[float, float] | None
    by_interval: bool
    by_profile: bool


def weigh_evidence(fit: Fit, transition: Transition, is_dependent: bool) -> Evidence:
    name, points = transition.name, (*fit.profile, *fit.rivals)
    value, se, interval = fit.params[name], fit.se[name], None
    across = [point.loglik for point in points if transition.could_be(point.params[name], not is_dependent)]
    by_profile = not across or fit.loglik is None or 2 * (fit.loglik - max(across)) / inflation(fit) > Z_95**2
    if fit.bootstrap:
        interval = fit.bootstrap.intervals[name]
    elif se is not None and value > transition.regular_above:
        interval = value - Z_95 * se, value + Z_95 * se
    return Evidence(interval, not any(transition.could_be(end, not is_dependent) for end in interval or ()), by_profile)


@dataclass(frozen=True)
class PValues:
    """One method's p-value for each null hypothesis. It is None where the method cannot test it.

    Attributes:
        asymptotic_dependence: A small value is evidence against asymptotic dependence.
        asymptotic_independence: A small value is evidence against asymptotic independence.
    """

    asymptotic_dependence: float | None
    asymptotic_independence: float | None


@dataclass(frozen=True, repr=False)
class ClassTest(Displayed):
    """The result of `dependence_test`. `print` shows the p-values and the conclusion.

    Attributes:
        model: The model's name.
        parameter: The parameter that decides the class.
        estimate: Its estimate.
        divide: Its value at which the class changes.
        level: The significance level of each one-sided test.
        wald: The p-values from the estimate and its standard error.
        profile_likelihood: The p-values from the profile.
        inflation: How much the likelihood overstates the evidence. It divides twice the log-likelihood ratio.
        interval: The span of every value that the profile leaves in at 95%.
        profile: The refits, in order of the parameter.
        dependence: "asymptotic dependence" or "asymptotic independence" if every method that can test the other class
            rejects it, and otherwise "undecided".
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
    """

    model: str
    parameter: str
    estimate: float
    divide: float
    level: float
    wald: PValues
    profile_likelihood: PValues
    inflation: float
    interval: tuple[float, float]
    profile: tuple[Point, ...]
    dependence: str
    conclusion: str
    notes: tuple[str, ...]


def profile_interval(values: np.ndarray, roots: np.ndarray) -> tuple[float, float]:
    """The outermost crossings of the 95% line, interpolated in the root of the deviance, which is nearly linear."""
    limit = NormalDist().inv_cdf(0.975)
    inside = np.flatnonzero(roots <= limit)

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(values):
            return float(values[last])
        return float(np.interp(limit, roots[[last, beyond]], values[[last, beyond]]))

    return end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)


def assess_classes(fit: Fit, profile: Sequence[Point], level: float) -> ClassTest:
    """`profile` must hold the estimate and the divide. The result's wording is left to `explained_test`."""
    transition = fit.model.transition
    assert transition is not None
    name, divide, scale = transition.name, transition.divide, inflation(fit)
    points = sorted(profile, key=lambda point: point.params[name])
    values, logliks = np.array([[point.params[name], point.loglik] for point in points]).T
    roots = np.sqrt(2 * (logliks.max() - logliks) / scale)
    dependent, independent = (roots[[transition.could_be(v, side) for v in values]].min() for side in (True, False))
    estimate, se = fit.params[name], fit.se[name]
    wald, ratio = PValues(None, None), PValues(_cdf(independent - dependent), _cdf(dependent - independent))
    if divide == fit.model.domains[name].lower:
        # Self and Liang (1987): on the boundary the statistic is an equal mixture of 0 and a chi-squared.
        ratio = PValues(1.0 if estimate == divide else _cdf(-dependent), None)
    elif se and name not in fit.on_boundary and estimate > transition.regular_above:
        z = math.copysign(1, transition.dependent_above - 0.5) * (estimate - divide) / se
        wald = PValues(_cdf(z), _cdf(-z))
    figures = estimate, divide, level, wald, ratio, scale, profile_interval(values, roots), tuple(points)
    test = ClassTest(fit.model.name, name, *figures, UNDECIDED, "", ())
    rejected = [null for null in OTHER_CLASS if set(rejections(test, null)) == {True}]
    return replace(test, dependence=OTHER_CLASS[rejected[0]]) if rejected else test


def rejections(test: ClassTest, null: str) -> list[bool]:
    """By each method that can test it."""
    found = (getattr(method, null.replace(" ", "_")) for method in (test.wald, test.profile_likelihood))
    return [p < test.level for p in found if p is not None]
