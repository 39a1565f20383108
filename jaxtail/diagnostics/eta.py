"""η and χ(x) from the tail of T = min(X, Y) on Pareto margins (Kereszturi, Tawn and Jonathan 2016, section 3)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.numerics.elementary import exprel, fast_log, logrel
from jaxtail.numerics.line_search import best_in
from jaxtail.numerics.precision import as_float64

FEWEST_EXCEEDANCES = 10
# Log excesses are pooled at their mean in each bin, which moves no estimate by 0.002.
_BINS = 128
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)


def _distance(eta: Array) -> Array:
    """From asymptotic dependence: the root of twice the Kullback–Leibler divergence."""
    return jnp.sqrt(jnp.maximum(2 * (eta - 1 - jnp.log(eta)), 0))


def pc_rate(eta: float = 0.5, above: float = 0.99) -> float:
    """The rate at which the penalised-complexity prior has P(η > `eta`) = `above`."""
    return -math.log1p(-above) / math.sqrt(2 * (eta - 1 - math.log(eta)))


def pc_log_prior(eta: Array, rate: ArrayLike) -> Array:
    near = eta > 1 - 1e-4
    slope = jnp.where(near, 1 + 2 * (1 - eta) / 3, (1 - eta) / (eta * _distance(jnp.where(near, 0.5, eta))))
    return jnp.log(rate * slope) - rate * _distance(eta)


def pc_cdf(eta: Array, rate: ArrayLike) -> Array:
    return jnp.exp(-_distance(eta) * rate)


def pc_quantile(probability: Array, rate: ArrayLike) -> Array:
    """Newton's method on log η, from below, where a convex function cannot overshoot."""
    distance = jnp.clip(-jnp.log(probability) / rate, 1e-12, 1e6)
    log_eta = -distance - distance**2 / 2
    for _ in range(8):
        log_eta -= (jnp.expm1(log_eta) - log_eta - distance**2 / 2) / jnp.expm1(log_eta)
    return jnp.exp(log_eta)


class EtaEstimates(NamedTuple):
    """The result of `estimate_eta`.

    Models 1, 2 and 3 are (17), (18) and (19) of Kereszturi, Tawn and Jonathan (2016): a power tail, a tail with two
    terms, and a GPD. Every estimate is NaN with under 10 exceedances, or a threshold in a big tie.

    Attributes:
        exceedances: The number of rows in which the pair's smaller value is above the threshold.
        eta1: η by maximum likelihood, in model 1.
        eta2: The same in model 2.
        eta3: The same in model 3.
        eta1_map: The most probable η under the penalised-complexity prior, in model 1.
        eta2_map: The same in model 2, whose prior penalises the second term too.
        eta1_se: The standard error of `eta1`, for independent rows.
        eta3_se: The same for `eta3`.
        chi1: χ(x) in model 1. It is NaN unless x is above the threshold.
        chi2: The same in model 2.
        chi3: The same in model 3.
    """

    exceedances: Array
    eta1: Array
    eta2: Array
    eta3: Array
    eta1_map: Array
    eta2_map: Array
    eta1_se: Array
    eta3_se: Array
    chi1: Array
    chi2: Array
    chi3: Array


def _bend(y: ArrayLike, decay: Array) -> Array:
    """Model (18) gives a log excess y the density (decay + (start − decay) · bend) exp(−decay · y), for decay 1 / η."""
    return 1 - 2 * y * exprel((decay - 2) * y)


def two_term_distance(eta: Array, start: Array) -> tuple[Array, Array]:
    """Model (18)'s distance from the base model, whose density is exp(−y), and the derivative of that in `start`."""
    bend, damping = _bend(_NODES, 1 / eta), jnp.exp((1 - 1 / eta) * _NODES)
    ratio = jnp.maximum((1 / eta + (start - 1 / eta) * bend) * damping, 1e-300)
    log_ratio = fast_log(ratio)
    distance = jnp.sqrt(jnp.maximum(2 * (ratio * log_ratio - ratio + 1) @ _WEIGHTS, 1e-30))
    return distance, (bend * damping * log_ratio) @ _WEIGHTS / distance


