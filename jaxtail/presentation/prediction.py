"""Risks and predictions as text, with their caveats."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from jaxtail.errors import abridged, option
from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.estimation.intervals import FEWEST_REPLICATES
from jaxtail.prediction.new_sites import Prediction
from jaxtail.prediction.risk import Risk, Risks, SiteLevel
from jaxtail.prediction.risk_intervals import POSTERIOR_DRAWS, Answer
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
    fit: Fit, sites: Sequence[SiteLevel], in_data_units: bool, is_posterior: bool, has_episodes: bool
) -> Iterator[str]:
    thresholds = dict(zip(fit.data.names, np.broadcast_to(fit.settings.threshold, len(fit.data.names)), strict=True))
    if low := [site.name for site in sites if 1 - site.probability < thresholds[site.name] - 1e-9]:
        yield f"The level is under the fit's threshold at {abridged(low)}, where the model was not fitted."
    if fit.members:
        yield "The interval allows for doubt about the model only as far as the members differ."
    elif fit.dependence.startswith("assumed"):
        yield f"The fit {fit.dependence}, so the interval does not allow for the other class."
    elif fit.refits and fit.se.get("delta") is None:
        yield "The interval is for this model's parameters, and does not allow for other models."
    elif fit.dependence == "undecided":
        yield "The dependence class is undecided, and the interval allows for both."
    replicates = len(fit.bootstrap.estimates) if fit.bootstrap else 0
    if 0 < replicates < FEWEST_REPLICATES:
        yield f"The bootstrap's {replicates} replicates are too few for an interval, so they were not used."
    profiled = fit.model.transition.name if fit.model.transition and fit.profile else None
    held = [name for name, se in fit.se.items() if se is None and name not in (*fit.fixed, profiled)]
    if held and replicates < FEWEST_REPLICATES and not is_posterior and not fit.refits:
        yield f"With no standard error for {abridged(held)}, the interval takes the estimate as known."
    if fit.seasons:
        yield f"The answer adds up {len(fit.seasons)} seasons, each with its own dependence."
    if in_data_units and fit.margin_fit is None and margin_of(fit.settings).is_estimated:
        yield (
            "The interval leaves out the uncertainty of each site's own tail, which can be the larger part. A fit with "
            f"{option('formulas')} includes it."
        )
    elif not (in_data_units and fit.margin_fit):
        yield "The interval is for the dependence alone. The levels shown are estimates too."
    if fit.settings.is_for_maxima:
        yield "A row is a block, so the sites need not exceed on the same day."
    elif not has_episodes:
        yield "Rows count as separate events. Where extremes cluster in time, episodes are rarer than this, and longer."


def prediction_notes(
    fit: Fit, interpolated: bool, off_scale: np.ndarray, effective: float, draws: int
) -> Iterator[str]:
    if off_scale.any():
        names = abridged(np.array(fit.data.names)[off_scale].tolist())
        yield f"The fitted tail does not reach the value at {names}, so a probability from its rank stands in."
    if effective < draws / 2:
        yield f"Censoring leaves the {draws:,} draws worth only about {effective:,.0f} independent ones. Ask for more."
    if interpolated:
        plain = option("scale", "uniform")
        yield f"A new site's margin is interpolated from the observed ones by distance alone (see {plain})."


def interval_method(fit: Fit, answer: Answer) -> str:
    labels = {
        "refits": fit.se_method + ", shared among the members by weight" * bool(fit.members),
        "posterior": f"credible, from {POSTERIOR_DRAWS} posterior draws. The estimate is their mean, good to "
        f"{answer.scatter:.0%}",
        "bootstrap": fit.bootstrap
        and f"{len(fit.bootstrap.estimates)} replicates of the {fit.bootstrap.kind} bootstrap",
        "margins": "the uncertainty of the sites' own tails",
        "covariance": "the covariance of the estimates",
        "vague": "the covariance of the estimates (so large that a bootstrap is safer)",
        "profile": "the profile likelihood" + " and rival maxima" * bool(fit.rivals),
    }
    found = ", widened to take in ".join(str(labels[source]) for source in answer.interval.sources)
    found += f"; the numerical error of an end is {answer.end_error:.0%}" * bool(answer.end_error > _ROUGH_END)
    return found or "none, as no parameter has a measured uncertainty"
