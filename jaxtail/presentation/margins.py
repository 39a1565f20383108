"""The sites' own tails as text."""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import pandas as pd

from jaxtail.errors import abridged
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.regression.levels import Levels
from jaxtail.margins.regression.record import MarginFit
from jaxtail.presentation.text import name_values, number, paragraph, text_table

_MOST_OF_A_TERM, _MOST_PLACES = 8, 100
IRREGULAR_LABEL = f"unreliable: shape < {LEAST_REGULAR_SHAPE}"


def irregular_notes(sites: Iterable[str]) -> list[str]:
    if not (names := list(dict.fromkeys(sites))):
        return []
    return [
        f"The tail's shape is under {LEAST_REGULAR_SHAPE} at {abridged(names, 6)}. So short a tail breaks the theory "
        "behind standard errors and intervals, so do not rely on those of its parameters and levels."
    ]


def climate_text(result: Any) -> str:
    """For a result with a `year` and a `climate`."""
    parts = [f"the climate of {result.year}"] * (result.year is not None) + [name_values(result.climate)]
    return "".join(f", with {part}" for part in parts if part)


def _coefficient_rows(margins: MarginFit) -> list[list[str]]:
    """A term with many coefficients gets one line."""
    rows = [["coefficient", "estimate", "std. error"]]
    shown = (name for name in margins.coef if not name.startswith("rate.") or margins.level is not None)
    for term, group in groupby(
        shown, lambda name: re.sub(r"site\[.*?\](?=:|$)|(?<=\))\[\d+\]", lambda x: "site" * (x[0][0] == "s"), name)
    ):
        names = list(group)
        values = [margins.coef[name] for name in names]
        if len(names) > _MOST_OF_A_TERM:
            ends = f"{number(min(values), 3)} to {number(max(values), 3)}" if "site" in term else ""
            rows.append([f"{term}: {len(names)} coefficients", ends, ""])
        else:
            rows += [[name, number(margins.coef[name], 5), number(margins.se[name], 2)] for name in names]
    return rows


def margins_text(margins: MarginFit) -> str:
    above = f"above {margins.level:g}" if margins.level is not None else f"above the {margins.threshold} quantile"
    heading = [
        f"Margins: {margins.family.upper()}, for {margins.fitted_values:,} "
        + ("maxima" if margins.family == "gev" else f"values {above}"),
        *(f"  {name} ~ {text}" for name, text in margins.formulas.items() if name != "rate"),
        f"Data:    {margins.source}: {margins.description}",
        f"Status:  {margins.status if margins.ok else 'FAILED, ' + margins.status}",
    ]
    scores = f"CLIC {number(margins.clic, 7)}, {number(margins.effective_parameters, 3)} effective parameters"
    details = f"Log-likelihood: {margins.loglik:.3f} ({scores})\nStandard errors: {margins.se_method}."
    remarks = map(paragraph, [margins.message, *(f"Note: {note}" for note in margins.notes)])
    return "\n\n".join(filter(None, ["\n".join(heading), text_table(_coefficient_rows(margins)), details, *remarks]))


def levels_text(result: Levels) -> str:
    table, count = result.table, result.table.site.nunique()
    if count > _MOST_PLACES:
        picks = {"lowest": 0, "median": count // 2, "highest": -1}
        ordered = [own.sort_values("level").iloc[[*picks.values()]] for _, own in table.groupby("years")]
        table = pd.concat([own.assign(site=[*map("{} ({})".format, picks, own.site)]) for own in ordered])
    rows = [[x.site, *(number(y) for y in (x.years, x.level, x.lower, x.upper))] for x in table.itertuples()]  # type: ignore[arg-type]
    blocks = [
        f"Return levels at {count:,} place{'s' * (count > 1)}{climate_text(result)}:",
        text_table([["site", "years", "level", "95% from", "to"], *rows]),  # type: ignore[list-item]
        *(paragraph(f"Note: {note}") for note in result.notes),
    ]
    return "\n\n".join(blocks)
