"""The parts that every network here is made of. They run in NumPy or JAX, in float32."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from jaxtail.numerics.arrays import namespace

_LEAST_SPREAD = 0.05


class Dense(NamedTuple):
    weights: Any  # (inputs, outputs)
    biases: Any

    def __call__(self, x: Any) -> Any:
        return x @ self.weights + self.biases

    @classmethod
    def whitening(cls, x: np.ndarray, least_variance: float) -> Self:
        """The layer that makes these rows uncorrelated, with the mean 0 and the variance 1.

        What tells models apart is often a small difference between two summaries, which training is slow to find.
        Directions with under the `least_variance` are stretched less, or a network would learn their noise by heart.
        """
        mean = x.mean(axis=0, dtype=float)
        spread = x.std(axis=0, dtype=float)
        # An input that never varies gets no weight, since nothing is learnt of what a change in it means.
        factors = spread / (spread**2 + _LEAST_SPREAD**2)
        variances, directions = np.linalg.eigh(np.cov(x.T) * np.outer(factors, factors))
        weights = directions / np.sqrt(variances + least_variance) @ directions.T * factors[:, None]
        return cls(weights.astype(np.float32), (-mean @ weights).astype(np.float32))


Perceptron = tuple[Dense, ...]


def new_perceptron(rng: np.random.Generator, *sizes: int) -> Perceptron:
    """Random layers between these numbers of inputs, hidden units and outputs."""

    def layer(inputs: int, outputs: int) -> Dense:
        weights = rng.standard_normal((inputs, outputs), np.float32) / inputs**0.5
        return Dense(weights / 2, np.zeros(outputs, np.float32))

    return tuple(layer(*ends) for ends in pairwise(sizes))


def swish(x: Any) -> Any:
    return x * (1 + namespace(x).tanh(x / 2)) / 2


def outputs_of(perceptron: Perceptron, x: Any) -> Any:
    for layer in perceptron[:-1]:
        x = swish(layer(x))
    return perceptron[-1](x)


def log_sum_exp(x: Any) -> Any:
    """Over the last axis."""
    xp = namespace(x)
    top = x.max(axis=-1)
    return top + xp.log(xp.exp(x - top[..., None]).sum(axis=-1))


def log_softmax(x: Any) -> Any:
    return x - log_sum_exp(x)[..., None]
