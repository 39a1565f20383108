"""Members that a user might write. Each goes through its seam's conformance test beside the built-in ones."""

import jax.numpy as jnp
from jax.scipy.special import ndtri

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


class Scores(jt.Likelihood):
    """The Gaussian density of the normal scores of the first two sites, in rows where nothing of them is censored."""

    name = "scores"

    def contributions(self, model, levels, exact):
        both, rho = exact[:, :2].all(axis=1), model.correlation.matrix(self.coords)[0, 1]
        x, y = ndtri(jnp.where(both[:, None], levels[:, :2], 0.5)).T
        return both * (-jnp.log1p(-(rho**2)) - (rho**2 * (x**2 + y**2) - 2 * rho * x * y) / (1 - rho**2)) / 2
