"""A network's posterior: a mixture of normal laws for the normal scores of the parameters' places in their prior.

An angle's places lie on a circle, so its score is the place itself, stretched, and its law is wrapped.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxtail.neural.layers import log_softmax, log_sum_exp
from jaxtail.numerics.special import ndtr

COMPONENTS = 4
DRAWS = 1024
_CIRCLE = 4.0  # its length in scores


def outputs_for(parameters: int) -> int:
    return COMPONENTS * (1 + parameters + parameters * (parameters + 1) // 2)


def scores_of(places: np.ndarray, is_circular: np.ndarray) -> np.ndarray:
    return np.where(is_circular, _CIRCLE * (places - 0.5), scipy.special.ndtri(places)).astype(np.float32)


class NormalMixture(NamedTuple):
    log_weights: Array  # (..., components)
    means: Array  # (..., components, parameters)
    log_scales: Array  # likewise
    slopes: Array  # (..., components, parameters, parameters): of each score on those before it, so strictly lower

    @classmethod
    def of(cls, outputs: Array, parameters: int) -> Self:
        parts = outputs.reshape(*outputs.shape[:-1], COMPONENTS, -1)
        logits, means, log_scales, slopes = jnp.split(parts, [1, 1 + parameters, 1 + 2 * parameters], axis=-1)
        below = np.ravel_multi_index(np.tril_indices(parameters, -1), (parameters, parameters))
        square = slopes @ np.eye(parameters**2, dtype=np.float32)[below]
        return cls(log_softmax(logits[..., 0]), means, log_scales, square.reshape(*means.shape, parameters))

    @classmethod
    def joined(cls, mixtures: Sequence[Self]) -> Self:
        """With equal weights."""
        log_weights, *rest = (jnp.concatenate(parts) for parts in zip(*mixtures, strict=True))
        return cls(log_weights - np.log(len(mixtures)), *rest)

    def log_density(self, scores: Array, is_circular: Array) -> Array:
        """Up to a constant."""
        gaps = scores[..., None, :] - self.means
        gaps -= is_circular[..., None, :] * _CIRCLE * jnp.round(gaps / _CIRCLE)
        residuals = (gaps - jnp.sum(self.slopes * gaps[..., None, :], axis=-1)) * jnp.exp(-self.log_scales)
        return log_sum_exp(self.log_weights - jnp.sum(residuals**2 / 2 + self.log_scales, axis=-1))

    def places(self, is_circular: Array) -> Array:
        """(`DRAWS`, parameters) draws from one mixture. They are the same quasi-random ones every time."""
        size = self.means.shape[-1]
        points = scipy.stats.qmc.Sobol(1 + size, seed=0).random(DRAWS)
        chosen = jnp.sum(points[:, :1] > jnp.cumsum(jnp.exp(self.log_weights))[:-1], axis=1)
        gaps = scipy.special.ndtri(points[:, 1:]) * jnp.exp(self.log_scales)[chosen]
        for later in range(1, size):
            gaps = gaps.at[:, later].add(jnp.sum(self.slopes[chosen, later] * gaps, axis=1))
        scores = self.means[chosen] + gaps
        return jnp.where(is_circular, scores / _CIRCLE + 0.5, ndtr(scores))
