"""The laws that the classifier learns from: a prior over families on both sides of the divide.

Only ranks matter, so each law gives values on whatever scale is quickest. One that is asymptotically dependent also
gives draws of its spectral functions, from which the limit of each pair's χ follows.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from jaxtail.models.max_stable.extremal_functions import log_gaussian_function, sample_max_stable
from jaxtail.numerics.special import normal_to_exponential

SPECTRAL_DRAWS = 1200


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


class Sample(NamedTuple):
    values: np.ndarray  # (rows, sites)
    spectral: np.ndarray | None = None  # (draws, sites), each with the mean 1. None is asymptotic independence.


class Space:
    """Some sites, the way in which a field's dependence falls between them, and any memory from row to row."""

    def __init__(self, rng, rows, coords, memory):
        self.rng = rng
        self.rows = rows
        self.sites = len(coords)
        self.memory = memory
        self.places = coords.copy()
        if rng.random() < 0.3:
            self.places = self.places @ (np.eye(2) + 0.35 * rng.standard_normal((2, 2)))
        if rng.random() < 0.25:  # Hills and river basins set sites apart in ways that no map shows.
            self.places = np.column_stack([self.places, rng.uniform(0, 0.4) * rng.standard_normal((self.sites, 2))])
        distances = cdist(self.places, self.places)
        self.typical = np.median(distances[distances > 0])
        self.distances = distances / self.typical

    def semivariogram(self):
        rng = self.rng
        smooth = 1.0 if rng.random() < 0.15 else rng.uniform(0.4, 1.95)
        at_typical = np.exp(rng.normal(-0.15, 0.9)) if rng.random() < 0.92 else log_uniform(rng, 0.003, 20)
        nugget = rng.uniform(0, 0.4) * min(at_typical, 1) * (rng.random() < 0.3)
        if rng.random() < 0.06:  # Every pair is alike.
            smooth = 0.0
        return (at_typical * self.distances**smooth + nugget) * (self.distances > 0)

    def correlation(self):
        semivariogram = self.semivariogram()
        return np.exp(-semivariogram) if self.rng.random() < 0.8 else 1 / (1 + semivariogram)

    def normals(self, columns, memory):
        noise = self.rng.standard_normal((self.rows, columns), np.float32)
        if not memory:
            return noise
        noise[0] /= np.sqrt(1 - memory**2)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0).astype(np.float32)

    def field(self, correlation):
        return self.normals(self.sites, self.memory) @ root_of(correlation).T

    def exponential(self):
        """(rows, 1): one value that the sites share, which may last less long than the field or longer."""
        memory = self.memory ** log_uniform(self.rng, 0.4, 3)
        return -special.log_ndtr(self.normals(1, memory).astype(float))

    def weights(self):
        """(sources, sites): how much each of some sources of storms reaches each site. A site's weights add up to 1."""
        rng = self.rng
        count = round(log_uniform(rng, 3, 40))
        if rng.random() < 0.25:
            weights = rng.gamma(log_uniform(rng, 0.3, 3), size=(count, self.sites))
        else:
            jitter = 0.5 * self.typical * rng.standard_normal((count, self.places.shape[1]))
            centres = self.places[rng.integers(self.sites, size=count)] + jitter
            scaled = cdist(centres, self.places) / self.typical / log_uniform(rng, 0.25, 1.5)
            weights = np.exp(-(scaled ** rng.uniform(1, 2)))
        weights += 1e-12
        weights /= weights.sum(axis=0)
        own = rng.uniform(0.02, 0.5) * (rng.random() < 0.4)
        return np.vstack([(1 - own) * weights, own * np.eye(self.sites)]) if own else weights


def root_of(covariance):
    return np.linalg.cholesky(covariance + 1e-7 * np.eye(len(covariance))).astype(np.float32)


# Extremal functions: given a site for each row, the logs of spectral functions that equal 1 there.


def log_gaussian_functions(semivariogram):
    root = root_of(semivariogram[0] + semivariogram[0, :, None] - semivariogram)
    semivariogram = semivariogram.astype(np.float32)

    def functions(rng, site):
        field = rng.standard_normal((len(site), len(root)), np.float32) @ root.T
        return log_gaussian_function(field, site, semivariogram, site_axis=1)

    return functions


def given_site(rng, correlation, site, value):
    """A Gaussian field with this value at each row's site."""
    field = rng.standard_normal((len(site), len(correlation)), np.float32) @ root_of(correlation).T
    return field + correlation[site].astype(np.float32) * (value - field[np.arange(len(site)), site])[:, None]


