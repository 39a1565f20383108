"""Digitally shifted Sobol points, generated a block at a time from the block's number."""

from functools import cache, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

BLOCK_BITS = 5
INDEX_BITS = 20
BLOCK = 2**BLOCK_BITS
MAX_BLOCKS = 2 ** (INDEX_BITS - BLOCK_BITS)


@cache
def _directions(dimensions: int) -> np.ndarray:
    """Direction numbers, (bits, dimensions), read off SciPy's sequence where its Gray code gains a bit."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False)
    engine.random(1)
    rows = []
    for bit in range(INDEX_BITS):
        if bit:
            engine.fast_forward(2**bit - engine.num_generated)
        rows.append((engine.random(1)[0] * 2**32).astype(np.uint32))
    # The point with index 2^k is the sum of directions k and k − 1.
    return np.bitwise_xor.accumulate(rows)


def first_block(dimensions: int) -> np.ndarray:
    """The first `BLOCK` points as 32-bit integers, (dimensions, BLOCK)."""
    bits = (np.arange(BLOCK)[:, None] >> np.arange(BLOCK_BITS)) & 1
    terms = bits[:, :, None].astype(np.uint32) * _directions(dimensions)[:BLOCK_BITS]
    return np.bitwise_xor.reduce(terms, axis=1).T


def block_offset(block: Array, dimensions: int) -> Array:
    """What to XOR into the first block, a value a dimension, to reach block number `block`."""
    rows = _directions(dimensions)[BLOCK_BITS:]
    number = block.astype(jnp.uint32)
    return reduce(jnp.bitwise_xor, (((number >> bit) & 1) * row for bit, row in enumerate(rows)))


def to_unit(integers: Array) -> Array:
    """32-bit integers as points strictly inside (0, 1)."""
    return ((integers >> 1).astype(jnp.int32) + 0.5) * 2.0**-31


def centred_points(dimensions: int, blocks: int) -> Array:
    """A fixed rule, (dimensions, blocks × BLOCK), whose every coordinate is the midpoint rule."""
    offsets = jax.vmap(lambda block: block_offset(block, dimensions), out_axes=1)(jnp.arange(blocks))
    cells = blocks * BLOCK
    shift = np.random.default_rng(0).integers(cells, size=dimensions) * (2**32 // cells) + 2**31 // cells
    points = first_block(dimensions)[:, None] ^ (offsets ^ shift.astype(np.uint32)[:, None])[:, :, None]
    return to_unit(points.reshape(dimensions, -1))
