"""The distributions of many places at many times, as arrays that broadcast."""

from typing import NamedTuple

import numpy as np
import scipy

# Of the values under a threshold: the shares at which their quantiles are kept. Most lie near the top.
BODY_SHARES = 1 - np.linspace(1, 0, 41) ** 1.7
_LEAST_SURVIVAL = 1e-300


def _hazard(z: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """log(1 + shape · z) / shape, which is infinite beyond an end."""
    shape = np.where(np.abs(shape) < 1e-12, 1e-12, shape)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(shape * z, -1)) / shape


def _stretched(hazard: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = np.where(np.abs(shape) < 1e-12, 1e-12, shape)
    return np.expm1(np.minimum(shape * hazard, 600)) / shape


class Body(NamedTuple):
    """The values under the thresholds, in a form that moves with them."""

    quantiles: np.ndarray  # (months or 1, places, BODY_SHARES) of `standard` values
    floor: float  # the lowest possible value, or NaN

    def standard(self, values: np.ndarray, laws: "Laws") -> np.ndarray:
        """0 at the threshold, and −1 at any floor."""
        return (values - laws.location) / self._unit(laws)

    def _unit(self, laws: "Laws") -> np.ndarray:
        return laws.scale if np.isnan(self.floor) else np.maximum(laws.location - self.floor, 1e-9 * laws.scale)

    def _tables(self, laws: "Laws") -> tuple[np.ndarray, np.ndarray]:
        count, places = self.quantiles.shape[:2]
        return self.quantiles.reshape(count * places, -1), laws.months[:, None] % count * places + np.arange(places)

    def level(self, share: np.ndarray, laws: "Laws") -> np.ndarray:
        (tables, own), place = self._tables(laws), np.interp(share, BODY_SHARES, np.arange(len(BODY_SHARES)))
        cell = np.minimum(place.astype(int), len(BODY_SHARES) - 2)
        low = tables[own, cell]
        return laws.location + self._unit(laws) * (low + (place - cell) * (tables[own, cell + 1] - low))

    def share(self, values: np.ndarray, laws: "Laws") -> np.ndarray:
        """Of the body that is at or under each value."""
        tables, own = self._tables(laws)
        standard, own = np.broadcast_arrays(self.standard(values, laws), own)
        cell = np.zeros(own.shape, int)
        for step in 32, 16, 8, 4, 2, 1:
            further = np.minimum(cell + step, len(BODY_SHARES) - 2)
            cell = np.where(tables[own, further] <= standard + 1e-9, further, cell)
        low, high = tables[own, cell], tables[own, cell + 1]
        within = np.clip((standard - low) / np.maximum(high - low, 1e-12), 0, 1)
        return BODY_SHARES[cell] + within * np.diff(BODY_SHARES)[cell]


class Laws(NamedTuple):
    """(..., times, places). With a `rate` they are GPD tails above their locations, and otherwise GEVs."""

    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    rate: np.ndarray | None
    body: Body | None
    months: np.ndarray  # (times,), from 0

    @classmethod
    def of(cls, predictors: dict[str, np.ndarray], body: Body | None, months: np.ndarray, least: float) -> "Laws":
        """A straight formula can take a scale under 0, where it is held just above. A threshold is at `least` that."""
        scale = predictors["scale"] if "scale" in predictors else np.exp(predictors["log_scale"].clip(-300, 300))
        scale = np.maximum(scale, 1e-9 * np.abs(scale).max())
        if "location" in predictors:
            return cls(predictors["location"], scale, predictors["shape"], None, None, months)
        threshold = np.maximum(predictors.get("threshold", np.full_like(scale, least)), least)
        return cls(threshold, scale, predictors["shape"], scipy.special.expit(predictors["rate"]), body, months)

    def at_times(self, index: np.ndarray) -> "Laws":
        parts = (None if part is None else part[..., index, :] for part in self[:4])
        return Laws(*parts, self.body, self.months[index])  # type: ignore[call-arg, arg-type]

    @property
    def upper_end(self) -> np.ndarray:
        return np.where(self.shape < 0, self.location - self.scale / np.minimum(self.shape, -1e-300), np.inf)

    def survival(self, values: np.ndarray) -> np.ndarray:
        z = (values - self.location) / self.scale
        if self.rate is None or self.body is None:
            return -np.expm1(-np.exp(np.minimum(-_hazard(z, self.shape), 600)))
        tail = self.rate * np.exp(-_hazard(np.maximum(z, 0), self.shape))
        return np.where(z <= 0, 1 - (1 - self.rate) * self.body.share(values, self), tail) if (z <= 0).any() else tail

    def level(self, survival: np.ndarray) -> np.ndarray:
        survival = np.clip(survival, _LEAST_SURVIVAL, 1 - 1e-16)
        if self.rate is None or self.body is None:
            return self.location + self.scale * _stretched(-np.log(-np.log1p(-survival)), self.shape)
        tail = self.location + self.scale * _stretched(np.log(self.rate / survival).clip(0), self.shape)
        return np.where(survival < self.rate, tail, self.body.level((1 - survival) / (1 - self.rate), self))

    def yearly_level(self, weights: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
        """(places,): what is passed `rate` times a year, in a year that has `weights` rows at each of the times."""
        levels = self.level(np.broadcast_to(rate / weights.sum(), self.scale.shape))
        low, high = levels.min(axis=0), levels.max(axis=0)
        for _ in range(44 * bool((high > low).any())):
            is_low = weights @ self.survival(middle := (low + high) / 2) > rate
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return (low + high) / 2
