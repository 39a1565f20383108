"""The tail of storms' peaks above each of several thresholds, and the weighted mean of those tails.

A tail is three numbers at each site: the logs of the yearly rate of storms and of the scale, and the shape.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxtail.margins.extreme_values import bent_log_survival
from jaxtail.margins.pooled.pools import Pools
from jaxtail.margins.pooled.shrinkage import Shrunk, shrunk_estimates
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_likelihoods import ExcessLikelihoods
from jaxtail.margins.storms import RankedPeaks

# The GPD's bend at the highest threshold. It is about 1 / hazard there for daily rows, as a Weibull tail has it.
BEND = 0.18
# From the highest threshold down: each one's weight if it fits as well as those above it, and its fewest storms.
USUAL_WEIGHTS = np.array([0.1, 0.25, 0.35, 0.3])
FEWEST_STORMS = np.array([2, 4, 6, 8])
# A lower threshold starts to lose weight once its tail differs from those above by this χ², on 3 degrees of freedom.
_USUAL_MISFIT = 7.0
# Very many sites would show up differences as small as these, which move a level less than its own site's noise does.
_HARMLESS = np.array([0.02, 0.02, 0.01])
_SHAPES = (-2.0, 2.0)
_STEP = 1e-6


class StormSample(NamedTuple):
    """What the tails are fitted to."""

    peaks: RankedPeaks
    blocks: np.ndarray  # the block of time of each row
    years: np.ndarray  # (blocks, sites), as observed
    pools: list[Pools]
    guides: Callable[[np.ndarray], Mapping[str, np.ndarray]]  # given the thresholds: what the scales may follow


class StormTails(NamedTuple):
    thresholds: np.ndarray
    estimates: np.ndarray  # (sites, 3)
    errors: SiteErrors


class AveragedTails(NamedTuple):
    tails: StormTails
    weights: np.ndarray  # of the thresholds
    leading: Shrunk  # the fit above the one with most weight
    converged: np.ndarray  # (sites,)


def _thresholds_for(peaks: RankedPeaks, counts: np.ndarray) -> np.ndarray:
    return (peaks.at_rank(counts - 1) + peaks.at_rank(counts)) / 2


def _tails_above(sample: StormSample, counts: np.ndarray, bend: float, top: np.ndarray) -> tuple[StormTails, Shrunk]:
    """Fit each site's largest so many peaks, and say what that implies above the `top` thresholds."""
    thresholds = _thresholds_for(sample.peaks, counts)
    is_used = np.arange(counts.max()) < counts[:, None]
    excesses = np.where(is_used, sample.peaks.heights[:, : counts.max()] - thresholds[:, None], 0)
    units = excesses.sum(axis=1) / counts
    blocks = sample.blocks[sample.peaks.rows[:, : counts.max()]]
    likelihoods = ExcessLikelihoods(excesses / units[:, None], 1.0 * is_used, blocks, len(sample.years), bend)
    guides = {name: np.log(sizes / units) for name, sizes in sample.guides(thresholds).items()}
    shrunk = shrunk_estimates(likelihoods, sample.pools, guides, _SHAPES)
    estimates = np.column_stack([np.log(counts / sample.years.sum(axis=0)), shrunk.estimates])
    errors = shrunk.errors.after_log_rates(likelihoods.by_block(np.ones(1)), sample.years)
    rise = ((top - thresholds) / units)[:, None]

    def at_top(point: np.ndarray) -> np.ndarray:
        scale, shape = likelihoods.scale_and_shape(point[:, 1:])
        hazard = -bent_log_survival(rise, scale, shape, bend)
        fading = 1 + bend * hazard
        log_scale = np.log(scale * units[:, None]) + shape * np.log(fading) / bend
        return np.hstack([point[:, :1] - hazard, log_scale, shape / fading])

    found = at_top(estimates)
    slopes = np.stack([at_top(estimates + _STEP * axis) - found for axis in np.eye(3)], axis=1) / _STEP
    return StormTails(top, found, errors.mapped(lambda part: np.einsum("ksi,sij->ksj", part, slopes))), shrunk


def _mean_of(several: list[StormTails], weights: np.ndarray) -> StormTails:
    weights = weights / weights.sum()
    estimates = np.tensordot(weights, [tails.estimates for tails in several], 1)
    return StormTails(several[0].thresholds, estimates, SiteErrors.averaged([x.errors for x in several], weights))


def _misfit(lower: StormTails, higher: StormTails, shares: np.ndarray) -> float:
    """Hausman's χ² for the difference of two tails, as a mean over the sites with these `shares`."""
    difference = shares @ (lower.estimates - higher.estimates)
    errors = SiteErrors.averaged([lower.errors, higher.errors], np.array([1, -1]))
    by_block = shares @ errors.by_block
    own = (shares[:, None] * errors.own).reshape(-1, 3)
    covariance = by_block.T @ by_block + own.T @ own + np.diag(_HARMLESS**2)
    return float(difference @ np.linalg.solve(covariance, difference))


def averaged_tails(sample: StormSample, counts: np.ndarray) -> AveragedTails:
    """`counts` is (thresholds, sites): the number of storms above each threshold, from the highest down."""
    top = _thresholds_for(sample.peaks, counts[0])
    bends = 1 / (1 / BEND - np.log(counts.sum(axis=1) / counts[0].sum()))
    found = [_tails_above(sample, own, bend, top) for own, bend in zip(counts, bends.tolist(), strict=True)]
    several = [tails for tails, _ in found]
    weights = USUAL_WEIGHTS.copy()
    for number in range(1, len(weights)):
        higher = _mean_of(several[:number], weights[:number])
        misfit = _misfit(several[number], higher, counts[0] / counts[0].sum())
        # If the tail has not begun at one threshold, it has not at those below.
        weights[number:] *= np.exp(-max(misfit - _USUAL_MISFIT, 0) / 2)
    weights /= weights.sum()
    mean = _mean_of(several, weights)
    # What the thresholds disagree on is doubt about the tail's form, which resampling does not show.
    disagreements = np.sqrt(weights)[:, None, None] * ([tails.estimates for tails in several] - mean.estimates)
    errors = SiteErrors(mean.errors.by_block, np.concatenate([mean.errors.shared, disagreements]), mean.errors.own)
    converged = weights @ [shrunk.converged for _, shrunk in found] > 0.5
    return AveragedTails(mean._replace(errors=errors), weights, found[weights.argmax()][1], converged)
