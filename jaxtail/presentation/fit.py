"""A fit as text."""

from typing import TYPE_CHECKING

from jaxtail.margins.site_scales import GevScale
from jaxtail.presentation.text import describe_model, name_values, number, paragraph, text_table

if TYPE_CHECKING:
    from jaxtail.estimation.fit import Fit


def parameter_label(fit: "Fit", name: str) -> str:
    in_km = fit.sites is not None and fit.sites.distance == "chord"
    return name + ("", " (km)", " (square km)")[in_km * fit.model.domains[name].length_power]


def _parameter_rows(fit: "Fit") -> list[list[str]]:
    intervals = fit.bootstrap.intervals if fit.bootstrap else {}
    rows = [
        [
            "parameter",
            "estimate",
            "std. error",
            *["with ranks"] * bool(fit.rank_se),
            *["95% interval"] * bool(intervals),
            "",
        ]
    ]
    for name, value in fit.params.items():
        marks = {"fixed": fit.fixed, "on the boundary": fit.on_boundary, "not determined": fit.undetermined}
        mark = next((mark for mark, names in marks.items() if name in names), "")
        interval = " to ".join(map(number, intervals.get(name, ())))
        rows.append(
            [
                parameter_label(fit, name),
                number(value),
                *(number(se[name], 2) for se in (fit.se, fit.rank_se) if se),
                *[interval] * bool(intervals),
                mark,
            ]
        )
    for name, value in fit.m_estimate.derived.items() if fit.m_estimate else ():
        error = number(None if fit.bootstrap else fit.m_estimate.derived_se[name], 2)  # type: ignore[union-attr]
        rows.append([name, number(value), error, *[""] * bool(intervals), "of the variogram (h / beta)^alpha"])
    return rows


def _gev_table(fit: "Fit") -> str:
    unit = "year" if fit.data.rows_per_year == 1 else "block"
    rows = [["site", "location", "scale", "shape", *(f"{period}-{unit} level (95%)" for period in (10, 100))]]
    for name, site in zip(fit.data.names, fit.scales, strict=True):
        assert isinstance(site, GevScale)
        levels = [f"{number(x.level)} ({number(x.lower)} to {number(x.upper)})" for x in site.return_levels[::2]]
        rows.append([name, number(site.location), number(site.scale), number(site.shape, 2), *(levels or "--")])
    return text_table(rows)


def describe_method(fit: "Fit") -> str:
    settings = fit.settings
    within = f" within {number(settings.cutoff)}" if settings.cutoff else ""
    if (asked := settings.m_estimator) is not None:
        equation = "3.6" if len(fit.data.names) == 2 else "3.9" if settings.method.endswith("joint") else "3.8"
        size = f"k = {asked.k:,}" if asked.k else f"{asked.joint_exceedances:,} joint exceedances a pair"
        return f"rank-based M-estimator ({equation}){within}, with {size}"
    if settings.is_for_maxima:
        return f"pairwise likelihood of maxima{within}, {settings.margins} margins"
    threshold = settings.threshold if isinstance(settings.threshold, float) else "a threshold for each site"
    return (
        f"{settings.method} likelihood{within}, {settings.censoring} censoring at {threshold}, "
        f"{settings.margins} margins; {fit.data.extreme_rows:,} rows exceed"
    )


def summarise(fit: "Fit") -> str:
    settings = fit.settings
    heading = [
        f"Model:  {describe_model(fit.model)}",
        f"Data:   {fit.data.source}: {fit.data.description}",
        f"Method: {describe_method(fit)}",
        f"Status: {fit.status if fit.ok else 'FAILED, ' + fit.status}",
    ]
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
        text_table(_parameter_rows(fit)),
        "\n".join(details),
        _gev_table(fit) if settings.margins == "gev" else "",
        *map(paragraph, remarks),
    ]
    return "\n\n".join(filter(None, blocks))
