"""Fitting a distribution with named parameters to each site's values, by maximum likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.linear import solve_positive
from jaxtail.numerics.optimise import restrict
from jaxtail.parameters import Parametric

P = TypeVar("P", bound=Parametric)

_RANDOM_STARTS = 255
_MOST_STEPS = 500
# The search has converged once a Newton step would add less than this to the log-likelihood.
_TOLERANCE = 1e-8


class _Iterate(NamedTuple):
    point: Array
    damping: Array
    converged: Array
    steps: Array


def _maximise(loglik: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> _Iterate:
    """Levenberg–Marquardt steps within a box. A parameter that pushes against a side of the box is held there."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(loglik)(point)
        return slope, (value, slope)

    def step(state: _Iterate) -> _Iterate:
        point = state.point
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        is_held = ((point <= lower) & (slope < 0)) | ((point >= upper) & (slope > 0))
        slope = jnp.where(is_held, 0, slope)
        information = restrict(-hessian, ~is_held)
        # Each solution is NaN unless its matrix is positive definite, and NaN fails each comparison.
        converged = slope @ solve_positive(information, slope) / 2 < _TOLERANCE
        ridge = jnp.diag(jnp.abs(jnp.diag(information)) + 1e-12)
        trial = jnp.clip(point + solve_positive(information + state.damping * ridge, slope), lower, upper)
        is_better = loglik(trial) >= value
        damping = jnp.clip(state.damping * jnp.where(is_better, 0.2, 8), 1e-9, 1e30)
        return _Iterate(jnp.where(is_better, trial, point), damping, converged, state.steps + 1)

    is_impossible = ~jnp.isfinite(loglik(start))
    first = _Iterate(start, jnp.array(1.0), jnp.array(False), jnp.where(is_impossible, _MOST_STEPS, 0))
    return lax.while_loop(lambda state: ~state.converged & (state.steps < _MOST_STEPS), step, first)


def fit_each_site(template: P, log_pdf: Callable[[P, Array], Array], values: Any) -> P:
    """Maximise Σ_t log f(x_t) at each site of (times, sites) values, within the parameters' search limits.

    The search starts from the likeliest of the template's own values and some hundreds spread between the limits.

    Returns:
        The template, with a leading axis of sites on each parameter. They are NaN at a site with no maximum.
    """
    domains = [template.domains[name] for name in template.entries]

    def working(natural: Any) -> Array:
        return jnp.stack([domain.scale.forward(value) for domain, value in zip(domains, natural, strict=True)])

    def natural(point: Array) -> Array:
        return jnp.stack([domain.scale.inverse(value) for domain, value in zip(domains, point, strict=True)])

    lower = working([float(domain.search[0]) for domain in domains])
    upper = working([float(domain.search[1]) for domain in domains])
    own = jnp.clip(working(template.to_vector().astype(float)), lower, upper)
    spread = lower + (upper - lower) * np.random.default_rng(0).random((_RANDOM_STARTS, len(domains)))
    starts = jnp.vstack([own, jnp.where(jnp.isfinite(spread), spread, own)])

    def fit_series(series: Array) -> Array:
        is_seen = ~jnp.isnan(series)
        # A missing value borrows a real one, since a masked NaN would still spoil the gradient.
        filled = jnp.where(is_seen, series, jnp.nanmax(series))

        def loglik(point: Array) -> Array:
            total = jnp.where(is_seen, log_pdf(template.from_vector(natural(point)), filled), 0).sum()
            return jnp.where(jnp.isfinite(total) & is_seen.any(), total, -jnp.inf)

        found = _maximise(loglik, starts[lax.map(loglik, starts).argmax()], lower, upper)
        return jnp.where(found.converged, natural(found.point), jnp.nan)

    return jax.vmap(template.from_vector)(lax.map(fit_series, jnp.asarray(values, float).T))
