"""Fitting the conditional model that keeps the record's residuals.

α and β are chosen so that χ falls with the level as it does in the record. That cannot tell the two apart, so they lie
on one path, and pairs of like dependence share them. The usual working likelihood follows the bulk of the residuals
instead, which joint extremes do not come from, and it understates the risks of the far tail.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform
from scipy.stats import rankdata

from jaxtail.errors import InputError
from jaxtail.estimation.by_events.record import TAIL_POWER, Record, RefittableModel
from jaxtail.margins.ties import conditional_places
from jaxtail.models.conditional.base import to_laplace
from jaxtail.models.conditional.empirical import EmpiricalConditional
from jaxtail.space.per_pair import OwnSites, places_for

_CLASSES, _PAIRS_OF_VALUES = 5, 12_000
_ALPHAS, _FADES = np.linspace(-1, 1, 81), np.arange(6) / 6
# The first predicted best in simulations. The refits take them in turn.
_BETAS = (0.75, 0.6, 0.9)


def _classes(chi: np.ndarray) -> tuple[np.ndarray, int]:
    """Each pair's place among classes of equal size, whose middles are 0, 1, 2 and so on."""
    strengths = squareform(chi, checks=False)
    if not (count := min(_CLASSES, np.isfinite(strengths).sum())):
        raise InputError("No two sites have a value in the same extreme row.")
    ranks = np.nan_to_num(rankdata(strengths, "ordinal", nan_policy="omit") - 0.5, nan=np.isfinite(strengths).sum() / 2)
    return squareform(ranks / np.isfinite(strengths).sum() * count - 0.5), int(count)


class _Class:
    """The values x at a given site and y at another, in the pairs of one class."""

    def __init__(self, x: np.ndarray, y: np.ndarray, blocks: np.ndarray, record: Record) -> None:
        self.levels, self.emphasis = to_laplace(record.rates), record.rates**TAIL_POWER
        self.given, self.joint = (
            np.array([np.bincount(blocks, values > level, record.blocks.size) for level in self.levels])
            for values in (x, np.minimum(x, y))
        )
        rng = np.random.default_rng([record.seed, 11])
        picks = np.resize(rng.permutation(len(x)), _PAIRS_OF_VALUES)
        self.x, self.y, self.excess = x[picks], y[picks], rng.standard_exponential(_PAIRS_OF_VALUES)
        self.chi = cache(self._chi)

    def _chi(self, beta: float) -> np.ndarray:
        """(points of `_path`, levels). A value exceeds once α passes a point of its own, so those are counted."""
        x, levels = (self.levels[:, None] + self.excess).astype(np.float32), self.levels[:, None]
        log_growth = np.log(x / self.x)
        weak = []
        for alpha, power in _path(beta)[: len(_FADES)].astype(np.float32):
            weak.append(np.sum(alpha * x + np.exp(power * log_growth) * (self.y - alpha * self.x) > levels, axis=1))
        growth = np.exp(beta * log_growth)
        start, slope = growth * self.y - levels, x - growth * self.x
        passed = np.searchsorted(_ALPHAS, -start / np.where(slope == 0, 1e-12, slope))
        changes = [np.bincount(at, sign, len(_ALPHAS) + 1) for at, sign in zip(passed, np.sign(slope), strict=True)]
        strong = np.cumsum(changes, axis=1)[:, :-1].T + np.sum(slope < 0, axis=1)
        return (np.vstack([weak, strong]) + 0.5) / _PAIRS_OF_VALUES

    def best(self, beta: float, block_weights: np.ndarray) -> np.ndarray:
        given, joint, chi = self.given @ block_weights, self.joint @ block_weights, self.chi(beta)
        # The residuals hold the χ at the threshold, whatever α is. So it is the fall from there that is matched.
        expected = chi / chi[:, :1] * given * (joint[0] + 0.5) / (given[0] + 0.5) + 1e-9
        misfits = (expected - joint * np.log(expected)) @ self.emphasis
        if len(given) == 1:
            misfits = np.abs(chi[:, 0] - joint[0] / given[0])
        return _path(beta)[misfits.argmin()]


def _path(beta: float) -> np.ndarray:
    """Pairs of α and β from independence to complete dependence.

    With a high β and a negative α, most events part ways as the level rises, while the few that are shared stay so.
    """
    strong = np.c_[_ALPHAS, np.full_like(_ALPHAS, beta)]
    return np.r_[_FADES[:, None] * strong[0], strong].round(4) + 0.0


def fit_residuals(record: Record, family: Any = EmpiricalConditional) -> RefittableModel:
    is_extreme, u = record.u > record.threshold, record.u
    if not record.seen.all():
        u = np.where(record.seen, u, conditional_places(np.random.default_rng([record.seed, 6]), u, record.threshold))
    # A site with no exceedance of its own takes the highest of its values, filled in or not.
    is_extreme |= ~is_extreme.any(axis=0) & (u >= np.quantile(u, record.threshold, axis=0))
    kept, (places, count) = is_extreme.any(axis=1), _classes(record.chi)
    # A value that was filled in is no more extreme than the record can show.
    rows = to_laplace(1 - u[kept].clip(0.5 / len(u), 1 - 0.5 / len(u))).astype(np.float32)
    blocks, (row, site) = record.blocks.of_rows[kept].astype(np.int32), np.nonzero(is_extreme[kept])
    is_pair, classes = (
        record.seen[kept][row] & record.seen[kept][row, site, None] & (site[:, None] != np.arange(len(places))),
        [],
    )
    for number in range(count):
        event, other = np.nonzero(is_pair & (places.round().clip(0, count - 1) == number)[site])
        classes.append(_Class(rows[row[event], site[event]], rows[row[event], other], blocks[row[event]], record))
    template = family(
        threshold=record.threshold,
        classes=places.astype(np.float32),
        rows=rows,
        is_extreme=is_extreme[kept],
        blocks=blocks,
        correlation=OwnSites(places_for(record.coords, len(places))),
    )

    def fitted(weights: np.ndarray, highest_beta: float) -> EmpiricalConditional:
        alpha, beta = np.array([each.best(highest_beta, weights) for each in classes]).T
        return replace(template, alpha=alpha, beta=beta, block_weights=weights.astype(np.float32))

    def refit(number: int) -> EmpiricalConditional:
        return fitted(record.block_weights[number], _BETAS[number % len(_BETAS)])

    return RefittableModel(fitted(np.ones(record.blocks.size), _BETAS[0]), refit)
