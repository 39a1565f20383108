"""A backtest as text."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.estimators.refitting import block_notes
from jaxtail.presentation.text import number, paragraph, text_table
from jaxtail.validation.backtest import Validation
from jaxtail.validation.level_test import LevelTest
from jaxtail.validation.time_test import TIME_TESTS

# The share of each kind's group in the event that is shown.
_SHOWN = {"local": 1.0, "distant": 0.5, "widespread": 0.5}
_LABELS = {"local": "neighbours", "distant": "far apart", "widespread": "sites"}
# A right model leaves about one band in twenty, but neighbouring counts leave theirs together.
_TOO_MANY_MISSES = 0.2
# A ratio of quantile scores this near to 1 is called a tie.
_SAME_SCORE = 0.03
LEVEL_KEY = (
    "The band allows for sites that share their storms, and for the errors of levels that are fitted to part of the "
    "record. With such errors, rare levels tend to be passed more often than expected. A score under 1 beats the GEV."
)
TIME_KEY = (
    "The band is that of simulated records which have the held-out years' own values and gaps, so only the order of "
    "those values is tested. It also allows for chance in the fitted years. A storm or a stormy day passes a level "
    "that a site has on 3 days a year, and a spell one that it has on 5% of days. * marks a figure outside its band."
)


def main_events(result: Validation) -> dict[str, pd.DataFrame]:
    """The counts of one event of each kind, under its description."""
    found = {}
    for kind, share in _SHOWN.items():
        if len(rows := result.counts[result.counts.kind == kind]):
            rows = rows[rows.at_least == rows.at_least.iloc[np.argmin(abs(rows.at_least / rows.sites - share))]]
            at_least, sites = rows.at_least.iloc[0], rows.sites.iloc[0]
            found[f"{kind}: {'all' if at_least == sites else f'{at_least}+ of'} {sites} {_LABELS[kind]}"] = rows
    return found


def validation_text(result: Validation) -> str:
    events = main_events(result)
    rows = [["fold", "level", *events]]
    for line in zip(*(table.itertuples() for table in events.values()), strict=True):
        cells = (
            f"{x.seen:.1f} / {x.expected:.1f} ({x.lower:.0f} to {x.upper:.0f})"
            + " *"[not x.lower <= round(x.seen) <= x.upper]
            for x in line
        )
        rows.append([str(line[0].fold), number(line[0].level, 5), *cells])
    key = (
        "Each entry is seen / expected (95% band), and * marks a count outside its band. Counts are means over groups."
    )
    scores = f"Score: {result.score:.2f}, where lower is better. "
    scores += f"The fitted years' own counts score {result.record_score:.2f}."
    blocks = [text_table(rows), *map(paragraph, [key, scores, result.conclusion])]
    if result.levels is not None:
        blocks.append(level_test_text(LevelTest(result.levels, result.level_score, result.level_conclusion)))
    if result.time is not None:
        blocks += [text_table(time_rows(result.time)), paragraph(TIME_KEY), paragraph(result.time_conclusion)]
    heading = f"Model:    {result.model}\nHeld out: {result.held_out}"
    return "\n\n".join([heading, *blocks, *(paragraph(f"Note: {note}") for note in result.notes)])


def time_rows(table: pd.DataFrame) -> list[list[str]]:
    """A heading, and then each test in each fold."""
    rows = [["in time", "fold", "seen", "expected", "95% band"]]
    for test, meaning in TIME_TESTS.items():
        for _, x in table[table.test == test].iterrows():
            seen = number(x.seen, 3) + " *"[not x.lower <= x.seen <= x.upper]
            band = f"{number(x.lower, 3)} to {number(x.upper, 3)}"
            rows.append([meaning, str(x.fold), seen, number(x.expected, 3), band])
    return rows


def time_conclusion(table: pd.DataFrame) -> str:
    inside = table.seen.between(table.lower, table.upper)
    sentences = [f"In time, {inside.sum()} of the {len(table)} held-out figures are inside their bands."]
    for test, rows in table.groupby("test", sort=False):
        for way, is_outside in ("low", rows.seen > rows.upper), ("high", rows.seen < rows.lower):
            if is_outside.all():
                both = f"{number(rows.expected.mean(), 3)} against {number(rows.seen.mean(), 3)}"
                sentences.append(f"In every fold the model is too {way} for {TIME_TESTS[str(test)]}: {both}.")
    return " ".join(sentences)


def level_test_text(test: LevelTest) -> str:
    rows = [["level", "site-years over it", "expected", "95% band", "score over the GEV's"]]
    for _, x in test.table.iterrows():
        seen = f"{x.seen:,.0f}" + " *"[not x.lower <= x.seen <= x.upper]
        score = "-" if np.isnan(x.score) else f"{x.score:.2f}"
        rows.append([f"{x.years:.0f}-year", seen, f"{x.expected:,.1f}", f"{x.lower:,.0f} to {x.upper:,.0f}", score])
    return "\n\n".join([text_table(rows), paragraph(LEVEL_KEY), paragraph(test.conclusion)])


def _periods(rows: pd.DataFrame) -> str:
    """Such as "2-, 5- and 10-year levels"."""
    *others, last = (f"{years}-" for years in rows.years)
    return f"{', '.join(others)}{' and ' * bool(others)}{last}year levels"


def _against_the_gev(score: float | None) -> str:
    if score is None:
        return "Too few whole years were fitted to compare them with a GEV on annual maxima."
    how = "about as well as" if abs(score - 1) < _SAME_SCORE else "better than" if score < 1 else "worse than"
    return (
        f"The rarer levels predicted {how} a GEV on each site's annual maxima: their quantile score is {score:.2f} "
        "times the GEV's."
    )


def explained_level_test(test: LevelTest) -> LevelTest:
    table = test.table
    rarest = table.iloc[-1]
    sentences = [
        f"Of {rarest.site_years:,.0f} held-out site-years, {rarest.seen:,.0f} passed the site's "
        f"{rarest.years:.0f}-year level, where {rarest.expected:,.1f} were expected "
        f"(95% band {rarest.lower:,.0f} to {rarest.upper:,.0f})."
    ]
    for way, is_outside in ("low", table.seen > table.upper), ("high", table.seen < table.lower):
        if len(rows := table[is_outside]):
            ratio = rows.seen.sum() / rows.expected.sum()
            sentences.append(f"The {_periods(rows)} are too {way}: they were passed {ratio:.2g} times as often as due.")
    if test.passed:
        sentences.append(f"The counts for the {_periods(table)} are all inside their bands.")
    return replace(test, conclusion=" ".join([*sentences, _against_the_gev(test.score)]))


def within_a_factor(result: Validation) -> str:
    unseen = f"On {'years' if 'years' in result.held_out else 'rows'} that were held out"
    if result.factor is None:
        return f"{unseen}, no joint event came ten times, so they say little of the predictions."
    factor = np.ceil(10 * result.factor) / 10
    return f"{unseen}, nine in ten of the predicted counts of joint extremes were within a factor of {factor:.1f}."


def explained_validation(result: Validation, blocks: TimeBlocks, notes: Sequence[str]) -> Validation:
    counts, faults = result.counts, []
    for kind, rows in counts.groupby("kind", sort=False):
        for way, outside in ("many", rows.seen.round() < rows.lower), ("few", rows.seen.round() > rows.upper):
            if outside.mean() > _TOO_MANY_MISSES:
                ratio = rows.expected[outside].sum() / max(rows.seen[outside].sum(), 0.5)
                faults.append(f"too {way} {kind} events ({ratio:.2g} times those seen, where it misses)")
    inside = counts.seen.round().between(counts.lower, counts.upper).mean()
    verdict = f" The model expects {' and '.join(faults)}." if faults else ""
    conclusion = (
        f"{within_a_factor(result)} {inside:.0%} of the held-out counts are inside their bands.{verdict} "
        f"Their rarest level is passed once in {1 / (1 - counts.level.max()):,.0f} rows at a site."
    )
    return replace(result, conclusion=conclusion, notes=(*dict.fromkeys(notes), *block_notes(blocks)))
