"""Each site's distribution in the data's own units, as a fit stores it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxtail.margins.marginals import Body, GevMarginals, GpdMarginals, Marginals
from jaxtail.numerics.arrays import namespace

BODY_PROBABILITIES = np.linspace(0, 1, 101)
# The name under which a record that is one number or one array is stored.
WHOLE_RECORD = "_value"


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


@dataclass(frozen=True)
class OwnScale:
    """What a margin of your own estimated at one site. Its entries can also be read as attributes, or unpacked.

    Attributes:
        params: The estimates by name, as numbers or lists of them. None marks one that could not be found.
    """

    params: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("params", ()):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: str | int) -> Any:
        value = self.params[key if isinstance(key, str) else list(self.params)[key]]
        # JSON has neither arrays nor NaN.
        return np.array(value, float)[()] if value is None or isinstance(value, list) else value

    def __iter__(self) -> Iterator[Any]:
        return (self[name] for name in self.params)


AnyScale = SiteScale | GevScale | OwnScale


def fields_of(scales: Sequence[Any], *names: str) -> dict[str, np.ndarray]:
    """Some fields of the sites' records, as arrays with a leading axis of sites and NaN for None."""
    return {name: np.array([getattr(scale, name) for scale in scales], float) for name in names}


def tails_over_bodies(
    threshold: Any, scale: Any, shape: Any, rate: Any, body: Any, shares: np.ndarray = BODY_PROBABILITIES
) -> GpdMarginals:
    """The distributions of some sites, from the fields of their `SiteScale` records."""
    xp = namespace(threshold, body)
    width = threshold - body[:, 0]
    unit = xp.where(width > 0, width, 1.0)
    quantiles = (body - threshold[:, None]) / unit[:, None]
    return GpdMarginals(threshold, scale, shape, rate, Body(shares, quantiles, np.arange(len(body)), unit))


def _marginal_of(site: AnyScale) -> Marginals:
    if isinstance(site, GevScale):
        return GevMarginals(**fields_of([site], "location", "scale", "shape"))
    if not isinstance(site, SiteScale):
        raise NotImplementedError("A margin that stores records of its own must define survival and level too.")
    fields = fields_of([site], "level", "scale", "shape", "rate", "body")
    return tails_over_bodies(fields.pop("level"), **fields)


def survival_of(site: AnyScale, values: Any) -> np.ndarray:
    """P(X > value) at one site. It is NaN above the threshold of a site that has no fitted tail."""
    return _marginal_of(site).survival(namespace(values).asarray(values, float)[..., None])[..., 0]


def level_of(site: AnyScale, survival: Any) -> np.ndarray:
    """The inverse of `survival_of`."""
    return _marginal_of(site).level(namespace(survival).asarray(survival, float)[..., None])[..., 0]
