"""Model-free estimates as text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtail.diagnostics.conditional_extremes import ConditionalExtremes
from jaxtail.diagnostics.pickands import Coefficients
from jaxtail.diagnostics.references import Diagnosis
from jaxtail.estimation.dependence_class import UNDECIDED
from jaxtail.presentation.text import number, paragraph, text_table


def diagnosis_text(result: Diagnosis) -> str:
    labels = {
        "spearman": "Spearman's rho",
        "chi_u": f"chi_u at {result.threshold:g}",
        **{f"eta{i}": f"eta by model ({16 + i})" for i in (1, 2, 3)},
        "chi3": f"chi({result.extrapolate_to:g}) by model (19)",
        "chi_ht": f"chi({result.extrapolate_to:g}) by Heffernan-Tawn",
    }
    ranges = [
        [label, *(number(x, 3) if np.isfinite(x) else "-" for x in result.pairs[name].quantile([0, 0.5, 1]))]
        for name, label in labels.items()
    ]
    resemblances = [[name, f"{x.inside:.0%}", number(x.distance, 2)] for name, x in result.resemblance.items()]
    blocks = [
        f"Data: {result.description}",
        text_table(
            [[f"{len(result.pairs):,} pair{'s' * (len(result.pairs) > 1)}", "least", "median", "most"], *ranges]
        ),
        text_table([["reference", "pairs inside its bands", "distance (sd)"], *resemblances]) * bool(resemblances),
        *map(paragraph, [result.conclusion, *(f"Note: {note}" for note in result.notes)]),
    ]
    return "\n\n".join(filter(None, blocks))


def coefficients_text(result: Coefficients) -> str:
    columns = [name for name in ("distance", "coefficient", "fitted") if name in result.pairs]
    ordered = result.pairs.sort_values("distance")[columns]
    groups = np.array_split(np.arange(len(ordered)), min(len(ordered), 8))
    rows = [[str(len(rows)), *(number(x, 3) for x in ordered.iloc[rows].mean())] for rows in groups]
    heading = (
        f"Data: {result.description}\nMean extremal coefficients ({result.estimator}): 1 is complete dependence, 2 none"
    )
    return f"{heading}\n\n{text_table([['pairs', *columns], *rows])}"


def conditional_text(result: ConditionalExtremes) -> str:
    heading = (
        f"Heffernan-Tawn model given {result.given}, from {len(result.residuals):,} rows above its "
        f"{result.threshold:g} quantile.\nchi is at a return period of {result.extrapolate_to:g} rows."
    )
    table = result.table.to_string(index=False, float_format="{:.3f}".format, na_rep="-")
    return "\n\n".join([heading, table, *(paragraph(f"Note: {note}") for note in result.notes)])


def design_text(given: str, years: float, rows: float, given_level: float, levels: pd.DataFrame) -> str:
    heading = (
        f"Design levels, in the data's units: quantiles of each site when {given} is at its {years:g}-year level, "
        f"{number(given_level)}, which it exceeds once in {rows:,.0f} rows. own_level is the site's own {years:g}-year "
        "level. These figures take the fitted model as known."
    )
    return f"{paragraph(heading)}\n\n{levels.to_string(index=False, float_format='{:.4g}'.format, na_rep='-')}"


def conclude_diagnosis(result: Diagnosis, close: Sequence[str]) -> str:
    if not close:
        return "The data cannot tell: no pair has both estimates and a rho that the references span."
    finding = f"The data cannot tell the {' and '.join(close)} references apart"
    finding = f"The data resemble the {close[0]} reference most" if len(close) == 1 else finding
    meaning = (
        "so the dependence class is undecided"
        if result.dependence == UNDECIDED
        else f"which points to {result.dependence}"
    )
    return f"{finding}, {meaning}." + " No reference fits closely, so this is only a lean." * (not result.is_close)
