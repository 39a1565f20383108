"""The chance that one or both of two sites exceed, by quadrature of their joint law."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtail.models.joint_risk.chance import LogChance
from jaxtail.numerics.importance import Effort

_NODES = 512


def by_quadrature(model: Any, key: Array, u: Array, k: Array, coords: Array | None, effort: Effort) -> LogChance:
    """P(either) = P(first) + P(second) − P(both). The error is judged from a rule half as fine."""
    law = model.pair_law()
    rho = model.correlation.matrix(coords)[0, 1]
    x = law.margin.quantile(u)
    log_both = jnp.stack([law.log_survival(x, rho, nodes) for nodes in (_NODES, _NODES // 2)])
    fine, coarse = jnp.where(k == 2, log_both, jnp.log(jnp.sum(1 - u) - jnp.exp(log_both)))
    return LogChance(fine, jnp.where(fine == coarse, 0, jnp.abs(fine - coarse)))
