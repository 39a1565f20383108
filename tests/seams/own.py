"""Members that a user might write. Each goes through its seam's conformance test beside the built-in ones."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

import jaxtail as jt


class Weibull(jt.ScaleMixture):
    """Its parameter has the name of one of the correlation's."""

    smooth: float = jt.parameter(1.5, jt.positive(0.2, 20))

    def scale(self, e):
        return e ** (1 / self.smooth)

    def tail(self):
        return jt.Tail(weibull=self.smooth)


class VaryingRange(jt.Correlation):
    """Paciorek and Schervish's (2006) exponential correlation, whose log range is linear in the coordinates."""

    range: float = jt.parameter(0.5, jt.positive(1e-3, 1e3, length_power=1))
    slopes: jnp.ndarray = jt.parameter([0.0, 0.0], jt.bounded(-5, 5))

    def between(self, first, second):
        a, b = (self.range**2 * jnp.exp(2 * places[:, :2] @ self.slopes) for places in (first, second))
        mean, squared = (a[:, None] + b) / 2, jnp.sum((first[:, None] - second) ** 2, axis=-1)
        scaled = jnp.sqrt(jnp.where(squared > 0, squared, 1) / mean)
        return jnp.where(squared > 0, jnp.sqrt(a[:, None] * b) / mean * jnp.exp(-scaled), 1.0)


class Warped(jt.PoweredExponential):
    """Written against the first release, which had `matrix` and no `between`."""

    def matrix(self, coords):
        return super().matrix(coords**3)


class Gumbel(jt.Margin):
    name, is_estimated = "gumbel", False

    def to_uniform(self, values, fitted):
        return jnp.exp(-jnp.exp(-values))

    def survival(self, scale, values):
        return -jnp.expm1(-jnp.exp(-values))

    def level(self, scale, survival):
        return -jnp.log(-jnp.log1p(-survival))


class GumbelSites(jt.Margin):
    """A distribution, of which only the log survival is written. Its defaults are far from any data's values."""

    name = "gumbel-sites"

    location: float = jt.parameter(0.0, jt.bounded(-1000, 1000))
    scale: float = jt.parameter(1.0, jt.positive(0.01, 1000))

    def log_survival(self, x, frame):
        return jnp.log(-jnp.expm1(-jnp.exp((self.location - x) / self.scale)))


class WeibullSites(jt.Margin):
    """Its parameter is an array, its formula is NaN under 0, and it gives its own inverse."""

    name = "weibull-sites"

    logs: jnp.ndarray = jt.parameter([0.0, 0.0], jt.bounded(-3, 6))

    def log_survival(self, x, frame):
        return -((x / jnp.exp(self.logs[0])) ** jnp.exp(self.logs[1]))

    def inverse_log_survival(self, log_survival, frame):
        return jnp.exp(self.logs[0]) * (-log_survival) ** jnp.exp(-self.logs[1])


class KnownExponential(jt.Margin):
    name, is_estimated = "known-exponential", False

    mean: float = jt.parameter(2.0, jt.positive(0.01, 100))

    def log_survival(self, x, frame):
        return -jnp.maximum(x, 0) / self.mean


class LogMoments(NamedTuple):
    mean: jnp.ndarray
    sd: jnp.ndarray


class LogNormal(jt.Margin):
    """Written against a release: its `fit` returns a structure of its own, which only `to_uniform` reads."""

    name = "lognormal"

    def fit(self, values, thresholds):
        return LogMoments(jnp.nanmean(jnp.log(values), axis=0), jnp.nanstd(jnp.log(values), axis=0))

    def to_uniform(self, values, fitted):
        return ndtr((jnp.log(values) - fitted.mean) / fitted.sd)


class LogNormalWithLevels(LogNormal):
    """Each site's part of that structure is its `scale`."""

    name = "lognormal-levels"

    def survival(self, scale, values):
        return ndtr((scale.mean - jnp.log(values)) / scale.sd)

    def level(self, scale, survival):
        return jnp.exp(scale.mean - scale.sd * ndtri(survival))


class LogNormalWithRecords(LogNormalWithLevels):
    """It stores records of its own type."""

    name = "lognormal-records"

    def store(self, dataset, fitted):
        return tuple(LogMoments(float(fitted.mean[i]), float(fitted.sd[i])) for i in range(len(dataset.names))), []


class CentredRanks(jt.Margin):
    """Its own structure says nothing of levels, so each site gets the usual tail for those."""

    name = "centred-ranks"

    def fit(self, values, thresholds):
        return {"centre": jnp.nanmean(values, axis=0)}

    def to_uniform(self, values, fitted):
        return jt.rank_transform(values - fitted["centre"])


class Scores(jt.Likelihood):
    """The Gaussian density of the normal scores of the first two sites, in rows where nothing of them is censored."""

    name = "scores"

    def contributions(self, model, levels, exact):
        both, rho = exact[:, :2].all(axis=1), model.correlation.matrix(self.coords)[0, 1]
        x, y = ndtri(jnp.where(both[:, None], levels[:, :2], 0.5)).T
        return both * (-jnp.log1p(-(rho**2)) - (rho**2 * (x**2 + y**2) - 2 * rho * x * y) / (1 - rho**2)) / 2
