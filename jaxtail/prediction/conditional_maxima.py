"""A max-stable field at new sites, given its values at others (Dombry, Éyi-Minko and Ribatet 2013).

The field is the largest of many storms. A Gibbs sampler finds the storms that reach the observed values, kriging
carries those to the new sites, and the storms that stay under all the observed values are added. The sampler keeps each
storm's values where it reaches none, so that it needs no multivariate probabilities (Neal 2000, algorithm 8).
"""

from typing import Any

import numpy as np
from scipy import special

_CHAINS, _WARM_UP, _THINNING, _CANDIDATES, _SHAPES, _JITTER = 100, 120, 4, 4, 4000, 1e-8


class _StormField:
    """On a latent scale: the log of a storm, or with `df` its df-th root. The first `count` sites are observed."""

    def __init__(self, matrix: np.ndarray, df: float | None, count: int, rng: np.random.Generator) -> None:
        """`matrix` is the semivariogram, or with `df` the correlation."""
        self.matrix, self.df, self.count, self.rng = matrix, df, count, rng
        # A constant added to a log-Gaussian field changes nothing, and gives the first site a variance.
        covariance = matrix if df else 1 + matrix[0] + matrix[0, :, None] - matrix
        self.root = np.linalg.cholesky(covariance + _JITTER * covariance.max() * np.eye(len(matrix)))
        self.whiten = np.linalg.inv(self.root[:count, :count])
        # The intensity at the observed sites is a function of yᵀ `precision` y / 2 − `pull` y.
        self.precision, self.pull = self.whiten.T @ self.whiten, np.zeros(count)
        if not df:
            self.precision -= np.outer(sums := self.precision.sum(axis=1), sums) / sums.sum()
            self.pull = -self.precision @ matrix[0, :count] - (np.arange(count) == 0)

    def latent(self, frechet: np.ndarray) -> np.ndarray:
        return frechet ** (1 / self.df) if self.df else np.log(frechet)

    def frechet(self, latent: np.ndarray) -> np.ndarray:
        return np.maximum(latent, 1e-300) ** self.df if self.df else np.exp(latent)

    def log_intensity(self, level: float) -> float:
        return np.log(self.df) - (self.df + 1) * np.log(level) if self.df else -level

    def shapes(self, number: int, sites: int) -> np.ndarray:
        return self.rng.standard_normal((number, sites)) @ self.root[:sites, :sites].T

    def through(self, site: int, levels: Any, shapes: np.ndarray) -> np.ndarray:
        """Storms that have these levels at the site."""
        row, own = self.matrix[site, : shapes.shape[1]], shapes[:, site, None]
        if not self.df:
            return levels + shapes - own - row
        return levels * (row + (shapes - row * own) / np.sqrt(self.rng.chisquare(self.df + 1, own.shape)))

    def at_site(self, storms: np.ndarray, site: int, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Given their other values: the log odds of their reaching the level there, and values under it."""
        steepness, uniforms = self.precision[site, site], self.rng.random(len(storms))
        shift = (self.pull[site] - storms @ self.precision[site]) / steepness
        mean, deviation = storms[:, site] + shift, steepness**-0.5
        if not self.df:
            below = special.log_ndtr(z := (level - mean) / deviation)
            density, draws = -(z**2 + np.log(2 * np.pi)) / 2, special.ndtri_exp(below + np.log(uniforms))
        else:
            df, square = self.df + self.count - 1, np.sum(storms @ self.precision * storms, axis=1)
            deviation = deviation * np.sqrt(np.maximum(square - steepness * shift**2, 1e-12) / df)
            share = special.stdtr(df, z := (level - mean) / deviation).clip(1e-200)
            density = -(df + 1) / 2 * np.log1p(z**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2
            below, draws = np.log(share), special.stdtrit(df, share * uniforms)
        return density - below - np.log(deviation), np.minimum(mean + deviation * draws, level)

    def extended(self, storms: np.ndarray) -> np.ndarray:
        """At the new sites."""
        count = self.count
        noise = self.rng.standard_normal((len(storms), len(self.root) - count)) @ self.root[count:, count:].T
        first = 0 if self.df else storms[:, :1] - self.matrix[0]
        whitened = (storms if self.df else storms - first[:, :count]) @ self.whiten.T  # type: ignore[index]
        if self.df:
            noise *= np.sqrt(np.sum(whitened**2, axis=1) / self.rng.chisquare(self.df + count, len(storms)))[:, None]
        return whitened @ self.root[count:, :count].T + noise + (0 if self.df else first[:, count:])  # type: ignore[index]


class _Chains:
    """Each has a place for a storm at every site, and knows which storm reaches each."""

    def __init__(self, law: _StormField, levels: np.ndarray, chains: int) -> None:
        self.law, self.levels, count = law, levels, len(levels)
        self.storms, self.owners = np.tile(levels, (chains, count, 1)), np.zeros((chains, count), int)

    def in_use(self, without: Any = ()) -> np.ndarray:
        used = np.zeros(self.owners.shape, bool)
        np.put_along_axis(used, np.delete(self.owners, without, axis=1), True, axis=1)
        return used

    def sweep(self) -> None:
        law, levels, (chains, count) = self.law, self.levels, self.owners.shape
        every = np.arange(chains)
        for site in range(count if count > 1 else 0):
            used, odds = self.in_use(site), np.full((chains, count + _CANDIDATES), -np.inf)
            fresh = law.through(site, levels[site], law.shapes(chains * _CANDIDATES, count)).reshape(chains, -1, count)
            # A storm that reaches this site alone is one of the candidates.
            is_alone = ~used[every, self.owners[:, site]]
            fresh[is_alone, 0] = self.storms[every, self.owners[:, site]][is_alone]
            fits = np.delete(fresh <= levels, site, axis=2).all(axis=2)
            odds[:, count:][fits] = law.log_intensity(levels[site]) - np.log(_CANDIDATES)
            odds[:, :count][used], self.storms[..., site][used] = law.at_site(self.storms[used], site, levels[site])
            choice = (odds + law.rng.gumbel(size=odds.shape)).argmax(axis=1)
            is_new = choice >= count
            self.owners[:, site] = slot = np.where(is_new, used.argmin(axis=1), choice)
            self.storms[every[is_new], slot[is_new]] = fresh[is_new, choice[is_new] - count]
            self.storms[every, slot, site] = levels[site]

    def highest(self) -> np.ndarray:
        """(chains, new sites), of the storms that reach an observed value."""
        sizes = (used := self.in_use()).sum(axis=1)
        return np.maximum.reduceat(self.law.extended(self.storms[used]), np.cumsum(sizes) - sizes)


def _add_lesser_storms(law: _StormField, fields: np.ndarray) -> None:
    """Site by site, from the highest down. A storm that would have been met at an earlier site is passed over."""
    shapes, count = law.shapes(_SHAPES, len(law.root)).astype(np.float32), law.count
    for site in range(count, len(law.root)):
        rows, waits = np.arange(len(fields)), np.zeros(len(fields))
        while len(rows):
            waits = waits + law.rng.standard_exponential(len(rows))
            is_higher = law.latent(1 / waits) > fields[rows, site]
            rows, waits = rows[is_higher], waits[is_higher]
            storms = law.through(
                site, law.latent(1 / waits)[:, None], shapes[law.rng.integers(_SHAPES, size=len(rows))]
            )
            is_new = (storms[:, :site] < fields[rows, :site]).all(axis=1)
            fields[rows[is_new]] = np.maximum(fields[rows[is_new]], storms[is_new])
            rows, waits = rows[~is_new], waits[~is_new]


def conditional_maxima(
    rng: np.random.Generator, matrix: np.ndarray, df: float | None, u: np.ndarray, draws: int
) -> np.ndarray:
    """(draws, new sites) on the uniform scale. `matrix` has the observed sites first, and `u` their values."""
    law, found = _StormField(matrix, df, len(u), rng), []
    chains = _Chains(law, levels := law.latent(-1 / np.log(u)), min(_CHAINS, draws))
    for turn in range(-(-draws // _CHAINS)):
        for _ in range(_THINNING if turn else _WARM_UP):
            chains.sweep()
        found.append(chains.highest())
    fields = np.hstack([np.tile(levels, (draws, 1)), np.vstack(found)[:draws]])
    _add_lesser_storms(law, fields)
    return np.exp(-1 / law.frechet(fields[:, len(u) :])).clip(1e-16, 1 - 1e-16)
