"""Each site's distribution in the data's own units, as a fit stores it."""

from dataclasses import dataclass

import numpy as np

BODY_PROBABILITIES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class SiteScale:
    """Empirical quantiles up to `level`, and a GPD for the share `rate` of values above it.

    `body` has the quantiles of the values at or below the level, at `BODY_PROBABILITIES`. With too few
    excesses to fit, `scale` and `shape` are None.
    """

    body: tuple[float, ...]
    level: float
    rate: float
    scale: float | None
    shape: float | None


@dataclass(frozen=True)
class ReturnLevel:
    """The level exceeded once in `period`, with its 95% interval."""

    period: float
    level: float
    lower: float
    upper: float


@dataclass(frozen=True)
class GevScale:
    """A site's GEV distribution. Where the likelihood has no maximum, the parameters are None.

    `return_levels`, with periods in blocks, are there for GEV margins only.
    """

    location: float | None = None
    scale: float | None = None
    shape: float | None = None
    return_levels: tuple[ReturnLevel, ...] = ()