def powered_functions(correlation, power):
    def functions(rng, site):
        own = np.sqrt(rng.chisquare(power + 1, len(site))).astype(np.float32)
        return np.float32(power) * np.log(np.maximum(given_site(rng, correlation, site, own) / own[:, None], 1e-30))

    return functions


def tilted_functions(correlation, power):
    """Those of exp(power × W), where W is a Gaussian field on exponential margins."""

    def functions(rng, site):
        own = rng.exponential(size=len(site)) / (1 - power)
        field = given_site(rng, correlation, site, -special.ndtri_exp(-own))
        return power * (-special.log_ndtr(-field) - own[:, None])

    return functions


def spectral_of(space, *factors):
    site = np.arange(SPECTRAL_DRAWS) % space.sites
    shares = special.softmax(sum(functions(space.rng, site) for functions in factors), axis=1)
    return shares / shares.mean(axis=0)


def spectral_of_sources(space, weights):
    sizes = weights.sum(axis=1)
    picks = np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(SPECTRAL_DRAWS) + 0.5) / SPECTRAL_DRAWS)
    shares = weights[picks] / sizes[picks, None]
    return shares / np.maximum(shares.mean(axis=0), 1e-9)


def log_frechet(space, functions):
    return sample_max_stable(space.rng, functions, space.rows, space.sites)


def exponential_of(log_frechet_values):
    return -np.log(-np.expm1(-np.exp(-log_frechet_values.astype(float))))


# Each family takes a space, and whether to be asymptotically dependent.


def gaussian(space, is_dependent):
    correlation = space.correlation()
    if space.rng.random() < 0.05 + 0.6 / space.sites**2:  # Some variables are high when others are low.
        signs = np.r_[1, -1, space.rng.choice([-1, 1], space.sites - 2)]
        correlation = correlation * np.outer(signs, signs)
    return Sample(space.field(correlation))


def delta_of(rng, is_dependent):
    return 0.5 + 0.45 * rng.beta(1.3, 1.8) if is_dependent else 0.5 * rng.beta(1.8, 1.3)


def huser_wadsworth(space, is_dependent):
    delta = delta_of(space.rng, is_dependent)
    correlation = space.correlation()
    values = delta * space.exponential() + (1 - delta) * normal_to_exponential(space.field(correlation))
    return Sample(values, spectral_of(space, tilted_functions(correlation, 1 / delta - 1)) if is_dependent else None)


def local_scales(space, is_dependent):
    delta = delta_of(space.rng, is_dependent)
    correlation = space.correlation()
    of_scales = log_gaussian_functions(log_uniform(space.rng, 0.2, 8) * (1 - correlation))
    scales = exponential_of(log_frechet(space, of_scales))
    values = delta * scales + (1 - delta) * normal_to_exponential(space.field(correlation))
    if not is_dependent:
        return Sample(values)
    return Sample(values, spectral_of(space, of_scales, tilted_functions(correlation, 1 / delta - 1)))


def inverse_gamma(shape, exponential):
    """Increasing in the exponential. It is tabulated, since the gamma's quantile is slow."""
    knots = np.linspace(-16, 3.2, 80)
    return np.exp(-np.interp(np.log(exponential), knots, np.log(special.gammaincinv(shape, np.exp(-np.exp(knots))))))


def student(space, is_dependent):
    df = np.clip(np.exp(space.rng.normal(np.log(4.5), 0.65)), 1, 25)
    correlation = space.correlation()
    values = np.sqrt(inverse_gamma(df / 2, space.exponential())) * space.field(correlation)
    return Sample(values, spectral_of(space, powered_functions(correlation, df)))


def scale_mixture(space, is_dependent):
    rng = space.rng
    correlation = space.correlation()
    field = space.field(correlation)
    e = space.exponential()
    kind = rng.random()
    if is_dependent:
        # The slash copula, or a scale with a generalised Pareto law.
        index = log_uniform(rng, 1, 6 if kind < 0.7 else 4)
        scale = np.exp(e / index) if kind < 0.7 else np.expm1(e / index)
        return Sample(scale * field, spectral_of(space, powered_functions(correlation, index)))
    if kind < 0.55:  # Model 2 of Huser, Opitz and Thibaud. With a small β it is very like the other class.
        beta = log_uniform(rng, 0.4, 4)
        scale = (1 + beta * e / log_uniform(rng, 0.5, 3)) ** (1 / beta)
    elif kind < 0.85:  # A Weibull scale. With the shape 2 this is the Laplace field.
        scale = e ** (1 / log_uniform(rng, 0.8, 6))
    elif kind < 0.93:  # Their Model 1, with a bounded scale.
        scale = -np.expm1(-rng.uniform(0.05, 1) * e)
    else:  # Calm rows and stormy ones.
        scale = np.where(e > rng.uniform(0.5, 2.5), rng.uniform(1.2, 2.5), 1)
    return Sample(scale * field)


