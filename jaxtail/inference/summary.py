"""A fit as text."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxtail.models.base import Model

if TYPE_CHECKING:
    from jaxtail.inference.fit import Fit


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  " + "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def name_values(params: dict[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in params.items())


def describe_model(model: Model) -> str:
    if not model.correlation.params:
        return f"{model.title} ({model.name})"
    anisotropy = "anisotropic " if "ratio" in model.params else ""
    return f"{model.title} ({model.name}), {anisotropy}{model.correlation.name} correlation"


def _parameter_rows(fit: "Fit") -> list[list[str]]:
    in_km = fit.sites is not None and fit.sites.distance == "chord"
    intervals = fit.bootstrap.intervals if fit.bootstrap else {}
    rows = [["parameter", "estimate", "std. error", *["95% interval"] * bool(intervals), ""]]
    for name, value in fit.params.items():
        marks = {"fixed": fit.fixed, "on the boundary": fit.on_boundary, "not determined": fit.undetermined}
        mark = next((mark for mark, names in marks.items() if name in names), "")
        label = f"{name} (km)" if in_km and fit.model.domains[name].is_length else name
        interval = " to ".join(map(number, intervals.get(name, ())))
        rows.append([label, number(value), number(fit.se[name], 2), *[interval] * bool(intervals), mark])
    return rows


def summarise(fit: "Fit") -> str:
    settings = fit.settings
    threshold = settings.threshold if isinstance(settings.threshold, float) else "a threshold for each site"
    method = f"{settings.method} likelihood" + (f" within {number(settings.cutoff)}" if settings.cutoff else "")
    heading = [
        f"Model:  {describe_model(fit.model)}",
        f"Data:   {fit.data.source}: {fit.data.description}",
        f"Method: {method}, {settings.censoring} censoring at {threshold}, "
        f"{settings.margins} margins; {fit.data.extreme_rows:,} rows exceed",
        f"Status: {fit.status if fit.ok else 'FAILED, ' + fit.status}",
    ]
    details = []
    if fit.loglik is not None:
        details.append(f"Log-likelihood: {fit.loglik:.3f} (Monte Carlo error {number(fit.loglik_mc_se, 2)})")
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
        *map(paragraph, remarks),
    ]
    return "\n\n".join(filter(None, blocks))
