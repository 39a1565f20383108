"""Profile-likelihood intervals for every return level at once, from the edge of one likelihood region."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_DROP = 1.959964**2 / 2
_RAYS, _BISECTIONS, _LONGEST = 1000, 13, 16.0


def region_edge(loglik: Callable[[Array], Array], estimate: Array, covariance: Array) -> Array:
    """Points (rays, 3) at which the log-likelihood of three parameters has fallen to the 95% line.

    The range of a function of the parameters over them is its profile-likelihood interval.
    """
    height, turn = (2 * np.arange(_RAYS) + 1) / _RAYS - 1, np.pi * (3 - 5**0.5) * np.arange(_RAYS)
    sphere = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    rays, floor = sphere @ jnp.linalg.cholesky(covariance).T, loglik(estimate) - _DROP

    def halve(step: Array, radius: Array) -> Array:
        further = radius + _LONGEST / 2 ** (step + 1)
        return jnp.where(jax.vmap(loglik)(estimate + further[:, None] * rays) > floor, further, radius)

    return estimate + lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros(_RAYS))[:, None] * rays
