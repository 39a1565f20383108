"""Rankings, checks, tests of fit and scores as text."""

from collections.abc import Sequence
from dataclasses import replace

from jaxtail.errors import command
from jaxtail.presentation.text import describe_model, name_values, number, paragraph, text_table
from jaxtail.validation.checks import Check, Curve, GroupCheck
from jaxtail.validation.goodness_of_fit import STATISTICS, ByStatistic, GoodnessOfFit
from jaxtail.validation.ranking import Comparison, close_to_best
from jaxtail.validation.scores import CrossValidation


def comparison_text(result: Comparison) -> str:
    def tenths(value: float | None) -> str:
        return "-" if value is None else f"{value:.1f}"

    scored = any(rank.crps is not None for rank in result.ranking)
    rows = [["model", "k", "loglik", "MC error", "AIC", "CLIC", "behind", *["CRPS"] * scored, "status"]]
    for rank in result.ranking:
        status = rank.status if result.fits[rank.model].ok else f"FAILED, {rank.status}"
        criteria = map(tenths, (rank.aic, rank.clic, rank.behind))
        likelihood = tenths(rank.loglik), number(rank.loglik_mc_se, 1)
        rows.append([rank.model, str(rank.parameters), *likelihood, *criteria, *[number(rank.crps)] * scored, status])
    data = next(iter(result.fits.values())).data
    estimates = [f"{name}: {name_values(fit.params)} ({fit.dependence})" for name, fit in result.fits.items() if fit.ok]
    remarks = [result.conclusion, *(f"Note: {note}" for note in result.notes)]
    blocks = [f"Data: {data.source}: {data.description}", text_table(rows), "\n".join(estimates)]
    return "\n\n".join(filter(None, [*blocks, *map(paragraph, remarks)]))


def check_text(result: Check) -> str:
    rows = [["summary", "points", "model too low", "model too high"]]
    for label, curve in labelled_curves(result.fitted, result.held_out).items():
        under, over, judged = curve.misses()
        rows.append([label, str(judged), str(under), str(over)])
    heading = (
        f"Model: {result.model}\nBands: pointwise 95%, from {result.replicates} stationary bootstrap replicates "
        f"with blocks of {result.block_length} rows"
    )
    return "\n\n".join([heading, text_table(rows), paragraph(result.conclusion)])


def goodness_text(result: GoodnessOfFit) -> str:
    levels = f"two-level (m = {result.second_level:,})" if result.second_level else "one-level"
    heading = [
        f"Model: {describe_model(result.fit.model)}: {name_values(result.fit.params)}",
        f"Data:  {result.fit.data.source}: {result.fit.data.description}",
        f"Tests: {result.estimator} estimator, exponent {result.exponent}; {levels} parametric bootstrap, "
        f"{result.failed} of {result.replicates:,} refits failed",
    ]
    rows = [["statistic", "value", "p-value", "MC error"]]
    for name, meaning in STATISTICS.items():
        error = number(result.p_values_mc_se[name] or None, 1)
        rows.append([f"{name}: {meaning}", number(result.statistics[name]), result.shown_p(name), error])
    remarks = [result.conclusion, *(f"Note: {note}" for note in result.notes)]
    return "\n\n".join(["\n".join(heading), text_table(rows), *map(paragraph, remarks)])


def scores_text(result: CrossValidation) -> str:
    rows = [[name, number(score), str(result.rows[name])] for name, score in result.crps.items()]
    table = text_table([["site", "CRPS", "rows"], *rows, ["mean", number(result.mean), ""]])
    notes = "\n".join(paragraph(f"Note: {note}") for note in result.notes)
    return f"Leave-one-site-out scores of {result.model}\n\n{table}\n\n{notes}"


def conclude_check(fitted: GroupCheck, held_out: GroupCheck | None) -> str:
    if found := faults_of(fitted, held_out):
        faults = [f"The model {verb} joint extremes in: {'; '.join(labels)}." for verb, labels in found.items()]
        return " ".join([*faults, "Try another model, anisotropy or a higher threshold."])
    return "The model stays mostly within every band. That supports it at the levels observed, not beyond them."


def conclude_tests(p_values: ByStatistic, replicates: int) -> str:
    """At 1% each, as in the paper, since there are five."""
    if replicates < 100:
        return "There are too few replicates to test at the 1% level. Use 1,000."
    if rejecting := [f"{name} ({STATISTICS[name]})" for name, p in p_values.items() if p is not None and p < 0.01]:
        return f"At the 1% level the model is rejected by {', '.join(rejecting)}."
    return "No test rejects the model at the 1% level. The tests see only extremal coefficients, so that is no proof."


def labelled_curves(fitted: GroupCheck, held_out: GroupCheck | None) -> dict[str, Curve]:
    curves = {}
    for where, group in (("fitted", fitted), ("held-out", held_out)):
        if group is not None:
            curves[f"chi_u of pairs ({where} sites)"] = group.chi_u_pairs
            if len(group.names) > 2:
                curves[f"chi_u of all ({where} sites)"] = group.chi_u_all
                curves[f"number of exceedances ({where} sites)"] = group.exceedances
            curves[f"quantiles of sums ({where} sites)"] = group.sums
    return curves


def faults_of(fitted: GroupCheck, held_out: GroupCheck | None) -> dict[str, list[str]]:
    """The summaries that the model "understates" and "overstates".

    Neighbouring points miss together by chance, so only a miss over a third of a curve counts.
    """
    low, high = [], []
    for label, curve in labelled_curves(fitted, held_out).items():
        under, over, judged = curve.misses()
        low += [label] * (3 * under > judged)
        high += [label] * (3 * over > judged)
    return {verb: labels for verb, labels in (("understates", low), ("overstates", high)) if labels}


def explained_ranking(result: Comparison, notes: Sequence[str]) -> Comparison:
    failures = [f"{name} failed, and is not ranked. {fit.message}" for name, fit in result.fits.items() if not fit.ok]
    conclusion = "Every fit failed."
    if result.best is not None:
        close = " and ".join(close_to_best(result.ranking))
        doubt = f", but the data hardly separate it from {close}" if close else ""
        test = (
            command("goodness_of_fit", "gof") if result.fits[result.best].settings.is_for_maxima else command("check")
        )
        conclusion = (
            f"By {result.criterion.upper()}, {result.best} fits best{doubt}. The best may still fit badly: run {test}."
        )
    return replace(result, conclusion=conclusion, notes=(*failures, *notes))
