"""Exact simulation of max-stable vectors by extremal functions (Dombry, Engelke and Oesting 2016)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def sample_max_stable(key: Array, draw: Callable[[Array, Array], Array], rows: int, sites: int) -> Array:
    """Unit Fréchet rows. `draw(key, site)` gives (rows, sites) spectral functions that equal 1 at `site`."""

    def complete(site: Array, maxima: Array) -> Array:
        def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            key, arrival, maxima = state
            key, draw_key, wait_key = jax.random.split(key, 3)
            candidate = draw(draw_key, site) / arrival[:, None]
            is_new = ~((candidate > maxima) & (jnp.arange(sites) < site)).any(axis=1)
            keep = is_new & (1 / arrival > maxima[:, site])
            maxima = jnp.where(keep[:, None], jnp.maximum(maxima, candidate), maxima)
            return key, arrival + jax.random.exponential(wait_key, (rows,)), maxima

        loop_key, first_key = jax.random.split(jax.random.fold_in(key, site))
        start = loop_key, jax.random.exponential(first_key, (rows,)), maxima
        return lax.while_loop(lambda state: (1 / state[1] > state[2][:, site]).any(), propose, start)[2]

    return lax.fori_loop(0, sites, complete, jnp.zeros((rows, sites)))
