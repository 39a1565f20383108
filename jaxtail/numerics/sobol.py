"""Digitally shifted Sobol points, generated a block at a time from the block's number."""

from functools import cache, reduce
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.numerics.arrays import namespace

BLOCK_BITS = 5
INDEX_BITS = 20
BLOCK = 2**BLOCK_BITS
MAX_BLOCKS = 2 ** (INDEX_BITS - BLOCK_BITS)
TABLE = Path(__file__).with_name("sobol_directions.txt")


def directions_from_scipy(dimensions: int) -> np.ndarray:
    """Joe and Kuo's (2008) direction numbers as 32-bit integers, (bits, dimensions).

    SciPy's sequence is in Gray-code order, in which the point of index 2^(k + 1) − 1 is the k-th direction number.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False)
    sequence.random(1)  # the origin
    directions = [sequence.random(1)[0]]
    for bit in range(1, INDEX_BITS):
        sequence.fast_forward(2**bit - 1)
        directions.append(sequence.random(1)[0])
    return (np.array(directions) * 2**32).astype(np.uint32)


@cache
def _directions(dimensions: int) -> np.ndarray:
    """Importing scipy.stats would add a tenth to a first small fit, so its first dimensions are kept in a table."""
    table = np.loadtxt(TABLE, np.uint32).T
    return table[:, :dimensions] if dimensions <= table.shape[1] else directions_from_scipy(dimensions)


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


def _mixed(bits: Array) -> Array:
    """A bijection of 32-bit integers in which every bit moves every other: MurmurHash3's last step."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def salted(salt: Any, number: Any) -> Array:
    """As `jax.random.fold_in`, for a 32-bit integer. It fuses into its caller, where JAX's own is a loop to compile."""
    return _mixed(salt + _mixed(namespace(salt, number).asarray(number).astype(np.uint32) + np.uint32(0x9E3779B9)))


def salt_of(key: Array) -> Array:
    return salt_of_words(jax.random.key_data(key))


def salt_of_words(words: Any) -> Any:
    """From the integers in a key, in NumPy or JAX."""
    with np.errstate(over="ignore"):
        return reduce(salted, words, np.uint32(0))  # type: ignore[arg-type]


def salt_of_seed(seed: Any) -> Any:
    """`salt_of(jax.random.key(seed))`, in NumPy or JAX."""
    return salt_of_words(divmod(seed, 2**32))


def digital_shifts(salt: Array, rows: Array, dimensions: int) -> Array:
    """(rows, dimensions). Each row has its own, so that the rows' errors average out."""
    return salted(salted(salt, rows)[:, None], jnp.arange(dimensions))


def to_unit(integers: Array, dtype: Any = float) -> Array:
    """32-bit integers as points strictly inside (0, 1)."""
    bits = min(jnp.finfo(dtype).nmant, 31)
    return ((integers >> (32 - bits)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-bits


def centred_points(dimensions: int, blocks: int) -> Array:
    """A fixed rule, (dimensions, blocks × BLOCK), whose every coordinate is the midpoint rule."""
    offsets = jax.vmap(lambda block: block_offset(block, dimensions), out_axes=1)(jnp.arange(blocks))
    cells = blocks * BLOCK
    shift = np.random.default_rng(0).integers(cells, size=dimensions) * (2**32 // cells) + 2**31 // cells
    points = first_block(dimensions)[:, None] ^ (offsets ^ shift.astype(np.uint32)[:, None])[:, :, None]
    return to_unit(points.reshape(dimensions, -1))
