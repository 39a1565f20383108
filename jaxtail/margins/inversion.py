"""The density and the levels of a distribution of which only the log survival function is given."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Levels are sought as sinh(t), with t up to this far from 0, which reaches ±2.6e21.
_REACH = 50.0
_BISECTIONS = 64
# Tried in turn for a point inside the support, from the most usual sizes outwards.
_TRIAL_POINTS = np.array(sorted(np.arange(-_REACH, _REACH, 0.25) + 0.125, key=abs))

Elementwise = Callable[[Array], Array]


def _with_slope(function: Elementwise, x: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def log_density_from(log_survival: Elementwise, x: Any) -> Array:
    """Return log f(x) = log S(x) + log(−d log S / dx), which is −inf where log S is flat or undefined."""
    x = jnp.asarray(x, float)
    value, slope = _with_slope(log_survival, x)
    is_inside = jnp.isfinite(value) & (slope < 0)
    density = value + jnp.log(jnp.where(is_inside, -slope, 1.0))
    return jnp.where(is_inside, density, jnp.where(jnp.isnan(x), jnp.nan, -jnp.inf))


def inverted(log_survival: Elementwise, wanted: Any) -> Array:
    """Solve log S(x) = `wanted` by bisection, and differentiate the solution implicitly.

    A formula may give NaN, or rise, outside its support. A point inside it then tells which side that is.
    """
    wanted = jnp.asarray(wanted, float)
    shape = jnp.broadcast_shapes(wanted.shape, jax.eval_shape(log_survival, wanted).shape)
    wanted = jnp.broadcast_to(wanted, shape)
    # Only the last axis, that of the sites, is taken to have distributions of its own.
    one_row = (1,) * (len(shape) - 1) + shape[-1:]

    def falls_at(point: Array) -> Array:
        return _with_slope(log_survival, jnp.full(one_row, jnp.sinh(point)))[1] < 0

    falls = lax.map(falls_at, _TRIAL_POINTS)
    inside = jnp.asarray(_TRIAL_POINTS)[falls.argmax(axis=0)]

    def solve(gap: Elementwise, start: Array) -> Array:
        def halve(step: Array, low: Array) -> Array:
            middle = low + _REACH * 0.5**step
            x = jnp.sinh(middle)
            value, slope = _with_slope(log_survival, x)
            is_outside = jnp.isnan(value) | (slope > 0)
            is_low = jnp.where(is_outside, middle < inside, gap(x) > 0)
            return jnp.where(is_low, middle, low)

        return jnp.sinh(lax.fori_loop(0, _BISECTIONS, halve, start - _REACH))

    def divide(linear: Elementwise, change: Array) -> Array:
        return change / linear(jnp.ones_like(change))

    level = lax.custom_root(lambda x: log_survival(x) - wanted, jnp.zeros(shape), solve, divide)
    is_unbounded = level > np.sinh(_REACH - 1)
    return jnp.where(jnp.isnan(wanted), jnp.nan, jnp.where(is_unbounded, jnp.inf, level))
