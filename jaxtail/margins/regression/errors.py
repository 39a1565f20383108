"""How uncertain a regression is: by sampling, and by the sites' own departures from a shared surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxtail.margins.regression.newton import PenalisedMaximum, Regression, layer_units

# For each number that a site has: a site with fewer values says too little of its own departure.
_VALUES_A_LAYER, _FEWEST_SITES = 5, 8


class RegressionErrors(NamedTuple):
    influences: np.ndarray  # (blocks, coefficients): their squares add up to the sandwich covariance
    inverse: np.ndarray  # of the penalised information
    freedom: float  # the effective number of coefficients
    charge: float  # the penalty of CLIC
    departures: np.ndarray  # (1 + blocks, sites, layers): from the surface through the others, then the blocks' parts
    is_telling: np.ndarray  # the sites whose departures are known
    information: np.ndarray  # (layers, layers), of all the sites together


def errors_of(regression: Regression, maximum: PenalisedMaximum, blocks: np.ndarray) -> RegressionErrors:
    design, penalties = regression.design, maximum.penalties
    inverse = scipy.linalg.cho_solve(regression.factor(maximum.terms, penalties)[0], np.eye(len(penalties)))
    scores, information = regression.scores(maximum.terms.scores, blocks), regression.information(maximum.terms.usual)
    shares = np.bincount(blocks[regression.rows], minlength=len(scores)) / len(regression.rows)
    centred = scores - shares[:, None, None] * scores.sum(axis=0)
    totals = design.gathered(centred)
    influences, size = totals @ inverse, scores.shape[2]

    counts = np.bincount(regression.sites, minlength=len(information))
    is_positive = np.linalg.eigvalsh(information / layer_units(information))[:, 0] > 0
    is_telling = (counts >= _VALUES_A_LAYER * size) & is_positive
    departures = np.zeros((1 + len(scores), *scores.shape[1:]))
    if is_telling.sum() >= _FEWEST_SITES:
        usual = scipy.linalg.cho_solve(
            regression.factor(maximum.terms._replace(information=maximum.terms.usual), penalties)[0],
            np.eye(len(inverse)),
        )
        own = np.concatenate([scores.sum(axis=0)[None], centred]).transpose(1, 2, 0)[is_telling]
        own = np.linalg.solve(information[is_telling], own)
        own[..., 1:] -= design.maps(totals @ usual).transpose(1, 2, 0)[is_telling]
        kept = (1 + 1e-8) * np.eye(size) - (regression.leverages(usual) @ information)[is_telling]
        departures[:, is_telling] = np.linalg.solve(kept, own).transpose(2, 0, 1)
    freedom = len(penalties) - penalties @ np.diag(inverse)
    return RegressionErrors(
        influences, inverse, freedom, np.sum(influences * totals), departures, is_telling, information.sum(axis=0)
    )


def scatter_of(parts: Sequence[RegressionErrors], are_shared: np.ndarray) -> np.ndarray:
    """A root, (layers, layers), of the covariance of the sites' true departures: that seen, less what noise explains.

    Only the layers that `are_shared` can depart. A site's own coefficients then move to make up for them.
    """
    is_telling, size, count = (
        np.logical_and.reduce([part.is_telling for part in parts]),
        len(are_shared),
        are_shared.sum(),
    )
    if is_telling.sum() < _FEWEST_SITES or not count:
        return np.zeros((size, size))
    departures = np.concatenate([part.departures for part in parts], axis=2)[:, is_telling][..., are_shared]
    noises = np.einsum("bsi,bsj->sij", departures[1:], departures[1:])
    sizes = np.trace(noises / layer_units(noises), axis1=1, axis2=2)
    typical = noises[np.argsort(sizes)[: 9 * len(noises) // 10]].mean(axis=0)
    whiten = np.linalg.inv(unit := np.linalg.cholesky(typical * (1 + 1e-9 * np.eye(count)) + 1e-300 * np.eye(count)))
    # Short records are noisy, so each site counts by its precision.
    weights = np.maximum(np.einsum("ki,sij,kj->s", whiten, noises, whiten) / count, 1) ** -2
    excess = np.average(departures[0][:, :, None] * departures[0][:, None] - noises, axis=0, weights=weights)
    variances, directions = np.linalg.eigh(whiten @ excess @ whiten.T)
    by_chance = (1 + np.sqrt(count / weights.sum())) ** 2 - 1  # the most that noise alone would give
    root, information, own = (
        np.zeros((size, size)),
        scipy.linalg.block_diag(*(part.information for part in parts)),
        ~are_shared,
    )
    root[:count, are_shared] = (unit @ directions * np.sqrt(variances * (variances > by_chance))).T
    root[:, own] = -np.linalg.solve(information[np.ix_(own, own)], information[own] @ root.T).T
    return root


def by_curvature(parts: Sequence[RegressionErrors]) -> np.ndarray:
    """In place of the influences, where the values are independent."""
    return scipy.linalg.block_diag(*(np.linalg.cholesky(part.inverse).T for part in parts))


def no_surer_than_the_model(influences: np.ndarray, parts: Sequence[RegressionErrors]) -> np.ndarray:
    """The influences, stretched in each direction where they claim less error than independent values would have.

    A shape's score is so skewed that a record with no great value gives both too low a shape and too small a sandwich.
    """
    root = by_curvature(parts)
    whitened = scipy.linalg.solve_triangular(root, influences.T, trans="T").T
    return (whitened / np.linalg.norm(whitened, axis=0).clip(1e-3, 1)) @ root
