"""Huser and Wadsworth's process with a scale and a field that both persist (Dell'Oro and Gaetan 2024)."""

from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial import hermite_e, polynomial

from jaxtail.models.mixtures.huser_wadsworth import ExponentialSum
from jaxtail.models.persistent_field import PersistentField, nearest_valid
from jaxtail.numerics import draws, special
from jaxtail.numerics.arrays import field_dtype, namespace, tabled
from jaxtail.temporal.base import LAGS, Anomalies, TimeModel

# The anomalies over which excesses are correlated: the field is fitted at the middle one, and δ to the outer two.
_LOW, _MIDDLE, _HIGH = 1.0, 1.6, 2.2
_DELTAS = np.linspace(0, 0.8, 41)
_RHOS = np.linspace(-0.2, 1, 241)
_SHIFTS_OF_MEMORY = np.linspace(-1, 1, 21)
# Pairs are taken in groups, from the least correlated up. A group's mean correlation has this variance, times the rows.
_GROUPS = 4
_VARIANCE_BY_ROWS = 1.5
# Where the record cannot tell, δ stays near 0, and the artanh of the scale's memory near that of the sites'.
_SPREAD_OF_DELTA = 0.5
_SPREAD_OF_MEMORY = 0.4
_MOST_YEARLY = 0.3
_NODES = np.linspace(-7.5, 7.5, 151)
_TERMS = 48
_STEPS_PER_ROOT = 256
_ROOTS_OF_SUMS = np.arange(7 * _STEPS_PER_ROOT) / _STEPS_PER_ROOT


def _to_anomalies(delta: Any, scale: Any, field: Any) -> Any:
    """The normal score of δR + (1 − δ)W, from those of R and W, which may be overwritten."""
    xp = namespace(delta, scale, field)
    margin = ExponentialSum(xp.clip(xp.asarray(delta, float), 1e-6, 1 - 1e-6))
    table = -special.ndtri_exp(xp.minimum(margin.log_survival(_ROOTS_OF_SUMS**2), -1e-6)).astype(field_dtype(xp))
    delta = xp.asarray(delta, field_dtype(xp))
    sums = delta * special.normal_to_exponential(scale) + (1 - delta) * special.normal_to_exponential(field)
    return tabled(table[None], 0, xp.sqrt(sums) * _STEPS_PER_ROOT)


@cache
def _hermite_weights() -> np.ndarray:
    """(terms, nodes): they give a function's coefficients in the orthonormal Hermite polynomials."""
    norms = np.sqrt(np.cumprod(np.r_[1.0, 1:_TERMS]))
    density = np.exp(-(_NODES**2) / 2)
    return (hermite_e.hermevander(_NODES, _TERMS - 1) / norms).T * density / density.sum()


@cache
def _mehler_terms(delta: float, level: float) -> np.ndarray:
    """Two excesses have the correlation Σ terms[j, k] a^j b^k, if the scores of their R have a, and of their W, b."""
    excesses = (_to_anomalies(delta, _NODES[:, None].copy(), _NODES.copy()) - level).clip(0)
    squares = (_hermite_weights() @ excesses @ _hermite_weights().T) ** 2
    squares[0, 0] = 0
    return squares / squares.sum()


def _of_excesses(delta: float, level: float, of_scale: float) -> np.ndarray:
    """The correlation of two excesses, when that of the field is each of `_RHOS`."""
    curve = polynomial.polyval(_RHOS, polynomial.polyval(of_scale, _mehler_terms(delta, level)))
    return np.maximum.accumulate(curve)


def _misfit(record: Anomalies, delta: float, scale_memory: float, lag: int) -> float:
    """A sum of squares: by how much the record's mean correlations at the low and the high level are missed.

    The field is chosen to give each of those at the low level, as far as it can without a negative correlation.
    """
    seen = [record.excess_correlations(level)[lag] for level in (_LOW, _HIGH)]
    curves = [_of_excesses(delta, level, scale_memory**lag)[_RHOS >= 0] for level in (_LOW, _HIGH)]
    is_pair = ~np.eye(len(seen[0]), dtype=bool) | (lag > 0)
    misses = np.array([np.interp(seen[0], curves[0], x) - own for x, own in zip(curves, seen, strict=True)])[:, is_pair]
    groups = np.array_split(np.argsort(seen[0][is_pair]), _GROUPS)
    squares = [np.sum(misses[:, group].mean(axis=1) ** 2) for group in groups if len(group)]
    return float(np.sum(squares) * record.values[..., 0].size / _GROUPS / _VARIANCE_BY_ROWS)


def field_beside(record: Anomalies, delta: float = 0.0, scale_memory: float = 0.0) -> PersistentField:
    """The field that, beside such a scale, gives the record's correlations of excesses between all sites and lags."""
    of_excesses = record.excess_correlations(_MIDDLE)
    curves = [_of_excesses(delta, _MIDDLE, scale_memory**lag) for lag in range(LAGS + 1)]
    correlations = np.array([np.interp(seen, curve, _RHOS) for seen, curve in zip(of_excesses, curves, strict=True)])
    yearly = np.interp(record.yearly_correlation(_LOW), _of_excesses(delta, _LOW, 0), _RHOS).clip(0, _MOST_YEARLY)
    return PersistentField(nearest_valid((correlations - yearly) / (1 - yearly)), float(yearly))


class LastingScale(TimeModel):
    """X(s, t) = δR(t) + (1 − δ)W(s, t). R and W are Gaussian autoregressions on unit exponential margins.

    One row has the law of `hw`, so the sites are asymptotically dependent if δ > 1/2.

    Attributes:
        delta: δ.
        scale_memory: The correlation of R's normal score from one row to the next.
        field: The normal scores of W.
    """

    name = "hw"
    title = "Huser–Wadsworth, with a scale and a field that persist"
    usual_weight = 0.4

    delta: Any
    scale_memory: Any
    field: PersistentField

    @classmethod
    def fitted(cls, record: Anomalies) -> Self:
        """δ is matched to how the sites' dependence changes with the level, and R's memory likewise at a lag."""
        misfits = np.array([_misfit(record, delta, 1, 0) for delta in _DELTAS])
        delta = float(_DELTAS[np.argmin(misfits + (_DELTAS / _SPREAD_OF_DELTA) ** 2)])
        of_sites = record.excess_correlations(_MIDDLE)[1].diagonal().mean()
        usual = np.interp(of_sites, _of_excesses(0.0, _MIDDLE, 0), _RHOS).clip(0, 0.999)
        memories = np.tanh(np.arctanh(usual) + _SHIFTS_OF_MEMORY).clip(0)
        misfits = np.sum([[_misfit(record, delta, each, lag + 1) for each in memories] for lag in range(LAGS)], axis=0)
        memory = float(memories[np.argmin(misfits + (_SHIFTS_OF_MEMORY / _SPREAD_OF_MEMORY) ** 2)])
        return cls(delta, memory, field_beside(record, delta, memory))

    @property
    def params(self) -> dict[str, float]:
        numbers = self.delta, self.scale_memory, self.field.memory, self.field.yearly
        return dict(zip(("delta", "scale_memory", "memory", "yearly"), map(float, numbers), strict=True))

    def sample(self, key: draws.Key, years: int, rows: int) -> Any:
        scale_key, field_key = draws.split(key)
        lagged = namespace(self).asarray([1.0, self.scale_memory]).reshape(2, 1, 1)
        scale = PersistentField(lagged).sample(scale_key, years, rows)
        return _to_anomalies(self.delta, scale, self.field.sample(field_key, years, rows))
