"""Ties: measuring them, and breaking them at random or by what the other sites say about each row."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxtail.errors import option

_SWEEPS, _DEGREES = 80, 4
_ROWS_A_SITE = 5  # needed to estimate a covariance matrix
TIES = ("auto", "average", "conditional", "random")
# Of a site's exceedances: the share that a typical one is tied with. See docs/inference.md for the bias.
HEAVY = 0.1


def spread_ties(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Move each tied value to its place in (0, 1) along its rounding interval. Distinct values keep their order."""
    spread = values.copy()
    for column, place in zip(spread.T, places.T, strict=True):
        seen = ~np.isnan(column)
        distinct, which, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
        if len(distinct) > 1:
            gaps = np.diff(distinct)
            widths = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) * (counts > 1)
            column[seen] += widths[which] * (place[seen] - 0.5) * (1 - 1e-6)
    return spread


def _impute(rng: np.random.Generator, z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Stochastic EM for rows of a multivariate t that are known only to lie between bounds."""
    weights, sites = np.ones(len(z)), z.shape[1]
    for _ in range(_SWEEPS):
        centre = weights @ z / weights.sum()
        gaps = z - centre
        precision = np.linalg.inv((gaps.T * weights) @ gaps / weights.sum() + 1e-6 * np.eye(sites))
        weights = 2 * rng.gamma((_DEGREES + sites) / 2, size=len(z)) / (_DEGREES + np.sum(gaps @ precision * gaps, 1))
        for site, row in enumerate(precision):
            mean, deviation = z[:, site] - (z @ row - centre @ row) / row[site], (weights * row[site]) ** -0.5
            low, high = (scipy.special.ndtr((bound[:, site] - mean) / deviation) for bound in (lower, upper))
            draw = scipy.special.ndtri(np.clip(rng.uniform(low, high), 1e-15, 1 - 1e-15))
            z[:, site] = np.clip(mean + deviation * draw, lower[:, site], upper[:, site])
    return z


def conditional_places(rng: np.random.Generator, values: np.ndarray, threshold: float) -> np.ndarray:
    """Where each value lies among those tied with it, drawn given the rest of its row.

    Independent draws would add noise that weakens dependence. The most extreme rows and the next most
    extreme each get their own law, and the rest, which a threshold censors, stay independent.
    """
    table, places = pd.DataFrame(values), rng.random(values.shape)
    size = table.count().to_numpy() + 1
    low = np.nan_to_num((table.rank(method="min").to_numpy() - 0.5) / size, nan=1e-9)
    high = np.nan_to_num((table.rank(method="max").to_numpy() + 0.5) / size, nan=1 - 1e-9)
    present = np.flatnonzero(~np.isnan(values).all(axis=1))
    order = present[np.argsort(-scipy.special.ndtri((low + high) / 2).sum(axis=1)[present], kind="stable")]
    fewest = _ROWS_A_SITE * values.shape[1]
    top = max(round((1 - threshold) * len(order)), fewest)
    for rows in order[:top], order[top : 7 * top]:
        if len(rows) >= fewest:
            start, width = low[rows], (high - low)[rows]
            z = _impute(
                rng,
                scipy.special.ndtri(start + width * places[rows]),
                scipy.special.ndtri(start),
                scipy.special.ndtri(high[rows]),
            )
            places[rows] = np.clip((scipy.special.ndtr(z) - start) / width, 0, 1) * (1 - 1e-6) + 1e-6 * places[rows]
    return places


def tie_share(values: np.ndarray, thresholds: np.ndarray) -> float:
    """The chance that two values in a site's tail are equal, averaged over sites."""
    table = pd.DataFrame(values)
    highest, lowest = table.rank(method="max"), table.rank(method="min")
    tail = highest / (table.count() + 1) > thresholds
    size = tail.sum()
    return float(((highest - lowest)[tail].sum() / (size * (size - 1)).clip(lower=1)).mean())


def break_ties(values: np.ndarray, rule: str, threshold: Any, seed: int) -> np.ndarray:
    if rule == "average":
        return values

    rng = np.random.default_rng(seed)
    if rule == "random":
        return spread_ties(values, rng.random(values.shape))
    return spread_ties(values, conditional_places(rng, values, float(np.mean(threshold))))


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
        f"{finding} Ties were broken by a seeded draw given the other sites ({option('ties', 'average')} keeps "
        "them). That lessens the bias of rounding, but delta can still be about a standard error too low."
    ]
