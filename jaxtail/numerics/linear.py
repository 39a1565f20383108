"""Factors and solves for batches of matrices that several threads compute at once.

A call to LAPACK costs more than a small matrix does. Those are eliminated in plain arithmetic, with the batch along the
processor's vectors. On a CPU, jaxlib 0.10 hands a large batch to XLA's threads and waits for them. If those are all
running such programs, none ever ends. So larger matrices go one at a time, and `runtime.cache` makes any other such
program wait its turn. NumPy's arrays go to NumPy's own routines, and give NaN where JAX's would.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.numerics.arrays import namespace

_SMALL = 20
# The largest matrix for Jacobi's method, and more sweeps than it needs to reach rounding.
_TINY, _SWEEPS = 10, 10


def _by_size(small: Callable[..., Array], large: Callable[..., Array]) -> Callable[..., Array]:
    """A function whose first argument is a square matrix. `small` takes any batch on trailing axes."""
    batched = jax.custom_batching.custom_vmap(small)

    @batched.def_vmap
    def _(size: int, has_axis: list[bool], *arguments: Array) -> tuple[Array, bool]:
        full = (x if has else lax.broadcast(x, (size,)) for x, has in zip(arguments, has_axis, strict=True))
        return jnp.moveaxis(batched(*(jnp.moveaxis(x, 0, -1) for x in full)), -1, 0), True

    def apply(matrix: Array, *rest: Array) -> Array:
        if len(matrix) <= _SMALL:
            return batched(matrix, *rest)
        return lax.platform_dependent(matrix, *rest, cpu=jax.custom_batching.sequential_vmap(large), default=large)

    return apply


def _row(matrix: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(matrix, i, 0, False, allow_negative_indices=False)


def _places(like: Array) -> Array:
    return lax.broadcasted_iota(int, like.shape, 0)


def _over_rows(step: Callable[[Array, Any], Any], matrix: Array, start: Any) -> Any:
    return lax.fori_loop(0, len(matrix), step, start)


def _eliminated(matrix: Array) -> Array:
    def step(i: Array, rest: Array) -> Array:
        """Rows before i are those of the upper factor."""
        row = _row(rest, i)
        row = jnp.where(_places(row) < i, 0, row) / jnp.sqrt(_row(row, i))
        return jnp.where(_places(rest) == i, row, rest - jnp.where(_places(row) > i, row, 0)[:, None] * row)

    return _over_rows(step, matrix, matrix.swapaxes(0, 1)).swapaxes(0, 1)


def _substituted(root: Array, sides: Array, transposed: bool) -> Array:
    columns = root if transposed else root.swapaxes(0, 1)

    def step(done: Array, rest: Array) -> Array:
        i = len(root) - 1 - done if transposed else done
        column = _row(columns, i)
        row = _row(rest, i) / _row(column, i)
        return jnp.where(_places(rest) == i, row, rest - column[:, None] * row)

    return _over_rows(step, root, sides)


def _added_up(terms: Array) -> Array:
    """Along the first axis. Written out, the sum vectorises, which XLA's own does not."""
    return sum((terms[j] for j in range(1, len(terms))), terms[0])


def _swept_back(root: Array, cotangent: Array) -> Array:
    """The cotangent of the matrix from that of its factor: `_eliminated` in reverse, as in Murray (2016)."""
    columns = root.swapaxes(0, 1)
    by_columns = cotangent.swapaxes(0, 1)

    def step(done: Array, found: Array) -> Array:
        """`found` is symmetric, and complete in the rows and columns after i."""
        i = len(root) - 1 - done
        column = _row(columns, i)
        by_column = _row(by_columns, i)
        places = _places(column)
        below = jnp.where(places > i, column, 0)
        pivot = _row(column, i)
        across = jnp.where(places > i, by_column / 2 - _added_up(found * below[:, None]), 0) / pivot
        diagonal = (_row(by_column, i) / 2 - _added_up(across * below)) / pivot
        row = jnp.where(places == i, diagonal, across)
        for axis in 0, 1:
            found = lax.dynamic_update_index_in_dim(found, row, i, axis, allow_negative_indices=False)
        return found

    return _over_rows(step, root, jnp.zeros_like(root))


def _solved_back(root: Array, cotangent: Array) -> Array:
    """The same by triangular solves."""
    lower = np.tri(len(root))
    inner = root.T @ (cotangent * lower) * (lower - np.eye(len(root)) / 2)
    solve = partial(lax.linalg.triangular_solve, root, left_side=True, lower=True, transpose_a=True)
    return solve(solve(inner).T).T


_factor = _by_size(_eliminated, partial(lax.linalg.cholesky, symmetrize_input=False))
_adjoint = _by_size(_swept_back, _solved_back)
_SOLVERS = {
    transposed: _by_size(
        partial(_substituted, transposed=transposed),
        partial(lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transposed),
    )
    for transposed in (False, True)
}


def _or_nan(routine: Callable[..., Any], *arguments: Any) -> Any:
    """For a routine of NumPy's whose result has the shape of its last argument."""
    try:
        return routine(*arguments)
    except np.linalg.LinAlgError:
        return np.full(arguments[-1].shape, np.nan)


def solve_lower(root: Array, sides: Array, transposed: bool = False) -> Array:
    """root⁻¹ sides, or the same for its transpose. `root` must hold zeros above its diagonal."""
    if namespace(root, sides) is np:
        return _or_nan(np.linalg.solve, root.T if transposed else root, sides)
    return _SOLVERS[transposed](root, sides.reshape(len(root), -1)).reshape(sides.shape)


def solve_positive(matrix: Array, sides: Array) -> Array:
    root = cholesky(matrix)
    return solve_lower(root, solve_lower(root, sides), transposed=True)


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. Its derivative holds for symmetric changes."""
    return _or_nan(np.linalg.cholesky, matrix) if namespace(matrix) is np else _cholesky(matrix)


@jax.custom_vjp
def _cholesky(matrix: Array) -> Array:
    return _factor(matrix)


_cholesky.defvjp(lambda matrix: (_cholesky(matrix),) * 2, lambda root, cotangent: (_adjoint(root, cotangent),))


def symmetric_eigen(matrix: Array) -> tuple[Any, Any]:
    """The eigenvalues in no order, and their vectors. With Jacobi's rotations, a small fit need not load LAPACK."""
    size, matrix = len(matrix), (matrix + matrix.T) / 2
    if namespace(matrix) is np:
        return np.linalg.eigh(matrix) if np.isfinite(matrix).all() else (matrix[0] * np.nan, matrix * np.nan)
    if size > _TINY:
        return jnp.linalg.eigh(matrix)
    identity = jnp.eye(size)
    if size < 2:
        return jnp.diag(matrix), identity
    planes = jnp.asarray(np.eye(size)[np.column_stack(np.triu_indices(size, 1))])

    def rotate(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (rest, vectors), plane = state, _row(planes, turn % len(planes))
        (first, across), (_, second) = plane @ rest @ plane.T
        angle = jnp.where(across == 0, 0, jnp.arctan(2 * across / (second - first)) / 2)
        within = (jnp.cos(angle) - 1) * np.eye(2) + jnp.sin(angle) * np.array([[0, 1], [-1, 0]])
        rotation = identity + plane.T @ within @ plane
        return rotation.T @ rest @ rotation, vectors @ rotation

    rest, vectors = lax.fori_loop(0, _SWEEPS * len(planes), rotate, (matrix, identity))
    return jnp.sum(rest * identity, axis=1), vectors
