"""The verdict that weighs many families, in words."""

import pandas as pd

from jaxtail.estimation.class_verdict import ClassVerdict
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.margins.ties import HEAVY
from jaxtail.neural.class_summaries import LEAST_CHI, MOST_SITES
from jaxtail.neural.voting import Ballot
from jaxtail.presentation.dependence_class import MEANING
from jaxtail.presentation.text import number, paragraph, text_table

STRANGE_DATA = (
    "These data are unlike those of any family that was weighed, so the probabilities mean little. Look for columns "
    "that nearly repeat each other, and for a trend or a step that they share."
)
ALLOW_FOR_BOTH = "Allow for both when you extrapolate."
CHI_KEY = (
    "chi is the chance that one site of a pair is extreme when the other is. Its limit is for ever rarer extremes, and "
    f"one under {LEAST_CHI} counts as 0."
)


def chance_text(probability: float) -> str:
    """The network is not calibrated finely enough to tell apart chances closer to certainty."""
    return "under 1%" if probability < 0.01 else "over 99%" if probability > 0.99 else f"{probability:.0%}"


def contradicted_at(threshold: float, probability: float) -> str:
    return f"But above {threshold:g} it is {chance_text(probability)}, so the rarest extremes differ from the rest."


def _of_distance(table: pd.DataFrame, unit: str) -> str:
    """For a field that is dependent at all."""
    verdicts = table.dependence.tolist()
    lasting = next((place for place, verdict in enumerate(verdicts) if verdict != DEPENDENT), len(verdicts))
    if lasting == len(verdicts):
        return "It holds at every distance between these sites." * (lasting > 1)

    def apart(distance: float) -> str:
        return f"{number(distance, 3)} {unit}".strip() + " apart"

    near = ""
    if lasting:  # A band's verdict is on its mean, which says nothing sure of its furthest pair.
        band = table.iloc[lasting - 1]
        near = f"It holds for sites {apart(band.nearest)}, and on average for those up to {apart(band.furthest)}. "
    if verdicts[-1] != INDEPENDENT:
        return f"{near}The record cannot tell where it ends."
    faded = max((place + 1 for place, verdict in enumerate(verdicts) if verdict != INDEPENDENT), default=0)
    return f"{near}Sites over {apart(table.nearest[faded])} are in effect asymptotically independent."


def conclusion_of(dependence: str, probability: float, doubt: str, by_distance: pd.DataFrame, unit: str) -> str:
    chance = f"Over all the families weighed, the probability of {DEPENDENT} is {chance_text(probability)}."
    if dependence == UNDECIDED:
        doubt = doubt or "Families of both classes could have made this record."
        return f"The dependence class is undecided. {chance} {doubt} {ALLOW_FOR_BOTH}"
    reach = _of_distance(by_distance, unit) if dependence == DEPENDENT else ""
    return f"The data point to {dependence}: {MEANING[dependence]}. {reach} {chance}".replace("  ", " ")


def notes_on(ballot: Ballot, sites: int) -> list[str]:
    notes = []
    if sites > MOST_SITES:
        notes.append(
            f"The verdict is the mean over several sets of {MOST_SITES} sites, in pairs of close neighbours. They take "
            f"in {ballot.sites:,} of the {sites:,}."
        )
    if ballot.tie_share >= HEAVY:
        notes.append(
            f"The data are heavily tied: two values in a site's tail are equal {ballot.tie_share:.0%} of the time. "
            "The verdict allows for rounding, but not for an instrument that stops at a highest value."
        )
    return notes


def trend_note(half: str) -> str:
    return (
        f"Extremes are over twice as frequent in the {half} half of the record as in the other. A trend that the sites "
        "share passes for dependence, so take it out first, as the report does."
    )


def family_rows(verdict: ClassVerdict) -> list[list[str]]:
    """A family's two sides stand in one row."""
    chances = {(row.family, row.dependence): chance_text(row.probability) for row in verdict.families.itertuples()}  # type: ignore[arg-type]
    names = verdict.families.family.unique()
    rows = [[name, *(chances.get((name, side), "-") for side in (DEPENDENT, INDEPENDENT))] for name in names]
    return [["family", DEPENDENT, INDEPENDENT], *rows]


def distance_rows(verdict: ClassVerdict) -> list[list[str]]:
    unit = f" ({verdict.distance_unit})" * bool(verdict.distance_unit)
    heading = [f"distance{unit}", f"chi at {verdict.threshold:g}", "limit of chi", "95% interval", "lasts", "verdict"]
    rows = [
        [
            " to ".join(dict.fromkeys(number(row[end], 3) for end in ("nearest", "furthest"))),
            f"{row['chi_u']:.2f}",
            f"{row['chi']:.2f}",
            f"{row['lower']:.2f} to {row['upper']:.2f}",
            chance_text(row["probability"]),
            row["dependence"].removeprefix("asymptotic "),
        ]
        for row in verdict.by_distance.to_dict("records")
    ]
    return [heading, *rows]


def limit_text(verdict: ClassVerdict) -> str:
    low, high = verdict.chi_interval
    return (
        f"For the sites that are most often extreme together, the limit of chi is {verdict.chi:.2f} (95% interval "
        f"{low:.2f} to {high:.2f}). {CHI_KEY}"
    )


def verdict_text(verdict: ClassVerdict) -> str:
    heading = (
        f"Data:    {verdict.source}: {verdict.description}\n"
        f"Method:  a network that weighs {verdict.families.family.nunique()} families, above {verdict.threshold:g}\n"
        f"Verdict: {verdict.dependence}"
    )
    blocks = [heading, paragraph(verdict.conclusion), text_table(family_rows(verdict)), paragraph(limit_text(verdict))]
    blocks += [text_table(distance_rows(verdict))] * bool(len(verdict.by_distance))
    return "\n\n".join([*blocks, *(paragraph(f"Note: {note}") for note in verdict.notes)])
