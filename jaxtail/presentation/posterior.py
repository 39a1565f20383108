"""A posterior as text, with its verdict on itself."""

import numpy as np

from jaxtail.bayes.posterior import Posterior, QmcCheck
from jaxtail.errors import option
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.presentation.dependence_class import MEANING
from jaxtail.presentation.fit import describe_method
from jaxtail.presentation.text import describe_model, number, paragraph, text_table

_DECISIVE = 0.975
_WORST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGING, _LARGEST_SHIFT = 1.05, 100, 0.01, 0.25


def posterior_text(result: Posterior) -> str:
    chains, length = next(iter(result.draws.values())).shape
    heading = [
        f"Model:  {describe_model(result.fit.model)}",
        f"Data:   {result.fit.data.source}: {result.fit.data.description}",
        f"Method: {describe_method(result.fit)}",
        f"Draws:  {chains} chains of {length:,}, {result.divergences} divergences; adjustment: {result.adjustment}",
        f"Status: {result.status if result.ok else 'FAILED, ' + result.status}",
    ]
    rows = [["parameter", "mean", "sd", "95% interval", "R-hat", "ESS", "prior"]]
    for name, value in result.params.items():
        figures = [*["-"] * 4, "fixed"]
        if name in result.draws:
            mixing = f"{result.r_hat[name] or np.inf:.3f}", f"{result.ess[name]:.0f}"
            interval = " to ".join(map(number, result.intervals[name]))
            figures = [number(result.se[name], 2), interval, *mixing, result.priors[name]]
        rows.append([name, number(value), *figures])
    remarks = [
        result.message and f"WARNING: {result.message}",
        result.conclusion,
        *(f"Note: {x}" for x in result.notes),
    ]
    return "\n\n".join(["\n".join(heading), text_table(rows), *map(paragraph, filter(None, remarks))])


def conclude_posterior(probability: float) -> tuple[str, str]:
    """The dependence class, and the conclusion that says so."""
    shown = "under 0.001" if probability < 0.001 else "over 0.999" if probability > 0.999 else f"{probability:.3f}"
    finding = f"The posterior probability of asymptotic dependence is {shown}."
    if max(probability, 1 - probability) < _DECISIVE:
        return UNDECIDED, f"{finding} The class is undecided: allow for both when you extrapolate."
    dependence = DEPENDENT if probability > 0.5 else INDEPENDENT
    return dependence, f"{finding} The data point to {dependence}: {MEANING[dependence]}."


def judge_chains(
    worst: float, fewest: float, diverging: np.ndarray, qmc: QmcCheck | None
) -> tuple[str, str, list[str]]:
    """The status, what to do about a bad one, and notes."""
    faults = [f"R-hat is {worst:.3f}"] * (worst > _WORST_R_HAT)
    faults += [f"there are only {fewest:.0f} effective draws"] * (fewest < _FEWEST_EFFECTIVE)
    faults += [f"{diverging.mean():.1%} of the steps diverged"] * bool(diverging.mean() > _MOST_DIVERGING)
    if faults:
        advice = "Ask for more draws, hold a parameter fixed, or give tighter priors."
        return "not_mixed", f"The chains did not mix: {', and '.join(faults)}. Do not use these numbers. {advice}", []
    notes = [f"R-hat is {worst:.3f}, over 1.01. More draws would steady the figures."] * (worst > 1.01)
    if qmc is None:
        return "converged", "", notes
    shift = max(map(abs, qmc.shifts.values()))
    finding = (
        f"Reweighting by a more precise likelihood moves a mean by at most {shift:.2f} standard deviations, and "
        f"keeps {qmc.effective_share:.0%} of the draws effective."
    )
    if shift > _LARGEST_SHIFT or qmc.effective_share < 0.5:
        return (
            "imprecise",
            f"Quasi-Monte Carlo error distorts this posterior. {finding} Raise {option('precision')}.",
            notes,
        )
    return "converged", "", [*notes, finding]
