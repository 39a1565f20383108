"""The one quadratic programme that joint Gaussian tails need."""

import jax.numpy as jnp
from jax import Array, lax


def nearest_corner(correlation: Array) -> Array:
    """The least z' Σ⁻¹ z over z ≥ 1: the rate at which the probability that all sites are extreme decays.

    It is 1' Σ⁻¹ 1 only if every constraint binds, which fails when one site is surrounded by others.
    """
    matrix = lax.stop_gradient(correlation)

    def interior_point_step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Solves the dual: Σλ − 1 = slack, with λ ≥ 0, slack ≥ 0 and λ · slack = 0.
        dual, slack = state
        barrier = jnp.maximum(0.2 * jnp.mean(dual * slack), 1e-14)
        d_dual = jnp.linalg.solve(matrix + jnp.diag(slack / dual), 1 + barrier / dual - matrix @ dual)
        d_slack = (barrier - slack * d_dual) / dual - slack
        length = 1 / jnp.maximum(1, 1.01 * jnp.maximum(-d_dual / dual, -d_slack / slack).max())
        return dual + length * d_dual, slack + length * d_slack

    dual, _ = lax.fori_loop(0, 50, interior_point_step, (jnp.ones(len(matrix)),) * 2)
    return 2 * dual.sum() - dual @ correlation @ dual
