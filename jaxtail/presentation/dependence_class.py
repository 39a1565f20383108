"""What the evidence says of the dependence class, in words."""

import math
from collections.abc import Sequence
from dataclasses import replace

from jaxtail.estimation.dependence_class import (
    DEPENDENT,
    INDEPENDENT,
    OTHER_CLASS,
    UNDECIDED,
    ClassTest,
    class_advice,
    class_interval,
    rejections,
    weigh_evidence,
)
from jaxtail.estimation.fit import Fit
from jaxtail.presentation.text import describe_model, number, paragraph, text_table

MEANING = {
    DEPENDENT: "however rare an extreme at one site, there stays a chance that others are as extreme",
    INDEPENDENT: "the rarer an extreme at one site, the less likely that others are as extreme",
}


def within_family(name: str) -> str:
    """What must be said of any verdict that comes from one model."""
    return (
        f"This assumes the {name} family. For data of another family it can be confidently wrong, most often by "
        f"finding independence. {class_advice()}"
    )


def class_test_text(result: ClassTest) -> str:
    rows = [["null hypothesis", "Wald p", "profile p"]] + [
        [label, *(_p(getattr(method, label.replace(" ", "_"))) for method in (result.wald, result.profile_likelihood))]
        for label in (DEPENDENT, INDEPENDENT)
    ]
    low, high = (number(end, 3) for end in result.interval)
    heading = (
        f"Model: {result.model}\n{result.parameter} = {number(result.estimate, 3)} (95% profile interval {low} to "
        f"{high}); the classes divide at {result.divide:g}"
    )
    remarks = [result.conclusion, *(f"Note: {note}" for note in result.notes)]
    return "\n\n".join([heading, text_table(rows), *map(paragraph, remarks)])


def _p(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 1e-4 else number(value, 2)


def class_verdict(fit: Fit) -> tuple[str, str]:
    """The class that the data support, and the conclusion that says so."""
    if not fit.ok:
        return UNDECIDED, "The fit failed, so it says nothing about the dependence class."
    try:
        estimated = DEPENDENT if fit.model.is_asymptotically_dependent() else INDEPENDENT
    except NotImplementedError as error:
        return UNDECIDED, f"The dependence class is unknown: {error}"
    if estimated == DEPENDENT and (reach := fit.model._dependent_within()) is not None:
        along = " in the direction of angle" * ("ratio" in fit.params)
        return "assumed " + estimated, (
            f"This model assumes {DEPENDENT} between sites under {number(reach, 3)} apart{along}, which is twice the "
            f"radius, and {INDEPENDENT} between sites further apart."
        )
    transition = fit.model.transition
    if transition is None or transition.name in fit.fixed:
        reason = "This model" if transition is None else f"Fixing {transition.name}"
        return (
            "assumed " + estimated,
            f"{reason} assumes {estimated}, so the data had no say in the class. {class_advice()}",
        )
    limits = fit.network.limits[transition.name] if fit.network else (-math.inf, math.inf)
    if not limits[0] < transition.divide < limits[1]:
        return (
            "assumed " + estimated,
            f"The network was trained on {estimated} alone, so the data had no say in the class. {class_advice()}",
        )
    interval, by_interval, by_profile = weigh_evidence(fit, transition, estimated == DEPENDENT)
    evidence = f"{transition.name} = {fit.params[transition.name]:.3f}"
    if interval:
        evidence += " (95% interval {:.3f} to {:.3f})".format(*interval)
    elif fit.profile:
        evidence += " (95% profile interval {:.2f} to {:.2f})".format(*class_interval(fit))
    if by_profile and by_interval:
        return estimated, (
            f"The data point to {estimated}: {MEANING[estimated]}. Here {evidence}, and the classes "
            f"divide at {transition.divide:g}. {within_family(fit.model.name)}"
        )
    doubt = "the other class fits nearly as well" if by_interval else "the interval takes in both classes"
    return UNDECIDED, (
        f"The dependence class is undecided. The estimate {evidence} leans to {estimated}, but {doubt} "
        f"(they divide at {transition.divide:g}). Allow for both when you extrapolate. {within_family(fit.model.name)}"
    )


def explained_test(test: ClassTest, fit: Fit, notes: Sequence[str]) -> ClassTest:
    name, level = test.parameter, f"{100 * test.level:g}% level"
    if test.profile_likelihood.asymptotic_independence is None:
        of_wald = (
            f"{name} = {test.divide:g} is on the boundary, so the ratio is referred to half a chi-squared and there is "
            "no Wald test. Independent models come arbitrarily close to it, so this model cannot reject independence."
        )
    elif test.wald.asymptotic_dependence is None:
        of_wald = f"There is no Wald test, as the likelihood is far from quadratic at {name} = {test.estimate:.3g}."
    else:
        of_wald = f"The Wald test's standard error: {fit.se_method}."
    of_ratio = (
        f"Likelihood ratios are divided by {test.inflation:.2f}, by which the likelihood overstates the evidence."
    )
    if test.simulations:
        of_ratio += f" The profile's smaller p-value is at least that of {test.simulations} simulated data sets."
    null = next((null for null in (DEPENDENT, INDEPENDENT) if any(rejections(test, null))), None)
    doubt = "neither class is rejected" if null is None else f"only one of the two tests rejects {null}"
    conclusion = f"The dependence class is undecided: at the {level} {doubt}. Allow for both when you extrapolate."
    if (found := test.dependence) != UNDECIDED:
        conclusion = f"At the {level} the data reject {OTHER_CLASS[found]} for {found}: {MEANING[found]}."
    conclusion += f" {within_family(fit.model.name)}"
    return replace(test, model=describe_model(fit.model), conclusion=conclusion, notes=(*notes, of_wald, of_ratio))
