"""Rankings, tests of fit and scores as text."""

from collections.abc import Sequence
from dataclasses import replace

from jaxtail.errors import command, option
from jaxtail.presentation.text import describe_model, name_values, number, paragraph, text_table
from jaxtail.validation.crps import CrossValidation
from jaxtail.validation.goodness_of_fit import STATISTICS, ByStatistic, GoodnessOfFit
from jaxtail.validation.ranking import Comparison, close_to_best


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
    if result.criterion == "validation":
        columns = [["score", "behind"], *([number(rank.score, 3), number(rank.behind, 2)] for rank in result.ranking)]
        rows = [[row[0], *own, *row[7:]] for row, own in zip(rows, columns, strict=True)]
    data = next(iter(result.fits.values())).data
    estimates = [
        f"{name}: {name_values({x.model: x.weight for x in fit.members} or fit.params)} ({fit.dependence})"
        for name, fit in result.fits.items()
        if fit.ok
    ]
    remarks = [result.conclusion, *(f"Note: {note}" for note in result.notes)]
    blocks = [f"Data: {data.source}: {data.description}", text_table(rows), "\n".join(estimates)]
    return "\n\n".join(filter(None, [*blocks, *map(paragraph, remarks)]))


def goodness_text(result: GoodnessOfFit) -> str:
    levels = f"two-level (m = {result.second_level:,})" if result.second_level else "one-level"
    heading = [
        f"Model: {describe_model(result.fit.model)}: {name_values(result.fit.params)}",
        f"Data:  {result.fit.data.source}: {result.fit.data.description}",
        f"Tests: {result.estimator} estimator, exponent {result.exponent}{', debiased' * result.debias}; "
        f"{levels} parametric bootstrap, {result.failed} of {result.replicates:,} refits failed",
    ]
    rows = [["statistic", "value", "p-value", "MC error"]]
    for name, meaning in STATISTICS.items():
        error = number(result.p_values_mc_se[name] or None, 1)
        rows.append([f"{name}: {meaning}", number(result.statistics[name]), result.shown_p(name), error])
    remarks = [result.conclusion, *(f"Note: {note}" for note in result.notes)]
    return "\n\n".join(["\n".join(heading), text_table(rows), *map(paragraph, remarks)])


def crps_text(result: CrossValidation) -> str:
    rows = [[name, number(score), str(result.rows[name])] for name, score in result.crps.items()]
    table = text_table([["site", "CRPS", "rows"], *rows, ["mean", number(result.mean), ""]])
    notes = "\n".join(paragraph(f"Note: {note}") for note in result.notes)
    return f"Leave-one-site-out scores of {result.model}\n\n{table}\n\n{notes}"


def conclude_tests(p_values: ByStatistic, replicates: int) -> str:
    """At 1% each, as in the paper, since there are five."""
    if replicates < 100:
        return "There are too few replicates to test at the 1% level. Use 1,000."
    if rejecting := [f"{name} ({STATISTICS[name]})" for name, p in p_values.items() if p is not None and p <= 0.01]:
        return f"At the 1% level the model is rejected by {', '.join(rejecting)}."
    return "No test rejects the model at the 1% level. The tests see only extremal coefficients, so that is no proof."


def two_level_notes(second_level: int | None) -> list[str]:
    if second_level is None:
        return []
    return [
        f"These two-level p-values rest on one simulated sample of {second_level:,} from the fit. Another seed can "
        "move them far more than their Monte Carlo errors say, and more replicates do not help. Leave out "
        f"{option('second_level')} for steady ones."
    ]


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
        if result.criterion == "validation":
            conclusion = (
                f"{result.best} predicts the held-out years best{doubt}. For its counts, run {command('validate')}."
            )
    return replace(result, conclusion=conclusion, notes=(*failures, *notes))
