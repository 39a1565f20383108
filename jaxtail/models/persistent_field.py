"""A Gaussian field that persists: a vector autoregression, with a shift that lasts for each whole year."""

from typing import Any

import numpy as np

from jaxtail.numerics import draws
from jaxtail.numerics.arrays import field_dtype, namespace, scan
from jaxtail.numerics.trees import Pytree

_REPAIRS = 8
_LEAST_EIGENVALUE = 1e-4


def _stacked(correlations: Any) -> Any:
    """The correlation matrix of one row and those before it, with the latest first."""
    lags = range(len(correlations))
    blocks = [[correlations[j - i] if j >= i else correlations[i - j].T for j in lags] for i in lags]
    return namespace(correlations).block(blocks)


def nearest_valid(correlations: np.ndarray) -> np.ndarray:
    """Lagged correlations near to these that a stationary series can have, found by alternating projections."""
    lags, sites, _ = correlations.shape
    for _ in range(_REPAIRS):
        values, vectors = np.linalg.eigh(_stacked(correlations))
        blocks = ((vectors * values.clip(0)) @ vectors.T).reshape(lags, sites, lags, sites)
        correlations = np.array([blocks.diagonal(lag, 0, 2).mean(axis=-1) for lag in range(lags)])
    correlations[0] += np.eye(sites) * max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(_stacked(correlations))[0], 0)
    deviations = np.sqrt(correlations[0].diagonal())
    return (correlations / np.outer(deviations, deviations)).astype("f4")


class PersistentField(Pytree):
    """Standard normal values at each site and row.

    Attributes:
        correlations: (lags + 1, sites, sites): entry [k, i, j] is that of site i with site j as it was k rows before.
            It need not be symmetric, so it can hold a storm's drift or a river's travel time.
        yearly: The share of the variance that all the sites and rows of a year have in common: wet and dry years.
    """

    correlations: Any
    yearly: Any = 0.0

    @property
    def memory(self) -> Any:
        """The sites' mean correlation from one row to the next, within a year."""
        return self.correlations[1].diagonal().mean()

    def sample(self, key: draws.Key, years: int, rows: int) -> Any:
        """(years, rows, sites), with the years independent."""
        xp = namespace(self, key)
        kind = field_dtype(xp)
        start_key, noise_key, year_key = draws.split(key, 3)
        sites = self.correlations.shape[1]
        joint = _stacked(xp.asarray(self.correlations, float))
        past = joint[sites:, sites:]
        regression = xp.linalg.solve(past, joint[sites:, :sites])
        root = xp.linalg.cholesky(joint[:sites, :sites] - joint[:sites, sites:] @ regression).astype(kind)
        regression = regression.astype(kind)

        def advance(before: Any, noise: Any) -> tuple[Any, Any]:
            row = before @ regression + noise
            return xp.concatenate([row, before[:, :-sites]], axis=1), row

        start = draws.standard_normal(start_key, (years, len(past))) @ xp.linalg.cholesky(past).astype(kind).T
        noise = draws.standard_normal(noise_key, (rows * years, sites)) @ root.T
        within = scan(advance, start, noise.reshape(rows, years, sites)).swapaxes(0, 1)
        shifts = draws.standard_normal(year_key, (years, 1, 1))
        yearly = xp.asarray(self.yearly, kind)
        return xp.sqrt(1 - yearly) * within + xp.sqrt(yearly) * shifts
