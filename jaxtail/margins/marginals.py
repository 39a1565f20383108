"""The distributions of some places at some times, as arrays that broadcast to (times, places).

A fitted margin gives them for a frame. They run under NumPy if every array is NumPy's, and otherwise under JAX.
"""

import dataclasses
from typing import Any, Self

import numpy as np

from jaxtail.margins.extreme_values import (
    excess_at,
    gev_level,
    gev_log_density,
    gev_log_survival,
    gpd_log_density,
    gpd_log_survival,
    log_complement,
)
from jaxtail.numerics.arrays import namespace, tabled
from jaxtail.numerics.trees import Pytree

# A simulated chance that has rounded to 0 or to 1 was within this of it.
_ROUNDING = 1e-16
_BISECTIONS = 44
# A value this near to a tabled one counts as reaching it, so that rounding does not split a tie.
_TIE = 1e-9
# The log odds against exceeding, at which the levels of new places are tabled.
TABLED_LOG_ODDS = np.linspace(-8, 32, 4001)


def _strictly_inside(survival: Any) -> Any:
    xp = namespace(survival)
    return xp.where(survival <= 0, _ROUNDING, xp.minimum(survival, 1 - _ROUNDING))


class Marginals(Pytree):
    """The base of them all. A place with no fitted tail gives NaN wherever the tail is needed."""

    def log_survival(self, x: Any) -> Any:
        """Return log P(X > x)."""
        raise NotImplementedError

    def log_pdf(self, x: Any) -> Any:
        """Return the log density at x."""
        raise NotImplementedError

    def inverse_log_survival(self, log_survival: Any) -> Any:
        """Return the x at which log P(X > x) has this value. At −inf it is the upper end point."""
        raise NotImplementedError

    def at_times(self, index: np.ndarray) -> Self:
        """Keep only these of the times, in this order. Distributions that never change serve for any times."""
        return self

    def survival(self, x: Any) -> Any:
        """Return P(X > x)."""
        log_survival = self.log_survival(x)
        return namespace(log_survival).exp(log_survival)

    def level(self, survival: Any) -> Any:
        """Return the level that is passed with this chance. It is finite even if the chance has rounded to 0 or 1."""
        return self.inverse_log_survival(namespace(survival).log(_strictly_inside(survival)))

    def yearly_level(self, rows: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve Σ_t rows_t · P(X_t > level) = rate at each place, in NumPy.

        Args:
            rows: (times,), the number of rows that a year has at each time.
            rate: (places,), how often in a year the level is to be passed.

        Returns:
            The levels, (places,), and the chance of passing them at each time, (times, places).
        """
        mean_chance = rate / rows.sum()
        levels = np.asarray(self.level(mean_chance[None]))
        low = levels.min(axis=0)
        high = levels.max(axis=0)
        if not (high > low).any():
            # Nothing changes through the year, so the chances are exact even at a tie or with no fitted tail.
            return low, np.broadcast_to(mean_chance, (len(rows), len(low)))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_low = rows @ self.survival(middle) > rate
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        level = (low + high) / 2
        return level, np.asarray(self.survival(level))


def _rows_of(parameter: Any, index: np.ndarray) -> Any:
    """Some times of a parameter. One with a single axis belongs to the places alone."""
    return parameter[index] if np.ndim(parameter) == 2 else parameter


def _located(table: Any, rows: Any, x: Any) -> tuple[Any, Any, Any]:
    """The inverse of `tabled`, for rows that rise: each value's column, how far it is to the next, and the gap."""
    xp = namespace(table, rows, x)
    x, rows = xp.broadcast_arrays(x, rows)
    last = table.shape[1] - 2
    column = xp.zeros(x.shape, int)
    for power in reversed(range(last.bit_length())):
        further = xp.minimum(column + 2**power, last)
        column = xp.where(table[rows, further] <= x + _TIE, further, column)
    low = table[rows, column]
    high = table[rows, column + 1]
    gap = xp.maximum(high - low, 1e-12)
    return column, xp.where(high <= x + _TIE, 1.0, xp.clip((x - low) / gap, 0, 1)), gap


class GevMarginals(Marginals):
    """GEV distributions."""

    location: Any
    scale: Any
    shape: Any

    def log_survival(self, x: Any) -> Any:
        return gev_log_survival(x, self.location, self.scale, self.shape)

    def log_pdf(self, x: Any) -> Any:
        return gev_log_density(x, self.location, self.scale, self.shape)

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return gev_level(log_complement(log_survival), self.location, self.scale, self.shape)

    def level(self, survival: Any) -> Any:
        # Going by way of the log survival would take twice as long.
        log_cdf = namespace(survival).log1p(-_strictly_inside(survival))
        return gev_level(log_cdf, self.location, self.scale, self.shape)

    def at_times(self, index: np.ndarray) -> Self:
        return type(self)(*(_rows_of(part, index) for part in (self.location, self.scale, self.shape)))

    @property
    def threshold(self) -> np.ndarray:
        """There is none."""
        return np.full(np.shape(self.location), np.nan)

    def given_extreme(self, x: np.ndarray) -> np.ndarray:
        """The chance of passing each extreme value, given that there is one. Every maximum counts as extreme."""
        return self.survival(x)


class Body(Pytree):
    """The distribution of the values at or under a threshold, as tabled quantiles of (x − threshold) / unit.

    Attributes:
        shares: The rising shares of the body, from 0 to 1, at which the quantiles are tabled.
        quantiles: (tables, shares).
        tables: Which table each time and place uses.
        unit: Each one's unit.
    """

    shares: Any
    quantiles: Any
    tables: Any
    unit: Any

    def excess(self, share: Any) -> Any:
        """The quantile function, as a (negative) excess over the threshold."""
        xp = namespace(self, share)
        position = xp.interp(share, self.shares, np.arange(len(self.shares), dtype=float))
        return self.unit * tabled(xp.asarray(self.quantiles), self.tables, position)

    def share_and_density(self, excess: Any) -> tuple[Any, Any]:
        """The distribution function, and its slope."""
        xp = namespace(self, excess)
        quantiles = xp.asarray(self.quantiles)
        shares = xp.asarray(self.shares)
        standard = excess / self.unit
        column, within, gap = _located(quantiles, self.tables, standard)
        step = xp.diff(shares)[column]
        is_inside = standard + _TIE >= quantiles[self.tables, 0]
        return shares[column] + within * step, xp.where(is_inside, step / (gap * self.unit), 0.0)


class GpdMarginals(Marginals):
    """A threshold, which is `location`, is passed with the chance `rate`. A GPD lies above it and a `body` under it."""

    location: Any
    scale: Any
    shape: Any
    rate: Any
    body: Body

    @property
    def threshold(self) -> Any:
        return self.location

    @np.errstate(divide="ignore")
    def log_survival(self, x: Any) -> Any:
        xp = namespace(self, x)
        excess = x - self.location
        tail = xp.log(self.rate) + gpd_log_survival(excess, self.scale, self.shape)
        is_body = excess <= 0
        if xp is np and not is_body.any():
            return tail
        share, _ = self.body.share_and_density(xp.where(is_body, excess, 0.0))
        return xp.where(is_body, xp.log1p(-(1 - self.rate) * share), tail)

    @np.errstate(divide="ignore")
    def log_pdf(self, x: Any) -> Any:
        xp = namespace(self, x)
        excess = x - self.location
        tail = xp.log(self.rate) + gpd_log_density(excess, self.scale, self.shape)
        is_body = excess <= 0
        _, density = self.body.share_and_density(xp.where(is_body, excess, 0.0))
        return xp.where(is_body, xp.log1p(-self.rate) + xp.log(density), xp.where(xp.isnan(self.scale), np.nan, tail))

    @np.errstate(divide="ignore", invalid="ignore")
    def inverse_log_survival(self, log_survival: Any) -> Any:
        xp = namespace(self, log_survival)
        reduced = xp.log(self.rate) - log_survival
        tail = excess_at(xp.maximum(reduced, 0), self.scale, self.shape)
        body = self.body.excess(-xp.expm1(log_survival) / (1 - self.rate))
        return self.location + xp.where(reduced <= 0, body, tail)

    def at_times(self, index: np.ndarray) -> Self:
        tables = _rows_of(self.body.tables, index)
        body = dataclasses.replace(self.body, tables=tables, unit=_rows_of(self.body.unit, index))
        parameters = {name: _rows_of(getattr(self, name), index) for name in ("location", "scale", "shape", "rate")}
        return type(self)(body=body, **parameters)

    def given_extreme(self, x: np.ndarray) -> np.ndarray:
        """The chance of passing each value over the threshold, given that the threshold is passed. NaN under it."""
        excess = np.where(x > self.location, x - self.location, np.nan)
        return np.exp(gpd_log_survival(excess, self.scale, self.shape))


class TabledMarginals(Marginals):
    """Distributions that are known by their `levels`, (places, log odds), at each of `TABLED_LOG_ODDS`."""

    levels: Any

    def _log_odds(self, x: Any) -> tuple[Any, Any]:
        """The log odds against exceeding x, and their slope in x."""
        levels = namespace(self, x).asarray(self.levels)
        # In units of the central levels' spread, so that what counts as a tie does not depend on the data's units.
        unit = levels[:, len(TABLED_LOG_ODDS) // 2] - levels[:, 0]
        column, within, gap = _located(levels / unit[:, None], np.arange(len(levels)), x / unit)
        step = TABLED_LOG_ODDS[1] - TABLED_LOG_ODDS[0]
        return TABLED_LOG_ODDS[0] + step * (column + within), step / (gap * unit)

    def log_survival(self, x: Any) -> Any:
        return -namespace(self, x).logaddexp(0, self._log_odds(x)[0])

    def log_pdf(self, x: Any) -> Any:
        xp = namespace(self, x)
        log_odds, slope = self._log_odds(x)
        is_outside = (x < self.levels[:, 0]) | (x > self.levels[:, -1])
        return xp.where(is_outside, -np.inf, xp.log(slope) + log_odds - 2 * xp.logaddexp(0, log_odds))

    def inverse_log_survival(self, log_survival: Any) -> Any:
        xp = namespace(self, log_survival)
        log_odds = xp.log(xp.expm1(xp.clip(-log_survival, *np.logaddexp(0, TABLED_LOG_ODDS[[0, -1]]))))
        position = (log_odds - TABLED_LOG_ODDS[0]) / (TABLED_LOG_ODDS[1] - TABLED_LOG_ODDS[0])
        return tabled(xp.asarray(self.levels), np.arange(len(self.levels)), position)
