"""Small helpers for pytrees."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxtail.numerics.arrays import namespace

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Pytree:
    """Subclasses are immutable dataclasses whose fields are pytree children, unless marked `STATIC`."""

    def __init_subclass__(cls) -> None:
        names = {item.name: item.metadata.get("static", False) for item in fields(dataclass(frozen=True)(cls))}  # type: ignore[arg-type]
        children, constants = ([name for name in names if names[name] == static] for static in (False, True))

        def flatten(node: Any) -> tuple[list, tuple]:
            return [getattr(node, name) for name in children], tuple(getattr(node, name) for name in constants)

        def with_keys(node: Any) -> tuple[list, tuple]:
            values, static = flatten(node)
            return list(zip(map(jax.tree_util.GetAttrKey, children), values, strict=True)), static

        def unflatten(static: Any, values: Any) -> Any:
            return cls(**dict(zip((*children, *constants), (*values, *static), strict=True)))

        # Not `register_dataclass`: it makes classes with the same fields equal, and jit then runs one for another.
        jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)


STATIC = {"static": True}


def select(condition: Any, if_true: T, if_false: T) -> T:
    """One of two pytrees of the same shapes."""
    if namespace(condition) is np:
        return if_true if condition else if_false
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def cast(tree: T, dtype: Any) -> T:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def take(tree: T, index: Any) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def put(tree: T, index: Any, values: T) -> T:
    """Write along the first axis. Indices past the end write nothing."""
    return jax.tree.map(lambda leaf, value: leaf.at[index].set(value, mode="drop"), tree, values)


def put_one(tree: T, index: Any, values: T) -> T:
    """`put` for one place in short arrays, with no scatter to compile."""

    def write(leaf: Any, value: Any) -> Any:
        xp = namespace(leaf, index, value)
        places = xp.arange(len(leaf)).reshape(-1, *[1] * (leaf.ndim - 1))
        return xp.where(places == index, value, leaf)

    return jax.tree.map(write, tree, values)


def stacked_zeros(like: T, size: int) -> T:
    return jax.tree.map(lambda leaf: namespace(leaf).zeros((size, *leaf.shape), leaf.dtype), like)
