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
