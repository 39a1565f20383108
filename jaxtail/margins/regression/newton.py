"""Maximising a penalised likelihood, with the penalties chosen by leaving out each site in turn."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from jaxtail.margins.regression.design import DesignMatrix, check_determined
from jaxtail.margins.regression.families import Family, Terms

_MOST_STEPS, _PENALTY_ROUNDS = 100, 3
# The logs of the penalties that are searched, relative to the information in the data.
_LOG_PENALTIES = (-12.0, 12.0)


class PenalisedMaximum(NamedTuple):
    coefficients: np.ndarray
    penalties: np.ndarray  # on each coefficient's square
    terms: Terms
    converged: bool


def layer_units(matrices: np.ndarray) -> np.ndarray:
    """What to divide the sites' (layers, layers) matrices by, so that they do not depend on a covariate's units."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)).mean(axis=0))
    sizes = np.where(sizes > 0, sizes, 1)
    return np.outer(sizes, sizes)


class Regression:
    """Some cells of a (times, sites) table, under a design."""

    def __init__(self, design: DesignMatrix, is_used: np.ndarray) -> None:
        self.design, (self.sites, self.rows) = design, np.nonzero(is_used.T)
        self._in_time, self._owners = design.in_time[self.rows], design.owners
        self._owner = self._owners.argmax(axis=1)
        self._by_site = [slice(*ends) for ends in pairwise(np.r_[0, np.cumsum(is_used.sum(axis=0))])]
        self.smooths = np.array([smooth for layer in design.layers for smooth in layer.smooths])

    def cells(self, table: np.ndarray) -> np.ndarray:
        return table[self.rows, self.sites]

    def predictors(self, coefficients: np.ndarray) -> np.ndarray:
        return (self._in_time * self.design.maps(coefficients)[self.sites] @ self._owners).T

    def scores(self, by_cell: np.ndarray, blocks: np.ndarray | None = None) -> np.ndarray:
        """(blocks, sites, layers), for the blocks of time to which the rows belong. By default there is one."""
        count, own = (1, 0) if blocks is None else (blocks.max() + 1, blocks[self.rows])
        cells, size = own * len(self._by_site) + self.sites, count * len(self._by_site)
        sums = [np.bincount(cells, x, size) for x in (self._in_time * by_cell[:, self._owner]).T]
        return np.column_stack(sums).reshape(count, len(self._by_site), -1)

    def information(self, by_cell: np.ndarray) -> np.ndarray:
        """(sites, layers, layers)."""
        total = np.zeros((len(self._by_site), *[len(self._owner)] * 2))
        for parameter, is_own in enumerate(self._owners.T > 0):
            own, weighted = self._in_time[:, is_own], self._in_time * by_cell[:, parameter, self._owner]
            total[:, is_own] = [own[cells].T @ weighted[cells] for cells in self._by_site]
        return total

    @cached_property
    def _gram(self) -> np.ndarray:
        count = self._owners.shape[1]
        return self.design.curvature(self.information(np.broadcast_to(np.eye(count), (len(self.rows), count, count))))

    def least_squares(self, *targets: np.ndarray) -> np.ndarray:
        """The coefficients that bring each predictor nearest to its target, with every smooth held straight."""
        check_determined(self.design, self._gram)
        found, kept = np.zeros(len(self.smooths)), self.smooths == ""
        slopes = self.design.gathered(self.scores(np.column_stack(targets))[0])
        found[kept] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(self._gram[np.ix_(kept, kept)]), slopes[kept])
        return found

    def factor(self, terms: Terms, penalties: np.ndarray) -> tuple[tuple, bool]:
        """Of the penalised information. Where that is not positive it is mixed with the scores' products."""
        products = terms.scores[:, :, None] * terms.scores[:, None]
        for share in 0, 0.3, 0.7, 1:
            matrix = self.design.curvature(self.information((1 - share) * terms.information + share * products))
            try:
                return scipy.linalg.cho_factor(matrix + np.diag(penalties + 1e-8 * share * np.diag(matrix))), share == 0
            except (np.linalg.LinAlgError, ValueError):
                continue
        return (np.eye(len(penalties)), False), False

    def maximise(self, family: Family, start: np.ndarray, penalties: np.ndarray, tolerance: float) -> PenalisedMaximum:
        """Newton's method with a line search, from a `start` inside the support."""
        here, terms = start, family(self.predictors(start))
        assert terms is not None
        for _ in range(_MOST_STEPS):
            slope = self.design.gathered(self.scores(terms.scores)[0]) - penalties * here
            factor, is_newton = self.factor(terms, penalties)
            step, height = scipy.linalg.cho_solve(factor, slope), terms.loglik.sum() - penalties @ here**2 / 2
            if slope @ step / 2 < tolerance:
                return PenalisedMaximum(here, penalties, terms, is_newton)
            for there in here + step * 0.5 ** np.arange(40)[:, None]:
                found = family(self.predictors(there))
                if found is not None and found.loglik.sum() - penalties @ there**2 / 2 > height:
                    here, terms = there, found
                    break
            else:  # Rounding hides a gain that small.
                return PenalisedMaximum(here, penalties, terms, is_newton and slope @ step < 1e-4)
        return PenalisedMaximum(here, penalties, terms, False)

    def leverages(self, inverse: np.ndarray) -> np.ndarray:
        """(sites, layers, layers): a covariance of the coefficients, carried to each site's numbers."""
        layers, spans = self.design.layers, self.design.spans
        rows = [layer.in_space @ inverse[span] for layer, span in zip(layers, spans, strict=True)]
        found = [[np.sum(row[:, at] * x.in_space, axis=1) for x, at in zip(layers, spans, strict=True)] for row in rows]
        return np.transpose(found, (2, 0, 1))

    def _chosen_penalties(self, maximum: PenalisedMaximum, marks: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The logs under which a quadratic model of the likelihood best predicts each site from the others."""
        information, scores = self.information(maximum.terms.usual), self.scores(maximum.terms.scores)[0]
        units = layer_units(information)
        strengths, axes = np.linalg.eigh(information / units)  # Short of the maximum it may bend the wrong way.
        information = axes * np.abs(strengths)[:, None] @ np.swapaxes(axes, 1, 2) * units
        matrix, slope = self.design.curvature(information), self.design.gathered(scores)
        slack = np.eye(scores.shape[1]) * (1 + 1e-8)

        def loss(logs: np.ndarray) -> float:
            penalties = np.exp(logs) @ marks
            inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix + np.diag(penalties)), np.eye(len(matrix)))
            move = self.design.maps(inverse @ (slope - penalties * maximum.coefficients))[..., None]
            leverage, left = self.leverages(inverse), scores[..., None] - information @ move
            move -= np.linalg.solve(slack - leverage @ information, leverage @ left)
            return float(np.sum(move * (information @ move / 2 - scores[..., None])))

        grid = np.arange(-9.0, 10, 3)
        for smooth in range(len(logs)) if not logs.any() else ():
            logs[smooth] = min(grid, key=lambda log: loss(np.where(np.arange(len(logs)) == smooth, log, logs)))
        options = {"eps": 1e-3, "maxfun": 12 * (len(logs) + 1), "ftol": 1e-4}
        return scipy.optimize.minimize(
            loss, logs, method="L-BFGS-B", bounds=[_LOG_PENALTIES] * len(logs), options=options
        ).x

    def fit(self, family: Family, start: np.ndarray, tolerance: float = 1e-10) -> PenalisedMaximum:
        marks = 1.0 * (np.unique(self.smooths[self.smooths != ""])[:, None] == self.smooths)
        if not len(marks):
            return self.maximise(family, start, np.zeros(len(start)), tolerance)
        terms, logs = family(self.predictors(start)), np.zeros(len(marks))
        assert terms is not None
        sizes = np.diag(self.design.curvature(self.information(terms.scores[:, :, None] * terms.scores[:, None])))
        marks *= (marks @ sizes / marks.sum(axis=1))[:, None]
        maximum = self.maximise(family, start, np.exp(logs) @ marks, 0.01)
        for left in reversed(range(_PENALTY_ROUNDS)):
            logs = self._chosen_penalties(maximum, marks, logs)
            maximum = self.maximise(family, maximum.coefficients, np.exp(logs) @ marks, 0.01 if left else tolerance)
        return maximum
