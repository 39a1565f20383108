"""One source for NumPy and JAX: the namespace of some arrays, and the few operations in which the two differ.

A function that takes its `xp` from `namespace` runs at once on NumPy arrays, with nothing to compile, and also under
`jit`, `grad` and `vmap` on JAX's. Special functions are in `special`, and random numbers in `draws`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

T = TypeVar("T")


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any of the values is a JAX array or holds one, and otherwise `numpy`.

    This is `x.__array_namespace__()`, extended to Python's numbers, to pytrees and to a mixture of both kinds of array.
    """
    for value in values:
        if isinstance(value, np.ndarray | np.generic | float | int):
            continue
        if isinstance(value, jax.Array) or any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            return jnp
    return np


def field_dtype(xp: Any) -> Any:
    """The type of simulated fields. NumPy passes through memory for each operation, so float32 halves its time."""
    return np.float32 if xp is np else jnp.float64


def is_known(condition: Any) -> bool:
    """Whether a condition is known to hold, so that a shortcut may be taken. Under JAX nothing is known."""
    return namespace(condition) is np and bool(condition)


def while_loop(xp: Any, is_unfinished: Callable[[T], Any], advance: Callable[[T], T], state: T) -> T:
    if xp is not np:
        return lax.while_loop(is_unfinished, advance, state)
    while is_unfinished(state):
        state = advance(state)
    return state


def scan(advance: Callable[[T, Any], tuple[T, Any]], state: T, inputs: Any) -> Any:
    """The outputs of `lax.scan`. NumPy writes them over the inputs."""
    if namespace(state, inputs) is not np:
        return lax.scan(advance, state, inputs)[1]
    for step, given in enumerate(inputs):
        state, inputs[step] = advance(state, given)
    return inputs


def choose_tree(condition: Any, if_true: T, if_false: T) -> T:
    """One of two pytrees of the same shapes."""
    if namespace(condition) is np:
        return if_true if condition else if_false
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), if_true, if_false)


def set_at(array: Any, index: Any, values: Any) -> Any:
    """The array with `values` at `index`. NumPy writes in place, so use only the result afterwards."""
    if namespace(array) is not np:
        return array.at[index].set(values)
    array[index] = values
    return array


def copy_rows(array: Any, rows: Any, values: Any, is_copied: Any) -> Any:
    """The array with `values[i]` in row `rows[i]`, where `is_copied[i]` and there is such a row. As `set_at`."""
    if namespace(array) is not np:
        return array.at[jnp.where(is_copied, rows, len(array))].set(values, mode="drop")
    is_copied = is_copied & (rows < len(array))
    array[rows[is_copied]] = values[is_copied]
    return array


def replace_rows(array: Any, is_replaced: Any, values: Callable[[Any], Any]) -> Any:
    """The array with new values in some of its rows. As `set_at`.

    `values` is given an index of rows. NumPy asks for those that are replaced, and JAX for them all.
    """
    if namespace(array) is not np:
        return jnp.where(is_replaced[:, None], values(slice(None)), array)
    rows = is_replaced.nonzero()[0]
    array[rows] = values(rows)
    return array


def only_needed(is_needed: Any, *arrays: Any) -> tuple[Any, ...]:
    """The arrays, less any rows that are no longer needed. JAX's shapes are fixed, so it keeps them all."""
    if namespace(is_needed) is not np or is_needed.all():
        return arrays
    return tuple(array[is_needed] for array in arrays)


def first_true(mask: Any) -> Any:
    """The place of the first true value in each row. For a row with none it is some valid place."""
    if namespace(mask) is np:
        return mask.argmax(axis=1)
    width = mask.shape[1]
    return jnp.where(mask, jnp.arange(width), width - 1).min(axis=1)  # XLA's argmax does not vectorise.


def kth_largest(values: Any, k: Any) -> Any:
    """Along the first axis, counting from 1."""
    if namespace(values, k) is np:
        return np.partition(values, -k, axis=0)[-k]
    return jnp.sort(values, axis=0)[len(values) - k]


def sum_by_bin(bins: Any, weights: Any, length: int) -> Any:
    """The sum of the weights in each of `length` bins."""
    if namespace(bins, weights) is np:
        return np.bincount(bins, weights, length)
    return jnp.bincount(bins, weights, length=length)


def distinct(values: Any) -> tuple[Any, np.ndarray]:
    """A vector's distinct values, and the place of each entry among them. JAX's shapes are fixed, so it keeps all."""
    if namespace(values) is np:
        return np.unique(values, return_inverse=True)
    return values, np.arange(len(values))


def tabled(table: Any, rows: Any, position: Any) -> Any:
    """Interpolate along rows of a table, at positions that count its columns from 0."""
    xp = namespace(table, rows, position)
    column = xp.floor(xp.fmin(xp.fmax(position, 0), table.shape[1] - 2))
    # One flat index is several times quicker in NumPy than a pair.
    cell = rows * table.shape[1] + column.astype(int)
    flat = xp.ravel(table)
    low = flat[cell]
    return low + (position - column) * (flat[1:][cell] - low)
