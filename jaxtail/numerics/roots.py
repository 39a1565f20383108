"""Elementwise roots, differentiated implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

Residual = Callable[[Any, Array], Array]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def newton_root(residual: Residual, steps: int, arguments: Any, start: Array) -> Array:
    """Solve residual(arguments, x) = 0 by a fixed number of Newton steps from a good start."""

    def step(_: int, x: Array) -> Array:
        value, slope = jax.jvp(partial(residual, arguments), (x,), (jnp.ones_like(x),))
        return x - value / slope

    return lax.fori_loop(0, steps, step, start)


@newton_root.defjvp
def _implicit_derivative(residual: Residual, steps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    arguments, start = primals
    root = newton_root(residual, steps, arguments, start)
    _, slope = jax.jvp(partial(residual, arguments), (root,), (jnp.ones_like(root),))
    _, change = jax.jvp(lambda moved: residual(moved, root), (arguments,), (tangents[0],))
    return root, -change / slope
