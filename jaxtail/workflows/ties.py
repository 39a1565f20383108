"""Ties above the threshold: measuring them, and choosing what to do about them."""

import numpy as np
import pandas as pd

from jaxtail.inference.fit import Settings

TIES = ("auto", "average", "conditional", "random")
# Of a site's exceedances: the share that a typical one is tied with. See docs/inference.md for the bias.
HEAVY = 0.1


def tie_share(values: np.ndarray, thresholds: np.ndarray) -> float:
    """The chance that two values in a site's tail are equal, averaged over sites."""
    table = pd.DataFrame(values)
    highest, lowest = table.rank(method="max"), table.rank(method="min")
    tail = highest / (table.count() + 1) > thresholds
    size = tail.sum()
    return float(((highest - lowest)[tail].sum() / (size * (size - 1)).clip(lower=1)).mean())


def break_ties(values: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.ties == "average":
        return values
    from jaxtail.margins.ties import conditional_places, spread_ties

    rng = np.random.default_rng(settings.seed)
    if settings.ties == "random":
        return spread_ties(values, rng.random(values.shape))
    return spread_ties(values, conditional_places(rng, values, float(np.mean(settings.threshold))))


def choose_tie_rule(values: np.ndarray, ties: str, thresholds: np.ndarray, ranked: bool) -> tuple[str, list[str]]:
    """The rule to apply, and notes."""
    share = tie_share(values, thresholds)
    if not ranked:
        return "average", ["The data are heavily tied, which can bias the fit. Rank margins break the ties."] * (
            share >= HEAVY
        )
    if share < HEAVY:
        return "average" if ties == "auto" else ties, []
    finding = f"The data are heavily tied: two values in a site's tail are equal {share:.0%} of the time."
    if ties in ("average", "random"):
        return ties, [f"{finding} The {ties} rule, as asked for, can bias the fit by over a standard error."]
    return "conditional", [
        f"{finding} Ties were broken by a seeded draw given the other sites (--ties average keeps them). That "
        "lessens the bias of rounding, but delta can still be about a standard error too low."
    ]