def _two_term(y: Array, counts: Array, eta: Array, rate: float = 0.0) -> tuple[Array, Array]:
    """Model (18)'s log-likelihood at η, and the best density at the threshold, which the constraints put in (0, 2].

    With a `rate` it is the log posterior, on the scale of the distance, which is exponential under the prior. The
    second term must count in that distance: otherwise it mimics a smaller η at no cost, and η = 1 always wins.
    """
    decay = 1 / eta
    bend = _bend(y, decay)

    def penalty(start: Array, order: int) -> Array | float:
        return rate * two_term_distance(eta, start)[order] if rate else 0.0

    def halve(step: Array, start: Array) -> Array:
        further = start + 2.0**-step
        return jnp.where((bend / (decay + (further - decay) * bend)) @ counts > penalty(further, 1), further, start)

    start = lax.fori_loop(0, 20, halve, jnp.full((), 2.0**-20))
    loglik = (fast_log(jnp.maximum(decay + (start - decay) * bend, 1e-300)) - decay * y) @ counts
    return loglik - penalty(start, 0), start


def eta_from_minima(minima: Array, cut: Array, rows: Array, x: Array) -> EtaEstimates:
    """`minima` holds at least those of a pair's `rows` values of min(U, V) that reach the threshold `cut`."""
    above = minima > cut
    excess = jnp.where(above, fast_log((1 - cut) / (1 - minima)), 0)
    bins = jnp.minimum(_BINS * jnp.sqrt(excess / excess.max()), _BINS - 1).astype(int)
    counts, sums = (jnp.zeros(_BINS).at[bins].add(values) for values in (above * 1.0, excess))
    y, count, prior = sums / jnp.maximum(counts, 1), counts.sum(), pc_rate()

    eta1 = jnp.minimum(sums.sum() / count, 1)
    eta1_map = best_in(lambda eta: pc_log_prior(eta, prior) - count * jnp.log(eta) - sums.sum() / eta, 0.01, 1)
    eta2 = best_in(lambda eta: _two_term(y, counts, eta)[0], 0.5, 1)
    eta2_map = best_in(lambda eta: _two_term(y, counts, eta, prior)[0], 0.5, 1)

    def pareto(log_ratio: Array) -> tuple[Array, Array]:
        """Given η / σ, η is explicit (Grimshaw 1993)."""
        mean = fast_log(1 + jnp.exp(log_ratio) * jnp.expm1(y)) @ counts / count
        eta = jnp.minimum(mean, 1)
        return log_ratio - jnp.log(eta) - (1 + 1 / eta) * mean, eta

    log_ratio = best_in(lambda value: pareto(value)[0], -10, 5)
    eta3 = pareto(log_ratio)[1]

    # Every model's rate of exceedance is held under that of one site, as χ cannot exceed 1.
    at_x, beyond = x * jnp.minimum(count / rows, 1 - cut), jnp.log(x * (1 - cut))
    gap = _two_term(y, counts, eta2)[1] - 1 / eta2
    reach = jnp.exp(log_ratio) * jnp.expm1(beyond)
    survivals = (
        jnp.exp(-beyond / eta1),
        jnp.exp(-beyond / eta2) * (1 - gap * beyond * exprel((1 / eta2 - 2) * beyond)),
        jnp.exp(-reach * logrel(reach) / eta3),
    )
    chis = (jnp.where(beyond >= 0, jnp.minimum(at_x * survival, 1), jnp.nan) for survival in survivals)
    found = eta1, eta2, eta3, eta1_map, eta2_map, eta1 / count**0.5, (1 + eta3) / count**0.5, *chis
    usable = (count >= FEWEST_EXCEEDANCES) & (jnp.sum(minima == cut) <= count)
    return EtaEstimates(count, *(jnp.where(usable, value, jnp.nan) for value in found))


def estimate_eta(u: ArrayLike, threshold: ArrayLike = 0.95, x: ArrayLike = 10_000.0) -> EtaEstimates:
    """Estimate a pair's η and χ(x) from the tail of T, the smaller of its two values. It works under jit and vmap.

    Args:
        u: (times, 2) on the uniform scale, with NaN where missing.
        threshold: The quantile of T above which its tail is fitted.
        x: The return period, in rows, at which to give χ(x).

    Returns:
        η by maximum likelihood and under the penalised-complexity prior, and χ(x), from three models of the tail. They
        are NaN with too few exceedances.
    """
    values, threshold, x = as_float64((u, threshold, x))
    minima, rows = jnp.nan_to_num(values.min(axis=1)), jnp.sum(~jnp.isnan(values).any(axis=1))
    cut = jnp.sort(minima)[-1 - (rows * (1 - jnp.asarray(threshold)) + 1e-9).astype(int)]
    return eta_from_minima(minima, cut, rows, jnp.asarray(x))
