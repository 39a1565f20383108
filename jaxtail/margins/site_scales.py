"""Each site's distribution in the data's own units, as a fit stores it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

BODY_PROBABILITIES = np.linspace(0, 1, 101)
_LOG_ODDS = np.linspace(-8, 32, 4001)
# Under this GPD or GEV shape the Fisher information is infinite, and the usual theory of errors fails.
LEAST_REGULAR_SHAPE = -0.5


@dataclass(frozen=True)
class SiteScale:
    """A site's distribution: empirical quantiles up to a threshold, and a GPD above it.

    Attributes:
        body: The quantiles of the values at or below the level, at `BODY_PROBABILITIES`.
        level: The threshold, in the data's units.
        rate: The share of values above it.
        scale: The GPD's scale, or None with too few excesses to fit.
        shape: Its shape, likewise.
    """

    body: tuple[float, ...]
    level: float
    rate: float
    scale: float | None
    shape: float | None


@dataclass(frozen=True)
class ReturnLevel:
    """A return level, in the data's units.

    Attributes:
        period: The return period, in blocks.
        level: The level that is exceeded once in that period.
        lower: The lower end of its 95% interval.
        upper: The upper end.
        irregular: Whether the site's shape is under −0.5, where the interval is unreliable. It is None in a fit that
            was saved without it.
    """

    period: float
    level: float
    lower: float
    upper: float
    irregular: bool | None = None


@dataclass(frozen=True)
class GevScale:
    """A site's GEV distribution. Where the likelihood has no maximum, the parameters are None.

    Attributes:
        location: The location, in the data's units.
        scale: The scale, likewise.
        shape: The shape. A positive one is a heavy tail.
        return_levels: Some return levels, with periods in blocks. They are there for GEV margins only.
    """

    location: float | None = None
    scale: float | None = None
    shape: float | None = None
    return_levels: tuple[ReturnLevel, ...] = ()


AnyScale = SiteScale | GevScale


def _scipy_order(site: GevScale) -> np.ndarray:
    return np.array([site.shape, site.location, site.scale], float) * [-1, 1, 1]


def upper_end(site: AnyScale) -> float:
    if site.scale is None or site.shape is None or site.shape >= 0:
        return np.inf
    return (site.location or 0 if isinstance(site, GevScale) else site.level) - site.scale / site.shape


def survival_of(site: AnyScale, values: np.ndarray) -> np.ndarray:
    """P(X > value); NaN above the threshold of a site that has no fitted tail."""
    from scipy.stats import genextreme, genpareto

    if isinstance(site, GevScale):
        return genextreme.sf(values, *_scipy_order(site))
    body = 1 - (1 - site.rate) * np.interp(values, site.body, BODY_PROBABILITIES, left=0)
    tail = np.full_like(body, np.nan)
    if site.scale is not None and site.shape is not None:
        tail = site.rate * genpareto.sf(values, site.shape, site.level, site.scale)
    return np.where(values > site.level, tail, body)


def level_of(site: AnyScale, survival: np.ndarray) -> np.ndarray:
    """The inverse of `survival_of`."""
    from scipy.stats import genextreme, genpareto

    if isinstance(site, GevScale):
        return genextreme.isf(np.maximum(survival, 1e-16), *_scipy_order(site))
    body = np.interp((1 - survival) / (1 - site.rate), BODY_PROBABILITIES, site.body)
    tail = np.full_like(body, np.nan)
    if site.scale is not None and site.shape is not None:
        tail = genpareto.isf(np.maximum(survival, 1e-16) / site.rate, site.shape, site.level, site.scale)
    return np.where(survival >= site.rate, body, tail)


def interpolated_levels(scales: Sequence[AnyScale], distances: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Draws u (draws, new sites) in the data's units, given `distances` (new sites, sites).

    A new site's quantile function is the mean of the observed ones, weighted by inverse squared distance.
    """
    table = np.stack([level_of(site, 1 / (1 + np.exp(_LOG_ODDS))) for site in scales])
    weights = np.maximum(distances, 1e-100) ** -2.0
    curves = weights / weights.sum(axis=1, keepdims=True) @ table
    log_odds = np.log(u) - np.log1p(-u)
    return np.column_stack([np.interp(at, _LOG_ODDS, curve) for at, curve in zip(log_odds.T, curves, strict=True)])
