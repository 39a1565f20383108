"""What a program asks of LAPACK."""

import math
import re
from enum import IntEnum
from functools import cache

import jax
import jax.numpy as jnp

# In multiplications, counted as for a solve. jaxlib keeps a batch of up to 200,000 to itself.
_HANDED_ON = 150_000
_CALL = re.compile(r"custom_call @(?:lapack|blas)_.*?: \(tensor<((?:\d+x)*)")


class Calls(IntEnum):
    NONE = 0
    SOME = 1
    # Such programs must run one at a time, lest they wait on each other for ever. `numerics.linear` has the cause.
    LARGE_BATCHES = 2


def lapack_calls(text: str) -> Calls:
    """Those of a lowered program."""
    shapes = [[*map(int, found.split("x")[:-1])] for found in _CALL.findall(text)]
    if any(math.prod(shape[:-2]) > 1 and math.prod(shape) * shape[-1] > _HANDED_ON for shape in shapes):
        return Calls.LARGE_BATCHES
    return Calls.SOME if "@lapack_" in text or shapes else Calls.NONE


@cache
def link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a call to one, which a loaded executable skips."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))
