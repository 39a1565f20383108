"""Huser and Wadsworth's process in space and time, after Dell'Oro and Gaetan (2024)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.models.joint_risk.chance import Route
from jaxtail.models.mixtures.huser_wadsworth import DELTA, TRANSITION, ExponentialSum, HuserWadsworth
from jaxtail.models.persistent_field import PersistentField
from jaxtail.numerics.special import normal_to_exponential
from jaxtail.parameters import LINEAR, Domain, parameter

_MEMORY = Domain(0, 1, (0, 0.98), LINEAR, closed=(True, False))
_JITTER = 1e-9


def _autoregression(key: Array, correlations: Array, memory: Array, rows: int) -> Array:
    """(rows, sites) unit exponentials, whose normal scores have these correlations within a row."""
    field = PersistentField(jnp.stack([correlations, memory * correlations]))
    return normal_to_exponential(field.sample(key, 1, rows)[0])


class LastingHuserWadsworth(Model):
    """`hw` for a series, in which storms last from one row to the next.

    X(s, t) = δR(t) + (1 − δ)W(s, t), where R and W are Gaussian autoregressions on unit exponential margins. One row
    has the law of `HuserWadsworth`. It has no likelihood, so a network fits it.

    Attributes:
        delta: δ, from 0 to under 1. The sites are asymptotically dependent for δ > 1/2.
        memory: The correlation of W's normal score from one row to the next.
        scale_memory: That of R's.
        correlation: How the Gaussian field's correlation falls with distance.

    Examples:
        >>> import jaxtail
        >>> jaxtail.LastingHuserWadsworth(0.6, memory=0.5, scale_memory=0.8).params
        {'delta': 0.6, 'memory': 0.5, 'scale_memory': 0.8, 'range': 1.0, 'smooth': 1.0}
    """

    name = "hw-lasting"
    title = "Huser–Wadsworth in space and time"
    abilities = frozenset({"events", "series"})
    transition = TRANSITION
    _method = "neural"

    delta: Any = parameter(0.5, DELTA)
    memory: Any = parameter(0.3, _MEMORY)
    scale_memory: Any = parameter(0.3, _MEMORY)

    @property
    def _one_row(self) -> HuserWadsworth:
        return HuserWadsworth(self.delta, correlation=self.correlation)

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        scale_key, field_key = jax.random.split(key)
        matrix = self.correlation.matrix(coords)
        r = _autoregression(scale_key, jnp.ones((1, 1)), self.scale_memory, rows)
        w = _autoregression(field_key, matrix + _JITTER * jnp.eye(len(matrix)), self.memory, rows)
        return ExponentialSum.of(self.delta).cdf(self.delta * r + (1 - self.delta) * w)

    def is_asymptotically_dependent(self) -> Array:
        return self._one_row.is_asymptotically_dependent()

    def _extreme_sampler(self, request: SamplerRequest) -> ExtremeSampler:
        return self._one_row._extreme_sampler(request)

    def _direct_route(self, sites: int) -> Route | None:
        return self._one_row._direct_route(sites)
