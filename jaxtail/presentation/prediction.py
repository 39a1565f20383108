"""Risks and predictions as text, with their caveats."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxtail.errors import abridged, option
from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.estimation.intervals import FEWEST_REPLICATES, Interval
from jaxtail.prediction.new_sites import Prediction
from jaxtail.prediction.risk import Risk, SiteLevel
from jaxtail.presentation.text import number, paragraph, text_table

_MOST_LINES = 30


def risk_text(result: Risk) -> str:
    count = len(result.sites)
    which = {count: f"all {count} sites exceed their levels", 1: f"any of {count} sites exceeds its level"}.get(
        result.at_least, f"at least {result.at_least} of {count} sites exceed their levels"
    )
    event = f"{which} in the same row" if result.at_least > 1 else which if count > 1 else "one site exceeds its level"
    heading = [f"Model: {result.model}", f"Event: {event}"]
    if result.rows_per_year is not None:
        heading.append(f"Time:  {number(result.rows_per_year)} rows a year")
    levels = [[site.name, number(site.level), number(site.probability, 3)] for site in result.sites]
    figures = {
        "probability in one row": result.probability,
        "probability in one year": result.annual_probability,
        "return period (years)": result.return_period_years,
        "return period (rows)": None if result.return_period_years else result.return_period_rows,
    }
    rows = [[label, *(number(x, 3) for x in (e.value, e.lower, e.upper))] for label, e in figures.items() if e]
    blocks = [
        "\n".join(heading),
        text_table([["site", "level", "probability"], *levels]),
        text_table([["", "estimate", "95% from", "to"], *rows]),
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


def risk_notes(fit: Fit, sites: Sequence[SiteLevel], in_data_units: bool, is_posterior: bool) -> Iterator[str]:
    thresholds = dict(zip(fit.data.names, np.broadcast_to(fit.settings.threshold, len(fit.data.names)), strict=True))
    if low := [site.name for site in sites if 1 - site.probability < thresholds[site.name] - 1e-9]:
        yield f"The level is under the fit's threshold at {abridged(low)}, where the model was not fitted."
    if fit.dependence.startswith("assumed"):
        yield f"The fit {fit.dependence}, so the interval does not allow for the other class."
    elif fit.dependence == "undecided":
        yield "The dependence class is undecided, and the interval allows for both."
    replicates = len(fit.bootstrap.estimates) if fit.bootstrap else 0
    if 0 < replicates < FEWEST_REPLICATES:
        yield f"The bootstrap's {replicates} replicates are too few for an interval, so they were not used."
    profiled = fit.model.transition.name if fit.model.transition and fit.profile else None
    held = [name for name, se in fit.se.items() if se is None and name not in (*fit.fixed, profiled)]
    if held and replicates < FEWEST_REPLICATES and not is_posterior:
        yield f"With no standard error for {abridged(held)}, the interval takes the estimate as known."
    if in_data_units and margin_of(fit.settings).is_estimated:
        yield "The interval leaves out the uncertainty of each site's own tail, which can be the larger part."
    else:
        yield "The interval is for the dependence alone. The levels shown are estimates too."
    if fit.settings.is_for_maxima:
        yield "A row is a block, so the sites need not exceed on the same day."
    else:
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


def interval_method(fit: Fit, interval: Interval) -> str:
    labels = {
        "bootstrap": fit.bootstrap
        and f"{len(fit.bootstrap.estimates)} replicates of the {fit.bootstrap.kind} bootstrap",
        "covariance": "the covariance of the estimates",
        "vague": "the covariance of the estimates (so large that a bootstrap is safer)",
        "profile": "the profile likelihood" + " and rival maxima" * bool(fit.rivals),
    }
    found = ", widened to take in ".join(str(labels[source]) for source in interval.sources)
    return found or "none, as no parameter has a measured uncertainty"
