"""A model's bivariate distribution by quadrature: what the pairwise likelihood works from."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.integration.mixing import Mixing
from jaxtail.numerics import normal
from jaxtail.numerics.elementary import at_least, evaluated_once, fast_log
from jaxtail.numerics.quadrature import log_integral
from jaxtail.numerics.trees import Pytree

_ARC, _ARC_WEIGHTS = np.polynomial.legendre.leggauss(20)


class PairLaw(Pytree):
    """Two sites at x, on the scale of `margin`. `rho` is their entry of the model's correlation matrix."""

    margin: Mixing

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        """The log derivative of the distribution function in the first site or, if `both`, the log density."""
        raise NotImplementedError

    def log_cdf(self, x: Array, rho: Array, nodes: int) -> Array:
        raise NotImplementedError

    def log_survival(self, x: Array, rho: Array, nodes: int) -> Array:
        raise NotImplementedError

    def swapped(self, swap: Array) -> "PairLaw":
        """The law with the two sites exchanged, if `swap`."""
        return self

    def log_copula_partial(self, u: Array, exact: Array, rho: Array, nodes: int) -> Array:
        """A pair's censored contribution when one or both sites are `exact`."""
        both, x = exact.all(), self.margin.quantile(jnp.where(exact[0], u, u[::-1]))
        log_pdf = self.margin.log_pdf(x)
        return self.swapped(~exact[0]).log_partial(x, both, rho, nodes) - log_pdf[0] - both * log_pdf[1]

    def log_copula_cdf(self, u: Array, rho: Array, nodes: int) -> Array:
        return self.log_cdf(self.margin.quantile(u), rho, nodes)


def bivariate_normal_cdf(h: Array, k: Array, rho: Array) -> Array:
    """Plackett's integral over the correlation, on the arcsine scale."""
    arc = jnp.arcsin(rho) / 2
    sine = jnp.sin(arc * (1 + _ARC[:, None]))
    density = jnp.exp(-((h - k) ** 2) / (2 * (1 - sine**2)) - h * k / (1 + sine))
    return jnp.exp(normal.log_cdf(h) + normal.log_cdf(k)) + arc / (2 * np.pi) * (_ARC_WEIGHTS @ density)


class GaussianPair(PairLaw):
    def _integrate(self, log_f: Callable[[list[Array], list[Array]], Array], x: Array, nodes: int) -> Array:
        def log_integrand(t: Array) -> Array:
            z, log_slope, log_density = self.margin.to_gaussian(x, x.min(), t)
            # Not by indexing, whose reverse derivative pads with zeros and does not vectorise.
            by_site = ([site @ evaluated_once(both) for site in jnp.eye(2)] for both in (z, log_slope))
            return log_f(*by_site) + log_density

        return log_integral(log_integrand, nodes) if self.margin.is_random else log_integrand(jnp.zeros(1))[0]

    def log_partial(self, x: Array, both: Array, rho: Array, nodes: int) -> Array:
        deviation = jnp.sqrt((1 - rho) * (1 + rho))

        def log_f(z: list[Array], log_slope: list[Array]) -> Array:
            gap = (z[1] - rho * z[0]) / deviation
            second = jnp.where(both, normal.log_pdf(gap) + log_slope[1] - jnp.log(deviation), normal.log_cdf(gap))
            return normal.log_pdf(z[0]) + log_slope[0] + second

        return self._integrate(log_f, x, nodes)

    def log_cdf(self, x: Array, rho: Array, nodes: int) -> Array:
        def log_f(z: list[Array], _: list[Array]) -> Array:
            return fast_log(at_least(bivariate_normal_cdf(z[0], z[1], rho), 1e-300))

        return self._integrate(log_f, x, nodes)
