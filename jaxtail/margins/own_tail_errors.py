"""The errors of each site's own GPD or GEV. The values come in units of the scale, from the threshold or location."""

import numpy as np

from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_likelihoods import ExcessLikelihoods, maxima_likelihoods


def errors_of_gpds(standard: np.ndarray, shapes: np.ndarray, blocks: TimeBlocks) -> SiteErrors | None:
    """Of the log rate, the log scale and the shape. None if no site has a tail."""
    has_tail = np.sum(standard > 0, axis=0) > 0
    if not has_tail.any():
        return None
    standard = standard[:, has_tail].T
    rows = np.argsort(~(standard > 0), axis=1, kind="stable")[:, : np.sum(standard > 0, axis=1).max()]
    excesses = np.nan_to_num(np.take_along_axis(standard, rows, axis=1)).clip(0)
    likelihoods = ExcessLikelihoods(excesses, 1.0 * (excesses > 0), blocks.of_rows[rows], blocks.size, bend=0.0)
    errors = likelihoods.errors(likelihoods.linearised(np.tile(shapes[has_tail, None], 2)))
    of_log_scale = errors.mapped(lambda part: part @ np.array([[1, 0], [-1, 1]]))
    seen = np.array([np.bincount(blocks.of_rows, ~np.isnan(own), blocks.size) for own in standard]).T
    return of_log_scale.after_log_rates(likelihoods.by_block(np.ones(1)), seen).among(has_tail)


def errors_of_gevs(standard: np.ndarray, shapes: np.ndarray, blocks: TimeBlocks) -> SiteErrors | None:
    """Of the location, the log scale and the shape. None if no site has a tail."""
    has_tail = ~np.isnan(shapes)
    if not has_tail.any():
        return None
    uncensored = np.zeros((1, has_tail.sum()))
    likelihoods = maxima_likelihoods(standard[:, has_tail], uncensored, uncensored, blocks)
    return likelihoods.errors(likelihoods.linearised(shapes[has_tail, None] * [0, 0, 1])).among(has_tail)
