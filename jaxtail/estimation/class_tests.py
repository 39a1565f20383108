"""Tests of the dependence class (Huser and Wadsworth 2019, section 3.2.2), from a fit and its profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, MEANING, UNDECIDED, inflation
from jaxtail.estimation.fit import Fit, Point
from jaxtail.presentation.text import describe_model, number, paragraph, text_table
from jaxtail.runtime.display import Displayed

_cdf = NormalDist().cdf


@dataclass(frozen=True)
class PValues:
    """One for each null hypothesis. None where the method cannot test it."""

    asymptotic_dependence: float | None
    asymptotic_independence: float | None


@dataclass(frozen=True, repr=False)
class ClassTest(Displayed):
    """The result of `dependence_test`. `print` shows the p-values and the conclusion."""

    model: str
    parameter: str
    estimate: float
    divide: float
    level: float
    wald: PValues
    profile_likelihood: PValues
    inflation: float  # divides twice the log-likelihood ratio
    interval: tuple[float, float]  # spans every value that the profile leaves in at 95%
    profile: tuple[Point, ...]
    dependence: str
    conclusion: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        rows = [["null hypothesis", "Wald p", "profile p"]] + [
            [label, *(_p(getattr(method, label.replace(" ", "_"))) for method in (self.wald, self.profile_likelihood))]
            for label in (DEPENDENT, INDEPENDENT)
        ]
        low, high = (number(end, 3) for end in self.interval)
        heading = (
            f"Model: {self.model}\n{self.parameter} = {number(self.estimate, 3)} (95% profile interval {low} to "
            f"{high}); the classes divide at {self.divide:g}"
        )
        remarks = [self.conclusion, *(f"Note: {note}" for note in self.notes)]
        return "\n\n".join([heading, text_table(rows), *map(paragraph, remarks)])


def _p(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 1e-4 else number(value, 2)


def profile_interval(values: np.ndarray, roots: np.ndarray) -> tuple[float, float]:
    """The outermost crossings of the 95% line, interpolated in the root of the deviance, which is nearly linear."""
    limit = NormalDist().inv_cdf(0.975)
    inside = np.flatnonzero(roots <= limit)

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(values):
            return float(values[last])
        return float(np.interp(limit, roots[[last, beyond]], values[[last, beyond]]))

    return end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)


def assess_classes(fit: Fit, profile: Sequence[Point], level: float, notes: Sequence[str] = ()) -> ClassTest:
    """`profile` must hold the estimate and the divide."""
    transition = fit.model.transition
    assert transition is not None
    name, divide, scale = transition.name, transition.divide, inflation(fit)
    points = sorted(profile, key=lambda point: point.params[name])
    values, logliks = np.array([[point.params[name], point.loglik] for point in points]).T
    roots = np.sqrt(2 * (logliks.max() - logliks) / scale)
    dependent, independent = (roots[[transition.could_be(v, side) for v in values]].min() for side in (True, False))
    estimate, se, notes = fit.params[name], fit.se[name], list(notes)

    wald, ratio = PValues(None, None), PValues(_cdf(independent - dependent), _cdf(dependent - independent))
    if divide == fit.model.domains[name].lower:
        # Self and Liang (1987): on the boundary the statistic is an equal mixture of 0 and a chi-squared.
        ratio = PValues(1.0 if estimate == divide else _cdf(-dependent), None)
        notes.append(
            f"{name} = {divide:g} is on the boundary, so the ratio is referred to half a chi-squared and there is no "
            "Wald test. Independent models come arbitrarily close to it, so this model cannot reject independence."
        )
    elif se and name not in fit.on_boundary and estimate > transition.regular_above:
        z = math.copysign(1, transition.dependent_above - 0.5) * (estimate - divide) / se
        wald = PValues(_cdf(z), _cdf(-z))
        notes.append(f"The Wald test's standard error: {fit.se_method}.")
    else:
        notes.append(f"There is no Wald test, as the likelihood is far from quadratic at {name} = {estimate:.3g}.")
    notes.append(f"Likelihood ratios are divided by {scale:.2f}, by which the likelihood overstates the evidence.")

    dependence, conclusion = _decide(wald, ratio, level)
    return ClassTest(
        describe_model(fit.model),
        name,
        estimate,
        divide,
        level,
        wald,
        ratio,
        scale,
        profile_interval(values, roots),
        tuple(points),
        dependence,
        conclusion,
        tuple(notes),
    )


def _decide(wald: PValues, ratio: PValues, level: float) -> tuple[str, str]:
    doubt = "neither class is rejected"
    for null, other in ((DEPENDENT, INDEPENDENT), (INDEPENDENT, DEPENDENT)):
        found = (getattr(method, null.replace(" ", "_")) for method in (wald, ratio))
        rejections = [p < level for p in found if p is not None]
        if rejections and all(rejections):
            return other, f"At the {100 * level:g}% level the data reject {null} for {other}: {MEANING[other]}."
        if any(rejections):
            doubt = f"only one of the two tests rejects {null}"
    return UNDECIDED, (
        f"The dependence class is undecided: at the {100 * level:g}% level {doubt}. "
        "Allow for both when you extrapolate."
    )
