"""Risks and predictions as text, with their caveats."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from jaxtail.errors import abridged
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.uncertainty.base import Interval, Uncertainty
from jaxtail.prediction.new_sites import Prediction
from jaxtail.prediction.risk import Risk, Risks, SiteLevel
from jaxtail.presentation.margins import climate_text
from jaxtail.presentation.text import number, paragraph, text_table

_MOST_LINES, _ROUGH_END = 30, 0.2

_MOST_LISTED, _LISTED_OF_MANY = 200, 10


def _members_text(result: Risk) -> str:
    unit, per_unit = "years" if result.rows_per_year else "rows", result.rows_per_year or 1
    rows = [
        [
            x.model,
            f"{x.weight:.2f}",
            number(x.probability, 2),
            number(1 / x.probability / per_unit, 2) if x.probability else "inf",
        ]
        for x in result.members
    ]
    return text_table([["member", "weight", "probability", f"return period ({unit})"], *rows]) if rows else ""


def _reach(result: Risk) -> str:
    if (lengths := result.record_lengths) is None:
        return ""
    if lengths <= 1:
        return f"The question lies within the record, which should hold about {number(1 / lengths, 2)} such events."
    return f"The question lies beyond the record: its return period is {number(lengths, 2)} times the record's length."


def risks_text(result: Risks) -> str:
    first, rows = result.answers[0], []
    shown = any(answer.episodes for answer in result.answers), first.design_life is not None
    for place, answer in enumerate(result.answers, 1):
        period = answer.return_period_years or answer.return_period_rows
        event = f"{answer.at_least} of {len(answer.sites)}" + f", {len(answer.below)} below" * bool(answer.below)
        figures = (number(x, 3) for x in (answer.probability.value, period.value, period.lower, period.upper))
        in_time = answer.episodes.return_period_years if answer.episodes else None, answer.life_probability
        more = [number(x.value if x else None, 3) for x in compress(in_time, shown)]
        rows.append(
            [str(place), event, *figures, *more, number(answer.record_lengths, 2), "IMPRECISE" * (not answer.ok)]
        )
    unit = "years" if first.rows_per_year else "rows"
    titles = ["", "at least", "probability", f"return period ({unit})", "95% from", "to"]
    titles += [*compress(["of episodes", f"chance in {number(first.design_life)} years"], shown), "record lengths", ""]
    methods = dict.fromkeys(answer.interval_method.partition(";")[0] for answer in result.answers)
    notes = dict.fromkeys(note for answer in result.answers for note in answer.notes)
    remarks = [f"Intervals: {'; '.join(methods)}.", *(f"Note: {note}" for note in notes)]
    return "\n\n".join(
        [f"Model: {first.model}{climate_text(first)}", text_table([titles, *rows]), "\n".join(map(paragraph, remarks))]
    )


def risk_text(result: Risk) -> str:
    count = len(result.sites)
    which = {
        count: f"{'both' if count == 2 else f'all {count}'} sites exceed their levels",
        1: f"any of {count} sites exceeds its level",
    }.get(result.at_least, f"at least {result.at_least} of {count} sites exceed their levels")
    event = f"{which} in the same row" if result.at_least > 1 else which if count > 1 else "one site exceeds its level"
    if result.below:
        event += (
            f", while {abridged([site.name for site in result.below], 6)} stay{'s' * (len(result.below) == 1)} below"
        )
    if window := result.episodes and result.episodes.window:
        event = f"{event.replace(' in the same row', '')}, within {number(window)} day{'s' * (window != 1)}"
    heading = [f"Model: {result.model}", f"Event: {event}"]
    if result.rows_per_year is not None:
        heading.append(f"Time:  {number(result.rows_per_year)} rows a year{climate_text(result)}")
    levels = [[site.name, number(site.level), number(site.probability, 3)] for site in result.sites]
    if count > _MOST_LISTED:
        levels[_LISTED_OF_MANY:] = [[f"and {count - _LISTED_OF_MANY:,} more", "", ""]]
    levels += [[f"{x.name} (below)", number(x.level), number(1 - x.probability, 3)] for x in result.below]
    figures = {
        "probability in one row": result.probability,
        "probability in one year": result.annual_probability,
        "return period (years)": result.return_period_years,
        "return period (rows)": None if result.return_period_years else result.return_period_rows,
    }
    if episodes := result.episodes:
        figures = {
            f"{label}, counting rows": x for label, x in figures.items() if not window and "one year" not in label
        }
        figures |= {
            "separate episodes a year": episodes.rate,
            "return period of an episode (years)": episodes.return_period_years,
            "chance of an episode in one year": episodes.annual_probability,
        }
    figures[f"chance in {number(result.design_life)} years"] = result.life_probability
    rows = [[label, *(number(x, 3) for x in (e.value, e.lower, e.upper))] for label, e in figures.items() if e]
    blocks = [
        "\n".join(heading),
        text_table([["site", "level", "probability"], *levels]),
        text_table([["", "estimate", "95% from", "to"], *rows]),
        _members_text(result),
        paragraph(_reach(result)),
        paragraph(f"Interval: {result.interval_method}.")
        + f"\nNumerical error: {result.relative_error:.1%} of the probability (three standard errors).",
        "" if result.ok else f"WARNING: {result.warning} Do not rely on these figures.",
        "\n".join(paragraph(f"Note: {note}") for note in result.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def prediction_text(result: Prediction) -> str:
    missing, censored, count = np.isnan(result.observed).sum(), result.censored.sum(), len(result.sites.names)
    heading = [
        f"Model: {result.model}",
        f"Given: {result.when}: {len(result.observed) - missing - censored} values, {censored} censored, "
        f"{missing} missing",
        f"At:    {count:,} new site{'s' * (count > 1)}, "
        + ("in the data's units" if result.scale == "data" else "on the uniform scale"),
    ]
    labels, values = result.sites.names, result.quantiles.T
    if count > _MOST_LINES:
        labels, values = ("lowest", "median site", "highest"), np.quantile(values, [0, 0.5, 1], axis=0)
    digits = 4 if result.scale == "data" else 6
    rows = [[label, *(number(x, digits) for x in line)] for label, line in zip(labels, values, strict=True)]
    table = text_table([["site", *(f"{100 * p:g}%" for p in result.probabilities)], *rows])
    return "\n\n".join(["\n".join(heading), table, "\n".join(paragraph(f"Note: {note}") for note in result.notes)])


def risk_notes(
    uncertainty: Uncertainty, sites: Sequence[SiteLevel], in_data_units: bool, has_episodes: bool
) -> Iterator[str]:
    fit = uncertainty.fit
    thresholds = dict(zip(fit.data.names, np.broadcast_to(fit.settings.threshold, len(fit.data.names)), strict=True))
    if low := [site.name for site in sites if 1 - site.probability < thresholds[site.name] - 1e-9]:
        yield f"The level is under the fit's threshold at {abridged(low)}, where the model was not fitted."
    yield from uncertainty.cautions()
    if fit.seasons:
        yield f"The answer adds up {len(fit.seasons)} seasons, each with its own dependence."
    if in_data_units:
        yield from fit.margin.cautions()
    else:
        yield "The interval is for the dependence alone. The levels shown are estimates too."
    if fit.settings.is_for_maxima:
        yield "A row is a block, so the sites need not exceed on the same day."
    elif not has_episodes:
        yield "Rows count as separate events. Where extremes cluster in time, episodes are rarer than this, and longer."


def prediction_notes(fit: Fit, off_scale: np.ndarray, effective: float, draws: int) -> Iterator[str]:
    if off_scale.any():
        names = abridged(np.array(fit.data.names)[off_scale].tolist())
        yield f"The fitted tail does not reach the value at {names}, so a probability from its rank stands in."
    if effective < draws / 2:
        yield f"Censoring leaves the {draws:,} draws worth only about {effective:,.0f} independent ones. Ask for more."


def interval_method(interval: Interval, sites: int) -> str:
    """How the interval of an event at so many sites was found."""
    if not interval.sources:
        cause = "one site needs no dependence model" if sites == 1 else "no parameter has a measured uncertainty"
        return f"none, as {cause}"
    method = ", widened to take in ".join(interval.sources)
    if interval.error > _ROUGH_END:
        method += f"; the numerical error of an end is {interval.error:.0%}"
    return method
