"""Fixed rules for smooth integrands on the line and on an interval."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.elementary import evaluated_once, fast_log


def _log_sum(terms: Array) -> Array:
    top = lax.stop_gradient(terms.max())
    return top + fast_log(jnp.exp(terms - top) @ jnp.ones_like(terms))


def log_integral(log_f: Callable[[Array], Array], nodes: int) -> Array:
    """log ∫ f over the line, for f with logistic or lighter tails and its mass between −15 and 30.

    A pilot finds the mass, and the trapezoid rule then runs on a sinh scale around it.
    """
    pilot = np.sinh(np.linspace(-2.2, 2.9, nodes // 2))
    t = 2 + 3.5 * pilot
    log_mass = evaluated_once(lax.stop_gradient(log_f(jnp.asarray(t)))) + np.log(np.gradient(t))
    mass = jnp.exp(log_mass - _log_sum(log_mass))
    centre = mass @ t
    spread = 0.5 * jnp.sqrt(mass @ (t - centre) ** 2 + mass @ np.gradient(t) ** 2 / 6)
    reach = 2.2 + 0.5 * np.log(nodes)
    s, step = np.linspace(-reach, reach, nodes, retstep=True)
    terms = evaluated_once(log_f(centre + spread * np.sinh(s)))
    return _log_sum(terms + np.log(step * np.cosh(s))) + jnp.log(spread)


def unit_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Tanh-sinh points and weights on (0, 1), which bear a power singularity at 0 and a mild one at 1."""
    s, step = np.linspace(-4.8, 2.9, nodes, retstep=True)
    odds = np.exp(np.pi * np.sinh(s))
    return odds / (1 + odds), step * np.pi * np.cosh(s) * odds / (1 + odds) ** 2
