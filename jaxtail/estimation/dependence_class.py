"""What a fit means, in plain words."""

from dataclasses import replace

from jaxtail.estimation.fit import Fit
from jaxtail.presentation.text import name_values

DEPENDENT, INDEPENDENT, UNDECIDED = "asymptotic dependence", "asymptotic independence", "undecided"
Z_95 = 1.959964
MEANING = {
    DEPENDENT: "however rare an extreme at one site, there stays a chance that others are as extreme",
    INDEPENDENT: "the rarer an extreme at one site, the less likely that others are as extreme",
}


def with_verdict(fit: Fit) -> Fit:
    dependence, conclusion = _dependence_class(fit)
    return replace(fit, message=_status_message(fit), dependence=dependence, conclusion=conclusion)


def _status_message(fit: Fit) -> str:
    """What the status means, and what to try."""
    edge = name_values({name: fit.params[name] for name in fit.on_boundary})
    flat = (
        f"The data do not determine {' and '.join(fit.undetermined)}: the likelihood is flat there. "
        "Hold a parameter fixed, or lower the threshold."
    )
    return {
        "converged": "",
        "evaluated": "Every parameter is fixed, so the likelihood was only evaluated.",
        "boundary": f"The maximum is on the boundary, at {edge}."
        + " No standard error exists there, and the others take that value as known." * (fit.bootstrap is None)
        + f" {flat}" * bool(fit.undetermined),
        "flat": flat,
        "imprecise": "The Monte Carlo error did not reach its target, so these numbers are not reliable. "
        "Ask for a lower precision, or hold a parameter away from its boundary.",
        "not_converged": "The search did not end at a maximum, so these numbers are not estimates. "
        "Try a higher precision, a lower threshold, or holding a parameter fixed.",
        "invalid": "The likelihood is not finite at these parameters. Usually the correlation matrix is "
        "singular: try a smaller smooth or range, or drop one of two very close sites.",
    }[fit.status]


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


def _dependence_class(fit: Fit) -> tuple[str, str]:
    """The class that the data support, and the conclusion that says so."""
    if not fit.ok:
        return UNDECIDED, "The fit failed, so it says nothing about the dependence class."
    try:
        estimated = DEPENDENT if fit.model.is_asymptotically_dependent() else INDEPENDENT
    except NotImplementedError as error:
        return UNDECIDED, f"The dependence class is unknown: {error}"
    transition = fit.model.transition
    if transition is None or transition.name in fit.fixed:
        reason = "This model" if transition is None else f"Fixing {transition.name}"
        return "assumed " + estimated, (
            f"{reason} assumes {estimated}, so the data had no say in the class. "
            + (
                "Compare a model with its inversion."
                if fit.settings.is_for_maxima
                else "Fit hw with delta free to let them decide."
            )
        )

    name, divide = transition.name, transition.divide
    value, se = fit.params[name], fit.se[name]
    across = [
        p.loglik for p in (*fit.profile, *fit.rivals) if transition.could_be(p.params[name], estimated != DEPENDENT)
    ]
    profile_decides = not across or fit.loglik is None or 2 * (fit.loglik - max(across)) / inflation(fit) > Z_95**2
    evidence = f"{name} = {value:.3f}"
    interval_decides = True
    if fit.bootstrap or (se is not None and value > transition.regular_above):
        reach = Z_95 * (se or 0)
        low, high = fit.bootstrap.intervals[name] if fit.bootstrap else (value - reach, value + reach)
        evidence += f" (95% interval {low:.3f} to {high:.3f})"
        interval_decides = not any(transition.could_be(end, estimated != DEPENDENT) for end in (low, high))
    if profile_decides and interval_decides:
        return estimated, (
            f"The data point to {estimated}: {MEANING[estimated]}. Here {evidence}, and the classes "
            f"divide at {divide:g}."
        )
    doubt = "the interval takes in both classes" if not interval_decides else "the other class fits nearly as well"
    return UNDECIDED, (
        f"The dependence class is undecided. The estimate {evidence} leans to {estimated}, but {doubt} "
        f"(they divide at {divide:g}). Allow for both when you extrapolate."
    )
