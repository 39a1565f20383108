"""A fit as text."""

from dataclasses import replace

import numpy as np

from jaxtail.data.seasons import MONTHS
from jaxtail.estimation.fit import Bootstrap, Fit, Season
from jaxtail.estimators.registry import estimator_of
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.site_scales import GevScale
from jaxtail.models.slopes import at_columns, link_of
from jaxtail.neural.network import Network
from jaxtail.presentation.dependence_class import class_verdict
from jaxtail.presentation.margins import irregular_notes
from jaxtail.presentation.text import describe_model, name_values, number, paragraph, text_table

_MOST_SHOWN = 4


def parameter_label(fit: Fit, name: str) -> str:
    in_km = fit.sites is not None and fit.sites.distance == "chord"
    if name.startswith("range_slopes[") and fit.settings.range_by:
        return f"{name} ({fit.settings.range_by[int(name[13:-1])]})"
    return name + ("", " (km)", " (square km)")[in_km * fit.model.domains[name].length_power]


def _parameter_rows(fit: Fit) -> list[list[str]]:
    intervals = fit.bootstrap.intervals if fit.bootstrap else fit.intervals
    extra = ["with ranks"] * bool(fit.rank_se) + ["95% interval"] * bool(intervals)
    rows = [["parameter", "estimate", "std. error", *extra, ""]]
    marks = {"fixed": fit.fixed, "on the boundary": fit.on_boundary, "not determined": fit.undetermined}
    for name, value in fit.params.items():
        mark = next((mark for mark, names in marks.items() if name in names), "")
        errors = [number(se[name], 2) for se in (fit.se, fit.rank_se) if se]
        interval = [" to ".join(map(number, intervals.get(name, ())))] * bool(intervals)
        rows.append([parameter_label(fit, name), number(value), *errors, *interval, mark])
    for name, value in fit.m_estimate.derived.items() if fit.m_estimate else ():
        error = number(None if fit.bootstrap else fit.m_estimate.derived_se[name], 2)  # type: ignore[union-attr]
        rows.append([name, number(value), error, *[""] * bool(intervals), "of the variogram (h / beta)^alpha"])
    return rows


def _gev_table(fit: Fit) -> str:
    unit = "year" if fit.data.rows_per_year == 1 else "block"
    rows = [["site", "location", "scale", "shape", *(f"{period}-{unit} level (95%)" for period in (10, 100))]]
    irregular = []
    for name, site in zip(fit.data.names, fit.scales, strict=True):
        assert isinstance(site, GevScale)
        levels = [f"{number(x.level)} ({number(x.lower)} to {number(x.upper)})" for x in site.return_levels[::2]]
        rows.append([name, number(site.location), number(site.scale), number(site.shape, 2), *(levels or "--")])
        irregular += [name] * (site.shape is not None and site.shape < LEAST_REGULAR_SHAPE)
    return "\n\n".join([text_table(rows), *(paragraph(f"Note: {note}") for note in irregular_notes(irregular))])


def describe_method(fit: Fit) -> str:
    return estimator_of(fit.settings).describe(fit)


def _members_table(fit: Fit) -> str:
    """Beside each member stand its own parameters, if they are few. Those of its correlation are left out."""
    models = {model.name: model for _, model in fit.model._components()}
    rows = [["member", "weight", "held-out score", ""]]
    for member in fit.members:
        remark = "LEFT OUT"
        if member.model in models:
            model = models[member.model]
            own = {
                name: x for name, x in model.params.items() if name not in model.correlation.params and not np.ndim(x)
            }
            remark = name_values(own) if len(own) <= _MOST_SHOWN else ""
        rows.append([member.model, f"{member.weight:.2f}", number(member.score, 3), remark])
    return text_table(rows)


def _time_table(fit: Fit) -> str:
    rows = [[x.model, f"{x.weight:.2f}", number(x.score, 3), name_values(x.params, 2)] for x in fit.time_members]
    return text_table([["model of time", "weight", "held-out score", ""], *rows])


def summarise(fit: Fit) -> str:
    heading = [
        f"Model:  {describe_model(fit.model)}",
        f"Data:   {fit.data.source}: {fit.data.description}",
        f"Method: {describe_method(fit)}",
    ]
    if of_margins := fit._margins_text():
        heading.append(paragraph(f"Margins: {of_margins}"))
    heading.append(f"Status: {fit.status if fit.ok else 'FAILED, ' + fit.status}")
    details = []
    if fit.loglik is not None:
        aside = (
            f"Monte Carlo error {number(fit.loglik_mc_se, 2)}" if fit.loglik_mc_se else f"CLIC {number(fit.clic, 7)}"
        )
        details.append(f"Log-likelihood: {fit.loglik:.3f} ({aside})")
    if any(fit.se.values()):
        details.append(paragraph(f"Standard errors: {fit.se_method}."))
    rivals = [
        f"There is another maximum at {name_values(rival.params)}, with log-likelihood {rival.loglik:.2f}."
        for rival in fit.rivals
    ]
    remarks = [fit.message, *rivals, fit.conclusion, *(f"Note: {note}" for note in fit.notes)]
    blocks = [
        "\n".join(heading),
        _members_table(fit) if fit.members else text_table(_parameter_rows(fit)),
        _time_table(fit) if fit.time_members else "",
        _seasons_table(fit) if fit.seasons else "",
        _formulas_text(fit) if fit._regressors and fit.ok else "",
        "\n".join(details),
        _gev_table(fit) if any(getattr(site, "return_levels", ()) for site in fit.scales) else "",
        *map(paragraph, remarks),
    ]
    return "\n\n".join(filter(None, blocks))


