"""The correlation that gives each pair its χ: a spatial one, and each pair's own departure from that.

Pairs are compared by their strength, which is the inverse hyperbolic tangent of the correlation that a Gaussian pair
with the same χ would have.
"""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import least_squares
from scipy.spatial.distance import squareform

from jaxtail.errors import InputError
from jaxtail.estimation.by_events.pair_curves import NODES, chi_curve
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.working_scale import WorkingScale, starting_point
from jaxtail.runtime.cache import executable_for
from jaxtail.space.correlation import Correlation
from jaxtail.space.distance import typical_distance
from jaxtail.space.per_pair import PerPair, places_for

# On the working scale. It only settles parameters that the pairs say nothing of.
_RIDGE = 0.005
_LEAST_VARIANCE, _PROJECTIONS = 1e-4, 40


def _pairs(field: Correlation, places: Array, x: Array) -> tuple[Array, Array, Array]:
    """The pairs' correlations on the scale of `NODES`, their slopes in x, and the parameters."""
    scale = WorkingScale.of(field, typical_distance(places))

    def at(x: Array) -> tuple[Array, tuple[Array, Array]]:
        values = scale.inverse(x)[0]
        rho = field.from_vector(values).between(places, places)[np.triu_indices(len(places), 1)]
        return (arcs := jnp.arctanh(jnp.clip(rho, -0.9999, 0.9999))), (arcs, values)

    slopes, (arcs, values) = jax.jacfwd(at, has_aux=True)(x)
    return arcs, slopes, values


def nearest_valid(rho: np.ndarray) -> np.ndarray:
    """The pairs of the nearest correlation matrix, by alternating directions. Strong pairs are moved least."""
    target = squareform(rho) + np.eye(len(squareform(rho)))
    if np.linalg.eigvalsh(target)[0] >= _LEAST_VARIANCE:
        return rho
    weights = squareform((1.02 - rho**2) ** -2)
    stiffness, near, owed = 2 * np.median(squareform(weights)), target, np.zeros_like(target)
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(near - owed)
        valid = (vectors * np.maximum(values, _LEAST_VARIANCE)) @ vectors.T
        near = (weights * target + stiffness * (valid + owed)) / (weights + stiffness)
        np.fill_diagonal(near, 1)
        owed += valid - near
    return squareform(valid / np.sqrt(np.outer(np.diag(valid), np.diag(valid))), checks=False)


class CorrelationFit:
    """`resampled` holds the χ of the pairs in each resample, whose scatter is the noise that shrinking removes."""

    def __init__(self, record: Record, template: Any, fixed: Collection[str], resampled: np.ndarray) -> None:
        self.is_per_pair = "field" in template._parts() and template._own_places() is not None
        self.field = jax.tree.map(np.float64, template.field if self.is_per_pair else template)
        self.rates, self.places = record.rates, places_for(record.coords, len(record.u.T))
        self._gaussian, seen = chi_curve(0.0, 0.0, self.rates), record.seen.astype(np.float32)
        chi = squareform(record.chi, checks=False)
        self.shares = squareform(seen.T @ seen, checks=False) * np.isfinite(chi)
        if not self.shares.any():
            raise InputError("No two sites have a value in the same extreme row.")
        self.shares /= self.shares.max()
        self.strengths = np.interp(np.nan_to_num(chi), self._gaussian, NODES)
        self.resampled = np.interp(np.where(np.isnan(resampled), np.nan_to_num(chi), resampled), self._gaussian, NODES)

        self.free = np.array([name not in fixed for name in self.field.entries])
        self._start, *self._box = starting_point(self.field, self.places, self.free)
        self._program = executable_for(_pairs, self.field, self.places, self._start)
        self._x = self._start
        self._spatial(self.strengths, NODES)
        # Noise that moves the spatial model too is not the pairs' own.
        basis = np.linalg.qr(np.sqrt(self.shares)[:, None] * self._at(self._x)[1][:, self.free])[0]
        errors = np.sqrt(self.shares) * (self.resampled - self.resampled.mean(axis=0))
        self.noise = np.sum((errors - errors @ basis @ basis.T) ** 2) / (len(errors) * np.sum(self.shares > 0))
        self._first = self._x
        self._by_curve: dict[bytes, tuple[Correlation, np.ndarray]] = {}

    def _at(self, x: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(part) for part in self._program(self.field, self.places, x)]

    def _spatial(self, strengths: np.ndarray, curve: np.ndarray) -> tuple[Correlation, np.ndarray]:
        """By least squares, where `curve` gives the strength at each of `NODES`. Also gives the fitted strengths."""
        x, root, free, last = getattr(self, "_first", self._start).copy(), np.sqrt(self.shares), self.free, {}

        def residuals(moved: np.ndarray) -> np.ndarray:
            x[free] = moved
            last["arcs"], last["slopes"], _ = self._at(x)
            return np.r_[root * (np.interp(last["arcs"], NODES, curve) - strengths), _RIDGE * (x - self._start)[free]]

        def slopes(moved: np.ndarray) -> np.ndarray:
            steepness = root * np.interp(last["arcs"], NODES, np.gradient(curve, NODES))
            return np.vstack([steepness[:, None] * last["slopes"][:, free], _RIDGE * np.eye(len(moved))])

        if free.any():
            lower, upper = self._box[0][free] + 1e-9, self._box[1][free] - 1e-9
            start = x[free].clip(lower + 1e-3, upper - 1e-3)
            x[free] = least_squares(residuals, start, slopes, (lower, upper), ftol=1e-3, max_nfev=60).x
        self._x, (arcs, _, values) = x, self._at(x)
        found = {
            name: float(value) for name, value, moves in zip(self.field.entries, values, free, strict=True) if moves
        }
        return self.field.replace(**found), np.interp(arcs, NODES, curve)

    def _of_record(self, curve: np.ndarray) -> tuple[Correlation, np.ndarray]:
        """`_spatial` for the record's own strengths, which every resample at that point of a grid needs too."""
        if (key := curve.tobytes()) not in self._by_curve:
            self._by_curve[key] = self._spatial(self.strengths, curve)
        return self._by_curve[key]

    def kept_shares(self, departures: np.ndarray) -> np.ndarray:
        """The share of each pair's departure that is real, by empirical Bayes."""
        real = max(np.sum(self.shares * departures**2) - self.noise * np.sum(self.shares > 0), 0) / self.shares.sum()
        return real * self.shares / (real * self.shares + self.noise + 1e-12)

    def strength_curve(self, chi: np.ndarray) -> np.ndarray:
        """Return the strength at each of `NODES`, for a model that has this χ at each."""
        return np.interp(chi, self._gaussian, NODES) + 1e-6 * NODES

    def correlation(self, chi: np.ndarray, strengths: np.ndarray) -> tuple[Correlation, float]:
        """Return the correlation that gives those strengths, and the mean share of the pairs' departures that it keeps.

        `chi` is the model's χ at each of `NODES`.
        """
        curve = self.strength_curve(chi)
        field, fitted = self._of_record(curve) if strengths is self.strengths else self._spatial(strengths, curve)
        if not self.is_per_pair:
            return field, 0.0
        # A resample holds the record's noise and its own, so it is shrunk only as far as the record is.
        moved = np.average(strengths - self.strengths, weights=self.shares)
        own = fitted if strengths is self.strengths else self._of_record(curve)[1] + moved
        kept = self.kept_shares(self.strengths + moved - own)
        rho = nearest_valid(np.tanh(np.interp(fitted + kept * (strengths - fitted), curve, NODES)))
        return PerPair(self.places, field, rho.astype(np.float32)), float(kept.mean())
