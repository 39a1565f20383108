"""What is said of a fit that was made to a record's events."""

from dataclasses import replace
from typing import TYPE_CHECKING

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.errors import command
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.dependence_class import INDEPENDENT, UNDECIDED
from jaxtail.estimation.fit import Fit
from jaxtail.presentation.text import name_values, number, text_table

if TYPE_CHECKING:  # Printing a fit should not load the estimators.
    from jaxtail.validation.selection import Chosen

METHODS = {
    "matching": "matching the counts of joint events",
    "conditional": "conditional likelihood",
    "auto": "members weighted by their predictions of held-out events",
}


def kept_note(share: float) -> str:
    return f"The pairs keep {share:.0%} of their departures from the common model. The data put the rest down to noise."


def unmatched_notes(share: float) -> list[str]:
    note = (
        f"The model cannot match the data: {share:.0%} of the pairs are less dependent than it can make them. "
        "Its correlations and their errors mean little, and its joint risks are too high."
    )
    return [note] * (share > 0.1)


def block_notes(blocks: TimeBlocks) -> list[str]:
    note = (
        f"The data have no dates that span eight years, so {blocks.size} blocks of consecutive rows stand in for years."
    )
    return [] if blocks.are_years else [note]


def event_notes(record: Record, chosen: "Chosen") -> list[str]:
    notes = [f"{member.model} is left out. {member.failure}" for member in chosen.members if member.failure]
    if chosen.unvalidated:
        notes.append(f"The members have equal weights and no scores. {chosen.unvalidated}")
    return notes + block_notes(record.blocks)


def members_table(fit: Fit) -> str:
    models = {model.name: model for _, model in fit.model._components()}
    rows = [["member", "weight", "held-out score", ""]]
    for member in fit.members:
        model = models.get(member.model)
        own = {} if model is None else {name: x for name, x in model.params.items() if name in ("delta", "sigma2")}
        rows.append(
            [member.model, f"{member.weight:.2f}", number(member.score, 3), name_values(own) if model else "LEFT OUT"]
        )
    return text_table(rows)


def _choice(fit: Fit) -> str:
    scored = [member for member in fit.members if member.score is not None]
    if not scored:
        return "The members could not be tested on held-out years, so each has the same weight."
    first, best = max(scored, key=lambda member: member.weight), min(scored, key=lambda member: member.score or 0)
    alone = "It also scores best alone" if first is best else f"Alone, {best.model} scores best"
    return (
        f"{first.model} has the most weight ({first.weight:.0%}). {alone}, where lower is better. The weights are "
        "those of the mixture that best predicts joint extremes in held-out years, with the rarest counting most. "
        "Scores are noisy, so the weights are drawn towards shares that did well in simulations. "
        f"To test the mixture itself, run {command('validate')}."
    )


def explained_event_fit(fit: Fit, blocks: TimeBlocks) -> Fit:
    if not fit.ok:
        cause = "Every member failed: see the notes." if fit.members else "The search did not end at a maximum."
        conclusion = "The fit failed, so it says nothing about the dependence class."
        return replace(
            fit, message=f"{cause} These numbers are not estimates.", dependence=UNDECIDED, conclusion=conclusion
        )
    remedy = "To test the class, fit hw by likelihood."
    dependence, conclusion = UNDECIDED, f"This fit is for predicting, and does not test the dependence class. {remedy}"
    if not fit.members and "delta" not in fit.params and "alpha[0]" not in fit.params:
        dependence, conclusion = f"assumed {INDEPENDENT}", f"This model assumes {INDEPENDENT}. {remedy}"
    resampled = f"{blocks.size} years" if blocks.are_years else f"{blocks.size} blocks of rows"
    se_method = f"{len(fit.refits)} refits to resamples of the {resampled}"
    return replace(
        fit, se_method=se_method, dependence=dependence, conclusion=_choice(fit) if fit.members else conclusion
    )
