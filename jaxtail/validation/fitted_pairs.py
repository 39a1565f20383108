"""A model's χ_u between the origin and many places at once."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Model

_NODES, _TABLE = 64, 96


def chi_u_from_origin(model: Model, level: Array, offsets: Array) -> Array:
    """`offsets` is (places, dimensions). χ_u depends on them only through one correlation, so it is tabulated."""
    rho = model.correlation.at_offsets(offsets)
    # The square root of minus its log spaces the table evenly for Gaussian and Brown–Resnick fields alike.
    separation = jnp.sqrt(-jnp.log(jnp.clip(rho, 1e-12, 1 - 1e-7)))
    table = separation.min() + jnp.ptp(separation) * jnp.linspace(0, 1, _TABLE) ** 1.5
    law = model.pair_law()
    log_cdf = jax.vmap(lambda rho: law.log_copula_cdf(jnp.full(2, level), rho, _NODES))(jnp.exp(-(table**2)))
    return jnp.interp(separation, table, 2 + jnp.expm1(log_cdf) / (1 - level))
