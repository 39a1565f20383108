"""Programs that must run one at a time, lest they wait on each other for ever. `numerics.linear` has the cause."""

import math
import re
from threading import Lock
from typing import Any

import jax

# In multiplications, counted as for a solve. jaxlib keeps a batch of up to 200,000 to itself.
_HANDED_ON = 150_000
_LAPACK_CALL = re.compile(r"custom_call @lapack_.*?: \(tensor<((?:\d+x)+)")
_turn = Lock()


def fans_out(lowered: Any) -> bool:
    """Whether it makes a call to LAPACK with a large batch of matrices."""
    shapes = ([*map(int, found.split("x")[:-1])] for found in _LAPACK_CALL.findall(lowered.as_text()))
    return any(math.prod(shape[:-2]) > 1 and math.prod(shape) * shape[-1] > _HANDED_ON for shape in shapes)


class _InTurn:
    def __init__(self, executable: Any) -> None:
        self._executable = executable

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executable, name)

    def __call__(self, *arguments: Any) -> Any:
        with _turn:
            return jax.block_until_ready(self._executable(*arguments))


def in_turn_if(must_wait: bool, executable: Any) -> Any:
    return _InTurn(executable) if must_wait else executable