def _formulas_text(fit: Fit) -> str:
    assert fit._regressors is not None
    in_rows = at_columns(fit.model, fit._regressors.columns).params
    sentences = [
        f"{name} runs from {number(in_rows[name].min(), 3)} to {number(in_rows[name].max(), 3)} in the record, and its "
        f"slopes are on the {link_of(fit.model.domains[name])} scale."
        for name in fit._regressors.formulas
    ]
    rows = [[f"{test.parameter} ~ {test.term}", str(test.df), number(test.p, 2)] for test in fit.terms]
    key = "Each parameter above, and the verdict on the class, is for the record's mean covariates."
    return "\n\n".join([text_table([["term", "slopes", "p-value"], *rows]), paragraph(" ".join([*sentences, key]))])


def _season_name(season: Season) -> str:
    return "–".join(dict.fromkeys(MONTHS[season.months[end] - 1][:3].title() for end in (0, -1)))


def _seasons_table(fit: Fit) -> str:
    def cells(own: Fit) -> list[str]:
        if own.members:
            return [f"{member.weight:.2f}" for member in own.members]
        return [f"{number(value)} ({number(own.se[name], 2)})" for name, value in own.params.items()]

    titles = [member.model for member in fit.members] or list(fit.params)
    rows = [[_season_name(x), *cells(x.fit), x.fit.status] for x in fit.seasons]
    return text_table([["season", *titles, "status"], *(row for row in rows if len(row) == len(titles) + 2)])


def network_text(network: Network) -> str:
    design = network.design
    rows, sites = design.is_missing.shape
    heading = (
        f"A network for {network.prior.describe()}, trained on {network.simulations:,} records of {rows:,} rows at "
        f"{sites} sites, with {design.margin.name} margins, above {float(design.threshold):g}."
    )
    limits = [[name, *map(number, ends)] for name, ends in network.limits.items()]
    return "\n\n".join([paragraph(heading), text_table([["parameter", "from", "to"], *limits])])


def with_seasons(fit: Fit, seasons: tuple[Season, ...]) -> Fit:
    """It fails if any of them did."""
    for season in (season for season in seasons if fit.ok and not season.fit.ok):
        fit = replace(
            fit, status=season.fit.status, message=f"In {_season_name(season)}: {season.fit.message}", refits=()
        )
    return replace(fit, seasons=seasons)


def with_verdict(fit: Fit) -> Fit:
    dependence, conclusion = class_verdict(fit)
    return replace(fit, message=_status_message(fit), dependence=dependence, conclusion=conclusion)


def _status_message(fit: Fit) -> str:
    """What the status means, and what to try."""
    if fit.network is not None:
        return fit.message
    edge = name_values({name: fit.params[name] for name in fit.on_boundary})
    flat = (
        f"The data do not determine {' and '.join(fit.undetermined)}: the likelihood is flat there. "
        "Hold a parameter fixed, or lower the threshold."
    )
    return {
        "converged": "",
        "evaluated": "Every parameter is fixed, so the likelihood was only evaluated.",
        "boundary": f"The maximum is on the boundary, at {edge}."
        + " No standard error exists there, and the others take that value as known." * (fit.bootstrap is None)
        + f" {flat}" * bool(fit.undetermined),
        "flat": flat,
        "imprecise": "The Monte Carlo error did not reach its target, so these numbers are not reliable. "
        "Ask for a lower precision, or hold a parameter away from its boundary.",
        "not_converged": "The search did not end at a maximum, so these numbers are not estimates. "
        "Try a higher precision, a lower threshold, or holding a parameter fixed.",
        "invalid": "The likelihood is not finite at these parameters. Usually the correlation matrix is "
        "singular: try a smaller smooth or range, or drop one of two very close sites. It has no maximum either "
        "if all the sites have the same ranks in every extreme row. A model of your own may "
        "instead have a fault, which jaxtail.check_model looks for.",
    }[fit.status]


def explained_bootstrap(fit: Fit, record: Bootstrap) -> Fit:
    failed = f"{record.failed} of {record.replicates} refits failed"
    if not fit.ok:
        message = f"The bootstrap failed, as {failed}. Hold a parameter fixed, or lower the threshold."
        return replace(with_verdict(fit), message=message)
    notes = [note for note in fit.notes if not note.startswith("Bootstrap:")]
    if record.failed > 0.05 * record.replicates:
        notes.append(f"Bootstrap: {failed} and are left out, so the intervals may be too narrow.")
    if len(record.estimates) < 100:
        notes.append("Bootstrap: intervals from under 100 replicates are rough.")
    if fit.intervals:
        notes.append(
            "Bootstrap: each error and interval is at least the posterior's, from which risks still take theirs."
        )
    blocks = f", blocks of {record.block_length} rows" if record.block_length else ""
    return with_verdict(replace(fit, se_method=f"{record.kind} bootstrap{blocks}; {failed}", notes=tuple(notes)))
