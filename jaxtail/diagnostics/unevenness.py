"""Where dependence is stronger or weaker than distance explains."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist, squareform

from jaxtail.estimation.by_events.record import Record, pair_chi
from jaxtail.space.sites import Sites

_NEIGHBOURS, _RESAMPLES, _CLEAR, _MOST_FITTED = 6, 30, 3.0, 20_000


@dataclass(frozen=True, eq=False)
class Unevenness:
    """Each pair's χ, less that of a powered exponential curve in distance, with a floor.

    Attributes:
        sites: The sites.
        by_site: The mean over each site's pairs with its six nearest neighbours.
        links: The pairs of neighbours that are over three standard errors from the curve, furthest first. Each is two
            sites' numbers and their departure.
        scatter: The root mean square over all the pairs.
        noise: What sampling error alone would give for that.
    """

    sites: Sites
    by_site: np.ndarray
    links: tuple[tuple[int, int, float], ...]
    scatter: float
    noise: float


def unevenness(record: Record, sites: Sites) -> Unevenness:
    distances, chi = pdist(sites.coords), squareform(record.chi, checks=False)
    known = np.flatnonzero(np.isfinite(chi))
    scaled = distances / np.median(distances)
    fitted = np.sort(np.random.default_rng(0).permutation(known)[:_MOST_FITTED])

    def departures(chi: np.ndarray) -> np.ndarray:
        def gaps(x: np.ndarray, pairs: np.ndarray | slice = fitted) -> np.ndarray:
            return chi[pairs] - x[0] - x[1] * np.exp(-((scaled[pairs] / np.exp(x[2])) ** x[3]))

        limits = (0, 0, -6, 0.1), (1, 1, 6, 2)
        return gaps(least_squares(gaps, [0.05, 0.8, 0, 0.7], bounds=limits, ftol=1e-4).x, slice(None))

    resampled = (pair_chi(record.exceedances(weights), record.rates) for weights in record.block_weights[:_RESAMPLES])
    errors = np.std([departures(np.nan_to_num(squareform(each, checks=False))) for each in resampled], axis=0, ddof=1)
    by_pair = departures(chi)
    gaps, nearest = squareform(by_pair), np.argsort(squareform(distances), axis=1)[:, 1 : _NEIGHBOURS + 1]
    pairs, spread = {(min(i, j), max(i, j)) for i, row in enumerate(nearest.tolist()) for j in row}, squareform(errors)
    links = [(i, j, float(gaps[i, j])) for i, j in sorted(pairs) if abs(gaps[i, j]) > _CLEAR * spread[i, j]]
    by_site = np.ma.masked_invalid(np.take_along_axis(gaps, nearest, axis=1)).mean(axis=1).filled(np.nan)
    scatter, noise = (float(np.sqrt(np.mean(part[known] ** 2))) for part in (by_pair, errors))
    return Unevenness(sites, by_site, tuple(sorted(links, key=lambda link: -abs(link[2]))), scatter, noise)
