"""Max-stable processes: those of Hüsler–Reiss type, and the extremal-t with Schlather's as a special case."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtail.integration.wedge import polygon_mass, wedge
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.closed_pair import ClosedPair
from jaxtail.models.max_stable.extremal_functions import Functions, jittered_root, log_gaussian_function, variogram_root
from jaxtail.models.max_stable.stable_tail import ExtremalTTail, GeometricTail, SchlatherTail, StableTail, VariogramTail
from jaxtail.numerics import normal
from jaxtail.numerics.elementary import fast_log
from jaxtail.parameters import parameter, positive
from jaxtail.space.correlation import Correlation, correlation_of
from jaxtail.space.stationary import PowerVariogram
from jaxtail.space.storm_shape import StormShape

_TRIPLE_NODES = 16


def _sides(matrix: Array, triples: Array) -> Array:
    """(3, count): each triple's entry for the pair opposite each of its sites."""
    i, j, k = triples.T
    return jnp.stack([matrix[j, k], matrix[i, k], matrix[i, j]])


def _from_wedges(pairs: Array, distances: Array, cosines: Array, df: Array | None) -> Array:
    """A triple's coefficient is a sum of three bivariate probabilities, which Owen (1956) splits into wedges.

    The two limits at a site are the `distances` of the sides that meet there, and `cosines` is their correlation.
    """
    near, far = jnp.roll(distances, 1, axis=0), jnp.roll(distances, -1, axis=0)
    sines = jnp.sqrt(jnp.maximum(1 - cosines**2, 1e-24))
    along = jnp.stack([far - cosines * near, near - cosines * far]) / sines
    return pairs.sum(axis=0) / 2 - wedge(jnp.stack([near, far]), along, df, _TRIPLE_NODES).sum(axis=(0, 1))


class LogGaussian(MaxStable):
    """Spectral functions exp(G − var(G) / 2) for a Gaussian field G."""

    _has_storm_field = True

    def _storm_field(self, coords: Array | None) -> tuple[Array, Array | None]:
        return self.semivariogram(coords), None

    def pair_tail(self) -> StableTail:
        return VariogramTail()

    def semivariogram(self, coords: Array | None) -> Array:
        return self.correlation.semivariogram(coords)

    def loadings(self, coords: Array | None) -> Array:
        return variogram_root(self.semivariogram(coords))

    def extremal_functions(self, coords: Array | None) -> Functions:
        semivariogram = self.semivariogram(coords)
        loadings = self.loadings(coords)

        def draw(key: Array, site: Array) -> Array:
            field = normal.sample(key, (len(site), loadings.shape[1])) @ loadings.T
            return log_gaussian_function(field, site, semivariogram, site_axis=1)

        return draw

    def triple_coefficients(self, coords: Array | None, triples: Array) -> Array:
        h = _sides(jnp.sqrt(self.semivariogram(coords) / 2 + 1e-30), triples)
        near, far = jnp.roll(h, 1, axis=0), jnp.roll(h, -1, axis=0)
        return _from_wedges(2 * normal.cdf(h), h, (near**2 + far**2 - h**2) / (2 * near * far), None)


class BrownResnick(LogGaussian):
    """The Brown–Resnick process, a max-stable model whose dependence fades to nothing with distance.

    Attributes:
        correlation: The semivariogram, by default (h / range)^smooth.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.

    Examples:
        >>> import jaxtail
        >>> jaxtail.BrownResnick(correlation=jaxtail.PowerVariogram(range=40, smooth=0.7), inverted=True).name
        'inverted-brown-resnick'
    """

    name = "brown-resnick"
    title = "Brown–Resnick"

    correlation: Correlation = field(default=PowerVariogram(), kw_only=True)


class Smith(LogGaussian):
    """Smith's max-stable model, whose storms are shaped like a normal density.

    Attributes:
        correlation: The storms' covariance matrix, as `StormShape(cov11, cov12, cov22)`.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "smith"
    title = "Smith"
    _has_storm_field = False  # Three sites fix a storm, so real data are impossible.

    correlation: Correlation = field(default=StormShape(), kw_only=True)

    @property
    def _is_planar(self) -> bool:
        """Whether the Gaussian field is a random plane, as the shortcuts below need."""
        return isinstance(self.correlation, StormShape) and self.correlation.is_stationary

    def loadings(self, coords: Array | None) -> Array:
        return self.correlation.whitened(coords) if self._is_planar else super().loadings(coords)  # type: ignore[attr-defined]

    def stable_tail(self, weights: Array, coords: Array | None, draws: int = 0) -> Array:
        """Equation (18) of Kojadinovic, Shang and Yan: each term is the normal mass of a site's Voronoi cell."""
        if not self._is_planar:
            return super().stable_tail(weights, coords, *filter(None, [draws]))
        places, logs = self.loadings(coords), jnp.log(weights)

        def share(site: Array) -> Array:
            others, gaps = jnp.arange(len(places)) != site, places - places[site]
            lengths = jnp.sqrt(jnp.where(others, jnp.sum(gaps**2, axis=1), 1))
            return polygon_mass(gaps / lengths[:, None], lengths / 2 + (logs[site] - logs) / lengths, others)

        return weights @ lax.map(share, jnp.arange(len(places)))


