"""Factors and solves for batches of matrices that several threads compute at once.

On a CPU, jaxlib 0.10 hands a large batch to XLA's threads and waits for them. If those are all running such programs,
none ever ends. So larger matrices go one at a time, and `runtime.cache` makes any other such program wait its turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# The kernel's lanes of matrices up to this size are too little work to be handed on.
_SMALL = 20


def matrix_by_matrix(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function whose first argument is a square matrix. It cannot be differentiated in reverse."""

    def apply(matrix: Array, *rest: Array) -> Any:
        if len(matrix) <= _SMALL:
            return function(matrix, *rest)
        in_turn = jax.custom_batching.sequential_vmap(function)
        return lax.platform_dependent(matrix, *rest, cpu=in_turn, default=function)

    return apply


@jax.custom_vjp
@matrix_by_matrix
def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. Its derivative holds for symmetric changes."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@matrix_by_matrix
def _adjoint(root: Array, cotangent: Array) -> Array:
    inner = root.T @ cotangent * (jnp.tri(len(root)) - jnp.eye(len(root)) / 2)
    inner = lax.linalg.triangular_solve(root, inner, left_side=True, lower=True, transpose_a=True)
    return lax.linalg.triangular_solve(root, inner, left_side=False, lower=True)


cholesky.defvjp(lambda matrix: (cholesky(matrix),) * 2, lambda root, cotangent: (_adjoint(root, jnp.tril(cotangent)),))
