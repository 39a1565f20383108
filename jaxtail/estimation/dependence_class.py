"""What a fit's own interval and profile say of the dependence class."""

from typing import NamedTuple

from jaxtail.estimation.fit import Fit
from jaxtail.models.base import Transition

DEPENDENT, INDEPENDENT, UNDECIDED = "asymptotic dependence", "asymptotic independence", "undecided"
OTHER_CLASS = {DEPENDENT: INDEPENDENT, INDEPENDENT: DEPENDENT}
Z_95 = 1.959964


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
