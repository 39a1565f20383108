"""Whether a record is like those that a network was trained on. Outside them its answers mean nothing."""

from typing import Any, NamedTuple, Self

import numpy as np

from jaxtail.neural.descent import descended
from jaxtail.neural.layers import Perceptron, new_perceptron, outputs_of
from jaxtail.numerics.arrays import namespace

_WIDTH = 64
_LOG_SPREAD = 2.0
# The error that this share of the simulated records stay under is a strangeness of 1.
_USUAL = 0.995
# A strangeness beyond which a record is unlike any of them.
UNFAMILIAR = 2.0


def _misses(parts: tuple[Perceptron, Perceptron], x: Any) -> tuple[Any, Any]:
    """Each summary's squared error in units of its spread, and the log of that spread."""
    xp = namespace(parts, x)
    encoder, decoder = parts
    # The code is bounded, so a strange record cannot buy itself a wide spread.
    mean, width = xp.split(outputs_of(decoder, 3 * xp.tanh(outputs_of(encoder, x) / 3)), 2, axis=-1)
    log_spread = _LOG_SPREAD * xp.tanh(width / _LOG_SPREAD)
    return ((x - mean) * xp.exp(-log_spread)) ** 2, log_spread


def _loss(parts: tuple[Perceptron, Perceptron], x: Any) -> Any:
    squares, log_spread = _misses(parts, x)
    return (squares / 2 + log_spread).mean()


class Familiarity(NamedTuple):
    """An autoencoder. It rebuilds a simulated record's summaries from a few numbers, and fails to for any other."""

    encoder: Perceptron
    decoder: Perceptron
    usual_error: Any

    @classmethod
    def trained(cls, rng: np.random.Generator, x: np.ndarray, held_out: np.ndarray, size: int, epochs: int) -> Self:
        """On whitened summaries, which it passes through a code of `size` numbers."""
        inputs = x.shape[1]
        start = new_perceptron(rng, inputs, _WIDTH, size), new_perceptron(rng, size, _WIDTH, _WIDTH, 2 * inputs)
        parts = descended(rng, start, _loss, x, epochs)
        return cls(*parts, np.float32(np.quantile(_misses(parts, held_out)[0].mean(axis=-1), _USUAL)))

    def strangeness(self, x: Any) -> Any:
        """One simulated record in 200 has over 1."""
        return _misses((self.encoder, self.decoder), x)[0].mean(axis=-1) / self.usual_error
