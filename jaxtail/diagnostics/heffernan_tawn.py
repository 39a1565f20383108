"""The conditional model of Heffernan and Tawn (2004): Y = αX + X^β Z for large X, on Laplace margins."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES

_BETAS = np.linspace(-3, 1, 81)
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(32)


def laplace_of(u: Array) -> Array:
    return jnp.where(u < 0.5, jnp.log(2 * u), -jnp.log(2 * (1 - u)))


def laplace_survival(x: Array) -> Array:
    return jnp.where(x < 0, 1 - jnp.exp(x) / 2, jnp.exp(-x) / 2)


class HeffernanTawnFit(NamedTuple):
    """A value for each dependent site, NaN where it has too few exceedances. `residuals` is (rows, sites)."""

    alpha: Array
    beta: Array
    mean: Array
    sd: Array
    residuals: Array


def fit_heffernan_tawn(x: Array, y: Array) -> HeffernanTawnFit:
    """The Gaussian working likelihood of y (rows, sites) given the positive exceedances x. NaN rows are ignored.

    For each β it is a linear regression, so one matrix product profiles every site. α stays in [−1, 1], β under 1.
    """
    seen = ~jnp.isnan(y + x[:, None])
    x, y, ones, count = jnp.nan_to_num(x, nan=1.0), jnp.where(seen, y, 0), seen * 1.0, seen.sum(axis=0)

    def regress(means: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        a, b, aa, ab, bb = (total / count for total in means)
        alpha = jnp.clip((ab - a * b) / jnp.maximum(aa - a * a, 1e-12), -1, 1)
        return alpha, b - alpha * a, jnp.maximum(bb - b * b - 2 * alpha * (ab - a * b) + alpha**2 * (aa - a * a), 1e-20)

    weights = jnp.exp(-_BETAS[:, None] * jnp.log(x))
    squares = weights**2
    sums = weights * x @ ones, weights @ y, squares * x**2 @ ones, squares * x @ y, squares @ y**2
    profile = -count / 2 * jnp.log(regress(sums)[2]) - _BETAS[:, None] * (jnp.log(x) @ ones)
    middle = jnp.clip(profile.argmax(axis=0), 1, len(_BETAS) - 2)
    before, top, after = jnp.take_along_axis(profile, middle + np.array([[-1], [0], [1]]), axis=0)
    shift = jnp.clip((after - before) / jnp.maximum(2 * (2 * top - before - after), 1e-12), -1, 0.99)
    beta = jnp.asarray(_BETAS)[middle] + shift * (_BETAS[1] - _BETAS[0])

    weights = jnp.exp(-beta * jnp.log(x)[:, None]) * ones
    a, b = weights * x[:, None], weights * y
    alpha, mean, variance = regress(tuple(jnp.ones(len(x)) @ part for part in (a, b, a * a, a * b, b * b)))
    found = alpha, beta, mean, jnp.sqrt(variance), jnp.where(seen, b - alpha * a, jnp.nan)
    return HeffernanTawnFit(*(jnp.where(count >= FEWEST_EXCEEDANCES, part, jnp.nan) for part in found))


def conditional_chi(fit: HeffernanTawnFit, period: Array) -> Array:
    """χ(x) for each site at a return period in rows: the integral (10) of Kereszturi et al., by quadrature."""
    level, rows = jnp.log(period / 2), jnp.ones(len(fit.residuals))

    def share(excess: Array) -> Array:
        return rows @ (fit.residuals > (level - fit.alpha * (level + excess)) / (level + excess) ** fit.beta)

    return _WEIGHTS @ lax.map(share, jnp.asarray(_NODES)) / (rows @ ~jnp.isnan(fit.residuals))


def simulate_beyond(key: Array, fit: HeffernanTawnFit, period: Array, draws: int) -> tuple[Array, Array]:
    """Their Algorithm 1: X beyond the level of a return period in rows, and every Y, from whole rows of residuals."""
    excess_key, row_key = jax.random.split(key)
    x = jnp.log(period / 2) + jax.random.exponential(excess_key, (draws, 1))
    complete = ~(jnp.isnan(fit.residuals) & ~jnp.isnan(fit.alpha)).any(axis=1)
    rows = jax.random.choice(row_key, len(complete), (draws,), p=complete / complete.sum())
    return x[:, 0], fit.alpha * x + x**fit.beta * fit.residuals[rows]