class GeometricGaussian(LogGaussian):
    """The max-stable model whose storms are exp(G − σ² / 2), for a stationary Gaussian field G.

    This is equation (5) of Kojadinovic, Shang and Yan (2015).

    Attributes:
        sigma2: The variance σ² of G. With a larger one, dependence is weaker.
        correlation: How the Gaussian field's correlation falls with distance.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "geometric-gaussian"
    title = "Geometric Gaussian"

    sigma2: Any = parameter(8.0, positive(0.01, 1e4))

    def pair_tail(self) -> StableTail:
        return GeometricTail(self.sigma2)

    def law_of_pairs(self, coords: Array | None, pairs: Array) -> tuple[ClosedPair, Array]:
        # With σ² inside each pair's entry, a term has one derivative to take rather than two.
        semivariograms = self.sigma2 * (1 - self.correlation.of_pairs(coords, pairs))
        return BrownResnick(inverted=self.inverted).pair_law(), correlation_of(semivariograms)

    def semivariogram(self, coords: Array | None) -> Array:
        return self.sigma2 * (1 - self.correlation.matrix(coords))


class PoweredGaussian(MaxStable):
    """Spectral functions max(G, 0)^power for a standard Gaussian field G."""

    _has_storm_field = True

    def _storm_field(self, coords: Array | None) -> tuple[Array, Array | None]:
        return self.correlation.matrix(coords), self.power

    @property
    def power(self) -> Array:
        raise NotImplementedError

    def chi_squared(self, key: Array, count: int) -> Array:
        return jax.random.chisquare(key, self.power + 1, (count, 1))

    def extremal_functions(self, coords: Array | None) -> Functions:
        correlation = self.correlation.matrix(coords)
        root = jittered_root(correlation)

        def draw(key: Array, site: Array) -> Array:
            field_key, scale_key = jax.random.split(key)
            field, rho = normal.sample(field_key, (len(site), len(root))) @ root.T, correlation[site]
            residual = field - rho * jnp.take_along_axis(field, site[:, None], axis=1)
            ratio = rho + residual * lax.rsqrt(self.chi_squared(scale_key, len(site)))
            return jnp.where(ratio <= 0, -jnp.inf, self.power * fast_log(jnp.maximum(ratio, 1e-300))) + 0 * ratio

        return draw

    def triple_coefficients(self, coords: Array | None, triples: Array) -> Array:
        correlation = jnp.clip(self.correlation.matrix(coords), -1 + 1e-15, 1 - 1e-15)
        rho, df = _sides(correlation, triples), self.power + 1
        near, far = jnp.roll(rho, 1, axis=0), jnp.roll(rho, -1, axis=0)
        partial = (rho - near * far) / jnp.sqrt((1 - near**2) * (1 - far**2))
        pairs = _sides(self.pair_coefficients(correlation), triples)
        return _from_wedges(pairs, jnp.sqrt(df * (1 - rho) / (1 + rho)), partial, df)


class Schlather(PoweredGaussian):
    """Schlather's max-stable process: the extremal-t with df = 1. Even distant sites stay dependent.

    Attributes:
        correlation: How the Gaussian field's correlation falls with distance.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "schlather"
    title = "Schlather"

    @property
    def power(self) -> Array:
        return jnp.ones(())

    def chi_squared(self, key: Array, count: int) -> Array:
        return 2 * jax.random.exponential(key, (count, 1))

    def pair_tail(self) -> StableTail:
        return SchlatherTail()


class ExtremalT(PoweredGaussian):
    """The extremal-t process, which is the max-stable limit of the Student-t copula.

    Attributes:
        df: The degrees of freedom, any real number above 0. With more, dependence is weaker.
        correlation: How the Gaussian field's correlation falls with distance.
        inverted: Whether to swap the upper and lower tails, which makes the model asymptotically independent.
    """

    name = "extremal-t"
    title = "Extremal-t"

    df: Any = parameter(4.0, positive(0.1, 150))

    @property
    def power(self) -> Array:
        return self.df

    def pair_tail(self) -> StableTail:
        return ExtremalTTail(self.df)
