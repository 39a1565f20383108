"""What a fit says of the dependence class, with the tests of Huser and Wadsworth (2019, section 3.2.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jaxtail.errors import command
from jaxtail.estimation.fit import Fit, Point
from jaxtail.models.base import Transition
from jaxtail.runtime.display import Displayed

DEPENDENT, INDEPENDENT, UNDECIDED = "asymptotic dependence", "asymptotic independence", "undecided"
OTHER_CLASS = {DEPENDENT: INDEPENDENT, INDEPENDENT: DEPENDENT}
Z_95 = 1.959964
# In roots of the deviance: no error in their normal law could undo a rejection that passes its limit by this much.
BEYOND_DOUBT = 1.5
_cdf = NormalDist().cdf


def class_advice() -> str:
    return f"To judge the class by many families, run {command('dependence_class', 'class')}."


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


def root_against(fit: Fit, transition: Transition, is_dependent: bool) -> float:
    """The root of the deviance of a class, by the points that the fit records. It is 0 for the estimate's own."""
    points = (Point(fit.params, fit.loglik or 0), *fit.profile, *fit.rivals)
    within = [point.loglik for point in points if transition.could_be(point.params[transition.name], is_dependent)]
    return math.sqrt(2 * max(points[0].loglik - max(within), 0) / inflation(fit)) if within else math.inf


def weigh_evidence(fit: Fit, transition: Transition, is_dependent: bool) -> Evidence:
    name, by_profile = transition.name, root_against(fit, transition, not is_dependent) > Z_95
    value, se, interval = fit.params[name], fit.se[name], None
    if fit.bootstrap:
        interval = fit.bootstrap.intervals[name]
    elif name in fit.intervals:
        interval = fit.intervals[name]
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
        simulations: The number of simulated data sets that checked the profile's p-value. 0 if none was needed.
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
    simulations: int = 0


def profile_interval(transition: Transition, values: np.ndarray, roots: np.ndarray) -> tuple[float, float]:
    """The outermost crossings of the 95% line, interpolated in the root of the deviance, which is nearly linear."""
    limit, power = NormalDist().inv_cdf(0.975), transition.power
    inside = np.flatnonzero(roots <= limit)

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(values):
            return float(values[last])
        return float(np.interp(limit, roots[[last, beyond]], values[[last, beyond]] ** power) ** (1 / power))

    return end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)


def class_interval(fit: Fit) -> tuple[float, float]:
    """The class parameter's, by Wald where the likelihood is regular, and otherwise from the fit's coarse profile."""
    transition = fit.model.transition
    assert transition is not None and fit.loglik is not None
    name, domain = transition.name, fit.model.domains[transition.name]
    points = sorted([Point(fit.params, fit.loglik), *fit.profile, *fit.rivals], key=lambda point: point.params[name])
    values, logliks = np.array([[point.params[name], point.loglik] for point in points]).T
    value, se, roots = fit.params[name], fit.se[name], np.sqrt(2 * (logliks.max() - logliks) / inflation(fit))
    low, high = profile_interval(transition, values, roots)
    if not se or value <= transition.regular_above:
        return low, high
    # The coarse profile overrules an end only where one of its own points lies beyond it.
    inside, lower, upper = values[roots < Z_95], value - Z_95 * se, value + Z_95 * se
    return low if inside[0] < lower else max(lower, domain.lower), high if inside[-1] > upper else min(
        upper, domain.upper
    )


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
    figures = estimate, divide, level, wald, ratio, scale, profile_interval(transition, values, roots), tuple(points)
    return _decided(ClassTest(fit.model.name, name, *figures, UNDECIDED, "", ()))


def _decided(test: ClassTest) -> ClassTest:
    rejected = [null for null in OTHER_CLASS if set(rejections(test, null)) == {True}]
    return replace(test, dependence=OTHER_CLASS[rejected[0]] if rejected else UNDECIDED)


def rejecting_root(test: ClassTest) -> float:
    """The root of the deviance of the class that the test rejected."""
    p = getattr(test.profile_likelihood, OTHER_CLASS[test.dependence].replace(" ", "_"))
    return -NormalDist().inv_cdf(p) if p else math.inf


def calibrated(test: ClassTest, larger: int, simulations: int) -> ClassTest:
    """The rejection stands only if few data sets from the rejected class gave a `larger` root."""
    null = OTHER_CLASS[test.dependence].replace(" ", "_")
    p = max(getattr(test.profile_likelihood, null), (larger + 1) / (simulations + 1))
    ratio = replace(test.profile_likelihood, **{null: p})
    return _decided(replace(test, profile_likelihood=ratio, simulations=simulations))


def rejections(test: ClassTest, null: str) -> list[bool]:
    """By each method that can test it."""
    found = (getattr(method, null.replace(" ", "_")) for method in (test.wald, test.profile_likelihood))
    return [p < test.level for p in found if p is not None]
