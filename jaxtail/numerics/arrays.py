"""One source for NumPy and JAX: the namespace of some arrays, and the few operations in which the two differ.

A function that takes its `xp` from `namespace` runs at once on NumPy arrays, with nothing to compile, and also under
`jit`, `grad` and `vmap` on JAX's.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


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
