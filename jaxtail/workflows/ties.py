"""Ties above the threshold: measuring them, and breaking them at random."""

import numpy as np
import pandas as pd

from jaxtail.errors import require_known

TIES = ("auto", "average", "random")
# Of a site's exceedances: the share that a typical one is tied with. See docs/inference.md for the bias.
HEAVY = 0.05


def tie_share(values: np.ndarray, thresholds: np.ndarray) -> float:
    """The chance that two values in a site's tail are equal, averaged over sites."""
    table = pd.DataFrame(values)
    highest, lowest = table.rank(method="max"), table.rank(method="min")
    tail = highest / (table.count() + 1) > thresholds
    size = tail.sum()
    return float(((highest - lowest)[tail].sum() / (size * (size - 1)).clip(lower=1)).mean())


def break_ties(values: np.ndarray, seed: int) -> np.ndarray:
    """Spread each tied value at random over its rounding interval. Distinct values keep their order."""
    rng, spread = np.random.default_rng(seed), values.copy()
    for column, noise in zip(spread.T, rng.random(values.T.shape) - 0.5, strict=True):
        seen = ~np.isnan(column)
        distinct, which, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
        if len(distinct) > 1:
            gaps = np.diff(distinct)
            widths = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) * (counts > 1)
            column[seen] += widths[which] * noise[seen]
    return spread


def choose_tie_rule(values: np.ndarray, ties: str, thresholds: np.ndarray, ranked: bool) -> tuple[str, list[str]]:
    """The rule to apply, "average" or "random", and notes."""
    require_known("tie rule", ties, TIES)
    share = tie_share(values, thresholds)
    if not ranked:
        return "average", ["The data are heavily tied, which can bias the fit. Rank margins break the ties."] * (
            share >= HEAVY
        )
    if share < HEAVY:
        return "average" if ties == "auto" else ties, []
    finding = f"The data are heavily tied: two values in a site's tail are equal {share:.0%} of the time."
    if ties == "average":
        return ties, [f"{finding} Average ranks, as asked for, can bias the fit."]
    return "random", [
        f"{finding} Average ranks would bias the fit, so ties were broken at random, by the seed "
        "(--ties average keeps them). Rounding still acts as noise, which lowers smooth."
    ]
