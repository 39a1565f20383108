"""Training by stochastic gradient descent, with optax."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax

from jaxtail.numerics.trees import take
from jaxtail.runtime.cache import run_compiled

Weights = TypeVar("Weights")
# From the weights and some examples to their mean loss.
Loss = Callable[[Any, Any], Array]

BATCH = 256
_PEAK_RATE = 3e-3
_SHARE_WARMING = 0.05
_WEIGHT_DECAY = 0.1


def _optimiser(steps: int) -> Any:
    import optax  # It takes a second, and only training needs it.

    rate = optax.warmup_cosine_decay_schedule(0, _PEAK_RATE, int(_SHARE_WARMING * steps), steps, _PEAK_RATE / 100)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(rate, weight_decay=_WEIGHT_DECAY))


def run_epoch(weights: Any, state: Any, examples: Any, batches: Array, loss: Loss, steps: int) -> tuple[Any, Any]:
    """One step for each of the (steps, `BATCH`) numbers of examples, out of so many `steps` in all."""
    optimiser = _optimiser(steps)

    def step(carried: tuple[Any, Any], batch: Array) -> tuple[tuple[Any, Any], None]:
        weights, state = carried
        changes, state = optimiser.update(jax.grad(loss)(weights, take(examples, batch)), state, weights)
        return (jax.tree.map(lambda old, change: (old + change).astype(old.dtype), weights, changes), state), None

    return lax.scan(step, (weights, state), batches)[0]


def descended(rng: np.random.Generator, weights: Weights, loss: Loss, examples: Any, epochs: int) -> Weights:
    """The weights after so many passes through the examples, which are arrays with one row each."""
    count = len(jax.tree.leaves(examples)[0])
    each = count // BATCH
    steps = epochs * each
    examples = jax.device_put(examples)
    state = _optimiser(steps).init(weights)
    for _ in range(epochs):
        batches = rng.permutation(count)[: each * BATCH].reshape(each, BATCH).astype(np.int32)
        weights, state = run_compiled(run_epoch, weights, state, examples, batches, loss=loss, steps=steps)
    return jax.device_get(weights)
