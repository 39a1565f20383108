"""`analyse`: from data to findings and their page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.margins import Formulas
from jaxtail.api.compare import DEFAULT_MODELS, compare
from jaxtail.api.dependence_class import dependence_class
from jaxtail.api.diagnose import diagnose
from jaxtail.api.extremal_coefficients import extremal_coefficients
from jaxtail.api.loss import loss
from jaxtail.api.tail_dependence import tail_dependence
from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.data.quantities import quantities_of
from jaxtail.errors import FitError, InputError, abridged, option, time_scale, upper_quantile, whole_number
from jaxtail.io.readers.read import read_data
from jaxtail.margins.absurd import absurd_tails
from jaxtail.margins.transform import MOST_BLOCKS_A_YEAR
from jaxtail.models.events import MOST_SITES
from jaxtail.models.joint_risk.storms import MOST_FOR_SUBSETS
from jaxtail.options import Features, LossOptions, taking
from jaxtail.presentation.check import is_slight
from jaxtail.questions.backtests import with_level_test
from jaxtail.questions.portfolios import check_portfolio
from jaxtail.report import combined as auto, exceedances, maxima as of_maxima
from jaxtail.report.basis import basis_of
from jaxtail.report.conclusion import conclude, conclude_from_risk, judge_class
from jaxtail.report.drift import in_units
from jaxtail.report.findings import Findings, Trial
from jaxtail.report.margins import assess_margins, tested_levels
from jaxtail.report.page import render_page
from jaxtail.report.provenance import command_for
from jaxtail.report.risks import joint_risks, leading_curve
from jaxtail.report.spread import closest_pair, spread_sites
from jaxtail.report.summary import design_levels, summary_of
from jaxtail.runtime.files import PathLike, check_output, write_atomically
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import in_background
from jaxtail.runtime.versions import library_versions
from jaxtail.validation.checks import Check
from jaxtail.validation.ranking import Comparison

_FEWEST_FOR_THRESHOLD, _WANTED_EXCEEDANCES = 200, 50
_MOST_PAIRED, _PAIRED_OF_MANY = 200, 45


def _choose_threshold(dataset: Dataset, threshold: float | None, maxima: bool, per_year: float | None) -> float:
    """0 stands for maxima."""
    if threshold is not None:
        if maxima:
            others = f"{option('maxima')} and {option('block')}"
            raise InputError(f"Maxima are analysed whole. Leave out {option('threshold')}, or else {others}.")
        return upper_quantile(threshold)
    rows, is_dated = len(dataset.values), isinstance(dataset.times, pd.DatetimeIndex)
    is_short = per_year is None and not is_dated and rows < _FEWEST_FOR_THRESHOLD
    is_sparse = per_year is not None and per_year <= MOST_BLOCKS_A_YEAR and "thin" not in dataset.reading
    if maxima or is_short or is_sparse:
        return 0.0
    return float(np.clip(round(1 - _WANTED_EXCEEDANCES / rows, 2), 0.8, 0.95))


def _maxima_of(dataset: Dataset, block: str) -> Dataset:
    found = take_block_maxima(dataset, block)
    if empty := np.array(found.names)[np.isnan(found.values).all(axis=0)].tolist():
        raise InputError(
            f"{dataset.source}: no block is complete enough at {abridged(empty)}. Pick other {option('columns')}."
        )
    return found


def _try_in_turn(comparison: Comparison, attempt: Callable[[Any], Trial | None], is_lenient: bool) -> list[Trial]:
    """From the best model down, until one passes. If the risks do not rest on them, a slight miss will do."""
    trials = []
    for name, fit in comparison.fits.items():
        if fit.ok:
            trials.append(attempt(fit) or Trial(name, None, "It could not be checked: see the notes."))
            found = trials[-1].detail
            if trials[-1].passed or (
                is_lenient and isinstance(found, Check) and is_slight(found.fitted, found.held_out)
            ):
                break
    return trials


def _differs(value: Any, default: Any) -> bool:
    return value is not None and (default is None or value != default)


@taking(Features)
def analyse(
    data: Any,
    sites: Any = None,
    *,
    out: PathLike | None = None,
    threshold: float | None = None,
    block: str | None = None,
    maxima: bool = False,
    margins: Any = None,
    formulas: Formulas | None = None,
    covariates: Any = None,
    most_sites: int = 15,
    units: str | None = None,
    exposure: Any = None,
    damage: Any = None,
    deductible: float = 0.0,
    limit: float | None = None,
    hours: float | None = None,
    rows_per_year: float | None = None,
    per_row: bool = False,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    precision: float = 1.0,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Findings:
    """Run the whole analysis, from the margins to the joint risks, and write it as one self-contained page.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. With none, the simpler models are fitted to the two most dependent columns.
        out: The HTML file to write. By default none is written.
        threshold: The quantile above which a value is extreme. By default 0.95, or lower for a short record.
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        maxima: The rows are maxima. That is assumed of up to 13 rows a year, and of under 200 rows with no dates.
        margins: As in `fit`. By default they are pooled. It may be fitted margins.
        formulas: For the margins, as in `fit_margins`. They can follow a season or a trend.
        covariates: A table of years or dates, with further columns for the formulas.
        most_sites: The simpler models are fitted to this many sites, spread out, and checked on the
            rest. Joint risks are for all the sites, up to 3,000, but for at most this many and 10 with maxima.
        units: The data's units, such as "mm", for labels. By default those that the data were read with.
        exposure: What is at risk, as in `loss`. With `damage`, it adds the losses to the page.
        damage: The damage curves, likewise.
        deductible: What is taken off each storm's loss.
        limit: The most that one storm costs after that.
        hours: Cut the storms into events of this length, as an hours clause does.
        rows_per_year: The number of rows in a year, in place of what the dates give.
        per_row: Take a T-year level as the one that a row passes once in T years, not a storm, and lead with rows.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        precision: Divides the Monte Carlo error: 0.5 is quick and 10 fine.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        **options: Those of `Features`.

    Returns:
        Everything that the page shows. `print` gives the conclusion. A step that the data do not allow leaves None and
        a note, and `ok` is false if no model could be fitted.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> findings = jaxtail.analyse(data, out="report.html", rows_per_year=90)
        >>> findings.ok, sorted(findings.comparison.fits)
        (True, ['gaussian', 'hot', 'hw', 'student'])
    """
    columns = columns if columns is None or isinstance(columns, str) else list(map(str, columns))
    given = locals() | vars(Features.of(options))
    defaults = (analyse.__kwdefaults__ or {}) | vars(Features())
    given = {name: given[name] for name in defaults if name != "progress" and _differs(given[name], defaults[name])}
    if block is not None and rows_per_year is not None:
        raise InputError(f"With {option('block')} the dates give the time scale. Leave out {option('rows_per_year')}.")
    if out is not None:
        check_output(out, [data, sites, margins, covariates, exposure, damage])
    dataset = read_data(data, sites, columns=columns, distance=distance)
    terms: dict[str, Any] = {"deductible": deductible, "limit": limit, "hours": hours}
    has_losses = exposure is not None or damage is not None or any(terms.values())
    if has_losses:
        terms["decimal"] = dataset.reading.get("decimal")
        check_portfolio(dataset, dataset.sites, exposure, damage, LossOptions(**terms))
    command = command_for(data, sites, dataset, given)
    dataset = dataset if block is None else _maxima_of(dataset, block)
    per_year = time_scale(dataset.rows_per_year, rows_per_year)
    level = _choose_threshold(dataset, threshold, maxima or block is not None, per_year)
    most_sites = whole_number("The most sites", most_sites, 3, 200)
    with numerical_settings():
        known = {"block": block, "rows_per_year": per_year or (None if level else 1.0)}
        basis = basis_of(dataset, level, margins, formulas, covariates, seed, **known)
    as_read, margin_fit = basis.as_read, basis.margins
    # The models of maxima give the risks too, so only their test of the class can do without a season or a trend.
    dataset, taken_out = (basis.for_class, basis.class_margins) if level else (basis.steady, margin_fit)
    # One site alone could not be checked, so it is not held out.
    count = most_sites + (len(dataset.names) == most_sites + 1) if level else min(most_sites, MOST_FOR_SUBSETS)
    chosen = spread_sites(dataset, count)
    if dataset.sites is None and len(dataset.names) > 2:
        if not level:
            others = f"Give their coordinates ({option('sites')}), or pick two ({option('columns')})"
            raise InputError(f"{dataset.source} has {len(dataset.names)} columns of maxima. {others}.")
        chosen = closest_pair(dataset, level)
    settings: dict[str, Any] = {"threshold": level or None, "precision": precision, "seed": seed, **options}
    settings["margins"] = basis.kind
    is_spatial, notes = dataset.sites is not None, [*dataset.notes, *basis.notes]
    route: Any = exceedances if level else of_maxima
    models = DEFAULT_MODELS if level else of_maxima.SPATIAL_MODELS if is_spatial else of_maxima.PAIR_MODELS
    fitted = chosen if level else dataset
    paired = dataset
    if len(dataset.names) > _MOST_PAIRED and level and is_spatial:
        names = {*chosen.names, *spread_sites(dataset, _PAIRED_OF_MANY).names}
        paired = read_data(dataset, columns=[name for name in dataset.names if name in names])
        notes.append(f"The diagnostics and the checks use {len(names)} sites, spread over the region.")

    with numerical_settings(), progress_bar(progress) as report, in_background() as start:

        def step(doing: str, share: float, function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
            """A step that these data do not allow leaves a note, and the rest go on."""
            report(doing, share)
            try:
                return function(*arguments, **named)
            except (InputError, FitError) as error:
                notes.append(f"{doing} failed. {error}")
                return None

        widest, combined, validation, curve, uneven = spread_sites(as_read, MOST_SITES), None, None, None, None
        # What needs none of the simpler models runs beside them, since they spend much of their time compiling.
        if request := level and step("Combining models", 0, auto.request_for, widest, threshold, margin_fit, settings):
            auto_fit = start(auto.fitted, request)
            auto_backtest = start(lambda: auto.backtested(request, auto_fit()))
            auto_curve = start(lambda: leading_curve(auto_fit(), per_year, per_row))
        diagnosed = start(partial(diagnose, paired, threshold=level, seed=seed)) if level else None
        report("Comparing the models", 0)
        comparison = compare(fitted, models=models, criterion="clic", **settings)
        fits, best = comparison.fits, comparison.best
        judged = fitted if level else basis.for_class
        evidence = step("Testing the dependence class", 0.4, route.weigh_classes, fits, judged, settings)
        if request:
            combined = step("Combining models", 0.5, auto_fit)
        attempt = partial(step, "Checking the fit", 0.5, route.try_model, everything=paired)
        trials = _try_in_turn(comparison, attempt, combined is not None)
        adequate = next((trial.model for trial in trials if trial.passed), None)
        if combined:
            validation = step("Testing on unseen years", 0.7, auto_backtest)
            curve = step("Finding the curve of risk", 0.7, auto_curve)
        if request:
            uneven = step("Mapping the dependence", 0.7, auto.mapped, request)
        report("Checking the margins", 0.7)
        source = margin_fit or combined or (fits[best] if best and taken_out is None else None)
        tails = assess_margins(as_read, source, per_year, per_row)
        margin = None if source is None else source.margin
        told = basis.drift.told(as_read, level, margin, basis.class_margins is not margin_fit)
        tails = replace(tails, cautions=(*told, *tails.cautions))
        level_test = None
        if source is not None:
            level_test = step("Testing the levels on unseen years", 0.7, tested_levels, as_read, source, per_year)
        if validation is not None and level_test is not None:
            validation = with_level_test(validation, level_test)
        doing, diagnosis, curves, coefficients = "Estimating with no model", None, None, None
        if diagnosed is not None:
            diagnosis = step(doing, 0.75, diagnosed)
        elif is_spatial:
            coefficients = step(doing, 0.75, extremal_coefficients, dataset, fit=best and fits[best])
        if len(dataset.names) == 2:
            curves = step(doing, 0.75, tail_dependence, dataset)
        own = {"threshold": threshold, "seed": seed}
        weighed = step("Weighing the families of each class", 0.8, dependence_class, basis.for_class, **own)
        verdict = judge_class(weighed, comparison)
        fits = {name: in_units(fit, taken_out, as_read) for name, fit in fits.items()}
        comparison = replace(comparison, fits=fits)
        usable = [fit for fit in route.for_risks(fits, adequate or best, verdict.dependence) if fit.ok] if best else []
        if combined is not None:  # A model of fewer sites, or with other margins, would answer another question.
            is_alike = chosen.names == widest.names and taken_out is margin_fit
            usable, chosen = [combined, *usable * is_alike], widest
        chosen = read_data(as_read, columns=chosen.names)
        risks = losses = None
        if usable:
            risks = step("Finding the joint risks", 0.85, joint_risks, usable, chosen, per_year, per_row, curve)
        if usable and has_losses:
            losses = step("Finding the losses", 0.92, loss, usable[0], exposure, damage, **terms, seed=seed)
        levels = None if margin is None or per_year is None else design_levels(as_read, margin, per_year, per_row)

    if curve is not None and risks is not None:
        headline, paragraphs = conclude_from_risk(
            risks, curve, validation, verdict, comparison, trials, adequate, per_row
        )
    else:
        headline, paragraphs = conclude(verdict, comparison, trials, adequate, None if combined else risks, per_row)
    paragraphs += [] if level_test is None else [level_test.conclusion]
    paragraphs += [validation.time_conclusion] if validation and validation.time_conclusion else []
    if not (level or maxima or block):
        paragraphs.append("Each row is taken as the maxima of a block of time. If it is not, give --threshold.")
    notes += [*comparison.notes, *(f"{name}: {fit.message}" for name, fit in fits.items() if fit.ok and fit.message)]
    for part in (
        combined,
        validation,
        diagnosis,
        weighed,
        evidence and evidence.test,
        *(trial.detail for trial in trials),
    ):
        notes += [note for note in getattr(part, "notes", ()) if not any(note in other for other in notes)]
    absurd = absurd_tails(as_read, tails.sites)
    warnings = [
        absurd,
        basis.drift.told_plainly(margin),
        "The losses could not be found: see the notes." * (has_losses and not losses),
    ]
    tests = validation, level_test, adequate is not None
    of_columns = {quantity.units for quantity in quantities_of(dataset)}
    findings = Findings(
        source=dataset.source,
        description=dataset.describe(),
        names=dataset.names,
        sites=dataset.sites,
        units=units or (len(of_columns) == 1 and of_columns.pop()) or "data units",
        threshold=level,
        dependence=verdict.dependence,
        adequate=adequate,
        headline=f"{absurd} {headline}".strip(),
        conclusion=(*paragraphs, *tails.cautions),
        margins=tails,
        diagnosis=diagnosis,
        tail_curves=curves,
        coefficients=coefficients,
        comparison=comparison,
        evidence=evidence,
        trials=tuple(trials),
        risk_sites=chosen.names,
        risks=risks,
        notes=tuple(dict.fromkeys(notes)),
        command=command,
        versions=library_versions(),
        combined=combined,
        validation=validation,
        curve=curve,
        unevenness=uneven,
        margin_fit=margin_fit,
        level_test=level_test,
        per_row=per_row,
        class_verdict=weighed,
        summary=summary_of(as_read, not level, per_year, levels, risks, losses, tests, list(filter(None, warnings))),
        loss=losses,
        quantities=dataset.quantities,
    )
    if out is not None:
        write_atomically(out, render_page(findings))
    return findings
