"""The likelihoods of many sites' tails at once, in NumPy, with their scores and their errors by blocks of time.

The last two parameters of each are a log scale and the shape. Values are in units of each site's own spread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.margins.extreme_values import (
    bent_excess,
    bent_log_density,
    gev_log_density,
    gev_log_survival,
    gev_quantile,
    log_complement,
)
from jaxtail.margins.site_errors import SiteErrors

_STEP = 1e-6
# The chances at which a distribution is read for its expected information, closest together at the top.
_NODES = (np.arange(24) + 0.5) / 24
_CHANCES = _NODES**2
_NODE_WEIGHTS = 2 * _NODES / len(_NODES)


def _slopes(terms: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """(sites, terms, parameters), by finite differences. A step out of the support counts as no slope."""
    here = terms(point)
    with np.errstate(invalid="ignore"):
        changes = np.stack([terms(point + _STEP * axis) - here for axis in np.eye(point.shape[1])], axis=-1)
    return np.where(np.isfinite(changes), changes, 0) / _STEP


def _products(slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (slopes * weights[..., None]).swapaxes(1, 2) @ slopes


class Linearised(NamedTuple):
    """The likelihoods near one point."""

    scores: np.ndarray  # (sites, terms, parameters)
    information: np.ndarray  # (sites, parameters, parameters)
    own: np.ndarray  # (sites, parameters): where each site's own data would put its parameters, in one step


@dataclass(frozen=True)
class SiteLikelihoods:
    """A subclass gives `terms`, `expected` and `start`.

    Attributes:
        values: (sites, terms).
        weights: How many times each term counts, which is 0 for one that is only padding.
        blocks: The block of time of each term, or −1 for one from outside the record.
        block_count: The number of blocks.
    """

    values: np.ndarray
    weights: np.ndarray
    blocks: np.ndarray
    block_count: int

    def terms(self, point: np.ndarray) -> np.ndarray:
        """The log-likelihood of each term, given (sites, parameters). It is −inf outside the support."""
        raise NotImplementedError

    def expected(self, point: np.ndarray) -> np.ndarray:
        """The expected information."""
        raise NotImplementedError

    def start(self) -> np.ndarray:
        """A point at which every value is possible."""
        raise NotImplementedError

    def loglik(self, point: np.ndarray) -> np.ndarray:
        return np.sum(np.where(self.weights > 0, self.terms(point), 0) * self.weights, axis=1)

    def linearised(self, point: np.ndarray) -> Linearised:
        """The information is half the expected one, which is steady, and half that seen, which feels a near end."""
        scores = _slopes(self.terms, point)
        information = (self.expected(point) + _products(scores, self.weights)) / 2
        slope = np.sum(scores * self.weights[..., None], axis=1)
        return Linearised(scores, information, point + np.linalg.solve(information, slope[..., None])[..., 0])

    def by_block(self, amounts: np.ndarray) -> np.ndarray:
        """(blocks, sites): the sums of an amount for each term."""
        sites = len(self.values)
        cells = (self.blocks + 1) * sites + np.arange(sites)[:, None]
        sums = np.bincount(cells.ravel(), (amounts * self.weights).ravel(), (self.block_count + 1) * sites)
        return sums.reshape(-1, sites)[1:]

    def errors(self, near: Linearised) -> SiteErrors:
        """Those of each site's own estimates: a sandwich over the blocks, but no surer than independent values.

        A shape's score is so skewed that a record with no great value gives both too low a shape and too small a
        sandwich. So the blocks' parts are stretched where all the sites fall short, and each site is then topped up.
        """
        sums = np.stack([self.by_block(scores) for scores in np.moveaxis(near.scores, -1, 0)], axis=-1)
        counts = self.by_block(np.ones(1))
        sums -= (counts / counts.sum(axis=0).clip(1))[..., None] * sums.sum(axis=0)
        seen = _products(near.scores, self.weights)
        sums *= np.sqrt(np.diag(near.information.sum(axis=0)) / np.diag(seen.sum(axis=0))).clip(1, 2)
        root = np.linalg.cholesky(np.linalg.inv(near.information))
        whitened = sums.swapaxes(0, 1) @ root
        variances, directions = np.linalg.eigh(whitened.swapaxes(1, 2) @ whitened)
        own = root @ directions * np.sqrt((1 - variances).clip(0))[:, None]
        by_block = (whitened @ root.swapaxes(1, 2)).swapaxes(0, 1)
        return SiteErrors(by_block, np.zeros((1, *by_block.shape[1:])), own.transpose(2, 0, 1))


@dataclass(frozen=True)
class ExcessLikelihoods(SiteLikelihoods):
    """Of excesses, under a GPD with this `bend`. The first parameter is log(scale) + shape.

    That is about the log of the mean excess, so its errors are nearly independent of the shape's.
    """

    bend: float

    @staticmethod
    def scale_and_shape(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(point[..., :1] - point[..., 1:]), point[..., 1:]

    def terms(self, point: np.ndarray) -> np.ndarray:
        return bent_log_density(self.values, *self.scale_and_shape(point), self.bend)

    def expected(self, point: np.ndarray) -> np.ndarray:
        typical = bent_excess(-np.log(_CHANCES), *self.scale_and_shape(point), self.bend)
        slopes = _slopes(lambda at: bent_log_density(typical, *self.scale_and_shape(at), self.bend), point)
        return _products(slopes, self.weights.sum(axis=1, keepdims=True) * _NODE_WEIGHTS)

    def start(self) -> np.ndarray:
        return np.zeros((len(self.values), 2))


@dataclass(frozen=True)
class MaximaLikelihoods(SiteLikelihoods):
    """Of maxima, under a GEV. The parameters are the location, the log scale and the shape.

    Attributes:
        is_below: (terms,), marking those that say only that so many maxima were under the value.
    """

    is_below: np.ndarray

    @staticmethod
    def _parameters(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return point[:, :1], np.exp(point[:, 1:2]), point[:, 2:]

    def _log_cdf(self, point: np.ndarray) -> np.ndarray:
        return log_complement(gev_log_survival(self.values[:, self.is_below], *self._parameters(point)))

    def terms(self, point: np.ndarray) -> np.ndarray:
        terms = gev_log_density(self.values, *self._parameters(point))
        terms[:, self.is_below] = self._log_cdf(point)
        return terms

    def expected(self, point: np.ndarray) -> np.ndarray:
        """A maximum that is known only to be under a level tells as much as the toss of a coin with that chance."""
        typical = gev_quantile(1 - _CHANCES, *self._parameters(point))
        slopes = _slopes(lambda at: gev_log_density(typical, *self._parameters(at)), point)
        of_exact = _products(slopes, self.weights[:, ~self.is_below].sum(axis=1, keepdims=True) * _NODE_WEIGHTS)
        odds = 1 / np.expm1(-self._log_cdf(point).clip(-50, -1e-9))
        return of_exact + _products(_slopes(self._log_cdf, point), self.weights[:, self.is_below] * odds)

    def start(self) -> np.ndarray:
        return np.zeros((len(self.values), 3))


def maxima_likelihoods(
    maxima: np.ndarray, levels: np.ndarray, counts: np.ndarray, blocks: TimeBlocks
) -> MaximaLikelihoods:
    """From (rows, sites) `maxima`, and (terms, sites) `counts` of others that were under `levels`.

    Maxima beyond the rows of `blocks` are from outside the record.
    """
    values = np.nan_to_num(np.vstack([maxima, levels * (counts > 0)])).T
    weights = np.vstack([~np.isnan(maxima), counts]).T.astype(float)
    of_terms = np.r_[blocks.of_rows, np.full(values.shape[1] - len(blocks.of_rows), -1)]
    is_below = np.arange(values.shape[1]) >= len(maxima)
    return MaximaLikelihoods(values, weights, np.broadcast_to(of_terms, values.shape), blocks.size, is_below)
