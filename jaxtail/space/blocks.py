"""Sites in blocks, each with the earlier sites that are nearest to it."""

import jax.numpy as jnp
from jax import Array, lax


def _spread(coords: Array, is_present: Array, count: int) -> Array:
    """Each as far as it can be from those before it, beginning in the middle."""

    def add(gaps: Array, _: None) -> tuple[Array, Array]:
        site = gaps.argmax()
        nearer = jnp.minimum(gaps, jnp.linalg.norm(coords - coords[site], axis=1))
        return nearer.at[site].set(-1), jnp.where(gaps[site] >= 0, site, len(coords))

    # Far above any distance, so that only the first choice goes by it.
    start = 1e6 * jnp.ptp(coords) - _from_middle(coords, is_present)
    return lax.scan(add, jnp.where(is_present, start, -1), length=count)[1]


def _from_middle(coords: Array, is_present: Array) -> Array:
    return jnp.linalg.norm(coords - is_present @ coords / is_present.sum(), axis=1)


def _nearest(gaps: Array, is_open: Array, count: int) -> Array:
    closeness, sites = lax.top_k(jnp.where(is_open, -gaps, -jnp.inf), count)
    return jnp.where(jnp.isfinite(closeness), sites, len(gaps))


def conditioning_blocks(coords: Array, is_present: Array, size: int, neighbours: int) -> tuple[Array, Array, Array]:
    """A skeleton of `size + neighbours` sites all over the region, compact blocks of `size`, and their neighbours.

    Each present site is in the skeleton or in one block. The number of sites marks an empty place.
    """
    count = len(coords)
    skeleton, outward = _spread(coords, is_present, size + neighbours), _from_middle(coords, is_present)

    def add(is_open: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        # From the outside in, so that no stragglers are left for the last block.
        seed = jnp.where(is_open, outward, -1).argmax()
        block = _nearest(jnp.linalg.norm(coords - coords[seed], axis=1), is_open, size)
        members = coords[jnp.where(block < count, block, seed)]
        gaps = jnp.linalg.norm(coords[:, None] - members, axis=2).min(axis=1)
        given = _nearest(gaps, is_present & ~is_open & is_open.any(), neighbours)
        return is_open.at[block].set(False, mode="drop"), (block, given)

    is_open = is_present.at[skeleton].set(False, mode="drop")
    blocks, given = lax.scan(add, is_open, length=-(-(count - len(skeleton)) // size))[1]
    return skeleton, blocks, given


def spread_groups(coords: Array, is_present: Array, size: int) -> Array:
    """(groups, size): each present site once, in groups that are spread over the region. Empty places are as above."""

    def add(is_open: Array, _: None) -> tuple[Array, Array]:
        group = _spread(coords, is_open, size)
        return is_open.at[group].set(False, mode="drop"), group

    return lax.scan(add, is_present, length=-(-len(coords) // size))[1]