def max_stable(space, is_dependent):
    """Or, on the other side, its inversion."""
    rng = space.rng
    kind = rng.random()
    if kind < 0.65:
        if kind < 0.45:
            functions = log_gaussian_functions(space.semivariogram() * log_uniform(rng, 1, 3))
        else:
            functions = powered_functions(space.correlation(), log_uniform(rng, 1, 8))
        values = log_frechet(space, functions)
        spectral = spectral_of(space, functions)
    else:  # Max-linear.
        weights = space.weights()
        values = np.zeros((space.sites, space.rows), np.float32)
        for source in weights.astype(np.float32):
            np.maximum(values, source[:, None] / (rng.standard_exponential(space.rows, np.float32) + 1e-12), out=values)
        values = np.log(values.T)
        spectral = spectral_of_sources(space, weights)
    return Sample(values, spectral) if is_dependent else Sample(-values)


def max_mixture(space, is_dependent):
    """The larger of two fields on Fréchet margins, of which one at most is asymptotically dependent."""
    rng = space.rng

    def fading(is_gaussian):
        if is_gaussian:
            return -np.log(-special.log_ndtr(space.field(space.correlation()).astype(float)))
        return -np.log(exponential_of(max_stable(space, True).values))

    weight = rng.uniform(0.25, 0.9)
    second = np.log(1 - weight) + fading(rng.random() < 0.6)
    if not is_dependent:
        return Sample(np.maximum(np.log(weight) + fading(True), second))
    first = max_stable(space, True)
    return Sample(np.maximum(np.log(weight) + first.values, second), thinned(rng, first.spectral, weight))


def thinned(rng, spectral, share):
    """The spectral functions when only this share of the extremes are of those storms, and the rest are lone."""
    draws, sites = spectral.shape
    lone = round((1 - share) * draws / sites) * sites
    kept = spectral[rng.permutation(draws)[lone:]]
    kept = kept / np.maximum(kept.mean(axis=0), 1e-9) if len(kept) else kept
    return np.vstack([kept, sites * np.eye(sites)[np.arange(lone) % sites]])


def factors(space, is_dependent):
    """Sums of shocks that several sites share. The weight of the shocks' tail decides the class."""
    rng = space.rng
    if rng.random() < 0.5:  # One shock, added to a Gaussian field.
        correlation = space.correlation()
        spread = log_uniform(rng, 0.5, 2.2)
        shock = space.exponential()
        if is_dependent:
            functions = log_gaussian_functions(spread**2 * (1 - correlation))
            return Sample(shock + spread * space.field(correlation), spectral_of(space, functions))
        return Sample(shock ** (1 / rng.uniform(1.6, 4)) + spread / 2 * space.field(correlation))
    weights = space.weights()
    shocks = normal_to_exponential(space.normals(len(weights), space.memory))
    if is_dependent:
        index = rng.uniform(1, 3.5)
        powers = weights**index
        return Sample(np.exp(shocks / index) @ weights, spectral_of_sources(space, powers / powers.sum(axis=0)))
    return Sample(shocks ** (1 / rng.uniform(1.3, 3)) @ weights)


# The law of each of the classifier's families, and its share of the prior within its class.
LAWS = {
    ("hw", True): (huser_wadsworth, 0.18),
    ("student", True): (student, 0.21),
    ("scale mixture", True): (scale_mixture, 0.1),
    ("max-stable", True): (max_stable, 0.21),
    ("hw-local", True): (local_scales, 0.08),
    ("max-mixture", True): (max_mixture, 0.11),
    ("shared shocks", True): (factors, 0.11),
    ("hw", False): (huser_wadsworth, 0.16),
    ("gaussian", False): (gaussian, 0.13),
    ("scale mixture", False): (scale_mixture, 0.28),
    ("inverted max-stable", False): (max_stable, 0.17),
    ("hw-local", False): (local_scales, 0.06),
    ("max-mixture", False): (max_mixture, 0.06),
    ("shared shocks", False): (factors, 0.14),
}
