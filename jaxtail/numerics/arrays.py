"""One source for NumPy and JAX: the namespace of some arrays, and the few operations in which the two differ.

A function that takes its `xp` from `namespace` runs at once on NumPy arrays, with nothing to compile, and also under
`jit`, `grad` and `vmap` on JAX's. Special functions are in `special`, and random numbers in `draws`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

T = TypeVar("T")

_PLAIN = (np.ndarray, np.generic, float, int)
_COMPLEX_STEP = 1e-30


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any of the values is a JAX array or holds one, and otherwise `numpy`.

    This is `x.__array_namespace__()`, extended to Python's numbers, to pytrees and to a mixture of both kinds of array.
    """
    for value in values:
        if isinstance(value, _PLAIN):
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


def fori_loop(xp: Any, count: int, advance: Callable[[Any, T], T], state: T) -> T:
    if xp is not np:
        return lax.fori_loop(0, count, advance, state)
    for turn in range(count):
        state = advance(turn, state)
    return state


def map_over(function: Callable[[Any], T], items: Any) -> T:
    """`lax.map`, for one array of items."""
    if namespace(items) is not np:
        return lax.map(function, items)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(function, items))


def switch(number: Any, branches: Sequence[Callable[..., T]], *operands: Any) -> T:
    if namespace(number) is not np:
        return lax.switch(number, branches, *operands)
    return branches[int(number)](*operands)


def with_slope(function: Callable[[Any], Any], x: Any) -> tuple[Any, Any]:
    """An analytic, elementwise function and its derivative. NumPy takes a complex step, which is exact to rounding."""
    if namespace(x) is not np:
        return jax.jvp(function, (x,), (jnp.ones_like(x),))
    return function(x), function(x + _COMPLEX_STEP * 1j).imag / _COMPLEX_STEP


def _by_name(name: str, x: Any) -> Any:
    return getattr(namespace(x), name)(x)


def elementwise(name: str) -> Callable[[Any], Any]:
    """The function of this name, from the namespace of its argument."""
    return partial(_by_name, name)


def set_at(array: Any, index: Any, values: Any) -> Any:
    """The array with `values` at `index`. NumPy writes in place, so use only the result afterwards."""
    if namespace(array) is not np:
        return array.at[index].set(values)
    array[index] = values
    return array


def unsorted(values: Any, order: Any) -> Any:
    """Undo `take_along_axis(..., order, axis=-1)`."""
    if namespace(values, order) is not np:
        return jnp.put_along_axis(jnp.zeros_like(values), order, values, axis=-1, inplace=False)
    restored = np.empty_like(values)
    np.put_along_axis(restored, order, values, axis=-1)
    return restored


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


def running_max(values: Any) -> Any:
    """Along the last axis."""
    if namespace(values) is np:
        return np.maximum.accumulate(values, axis=-1)
    return lax.cummax(values, values.ndim - 1)


def places_of(ordered: Any, values: Any) -> Any:
    """`searchsorted` for a vector of scattered values. NumPy finds them three times as fast once they are sorted."""
    if namespace(ordered, values) is not np:
        return jnp.searchsorted(ordered, values)
    order = np.argsort(values.astype(np.float32))
    return unsorted(np.searchsorted(ordered, values[order]), order)


def places_by_column(ordered: Any, values: Any) -> Any:
    """`searchsorted` for each column of the values, in that column of `ordered`."""
    if namespace(ordered, values) is np:
        return np.column_stack(list(map(np.searchsorted, ordered.T, values.T)))
    return jax.vmap(jnp.searchsorted, 1, 1)(ordered, values)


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


def interpolated(table: Any, position: Any) -> Any:
    """Interpolate in a vector, at positions that count its entries from 0. Beyond its ends it keeps their values."""
    xp = namespace(table, position)
    position = xp.minimum(xp.maximum(position, 0), len(table) - 1)
    cell = xp.fmin(position, len(table) - 2).astype(int)
    low = table.take(cell)
    return low + (position - cell) * (table[1:].take(cell) - low)


def tabled(table: Any, rows: Any, position: Any) -> Any:
    """Interpolate along rows of a table, at positions that count its columns from 0."""
    xp = namespace(table, rows, position)
    column = xp.floor(xp.fmin(xp.fmax(position, 0), table.shape[1] - 2))
    # One flat index is several times quicker in NumPy than a pair.
    cell = rows * table.shape[1] + column.astype(int)
    flat = xp.ravel(table)
    low = flat[cell]
    return low + (position - column) * (flat[1:][cell] - low)
