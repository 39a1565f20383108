"""What a user's margin estimates, as a fit stores it: one record of plain numbers for each site."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxtail.margins.site_scales import WHOLE_RECORD, OwnScale

# From (times, sites) values to a pytree of arrays.
Estimation = Callable[[Any], Any]
_TRIAL_ROWS = 1024


def plain_numbers(array: Any) -> Any:
    """A number or nested lists of them, with None for NaN, as JSON needs."""
    numbers = np.asarray(array).astype(object)
    numbers[~np.isfinite(array)] = None
    return numbers.tolist()


class SiteAxes:
    """The structure of a margin's estimates, and which axis of each array in it runs over the sites.

    They are found by tracing the estimation for two numbers of sites, which compiles nothing.
    """

    def __init__(self, estimation: Estimation, sites: int) -> None:
        with jax.enable_x64():
            shapes, more = (
                jax.eval_shape(estimation, jax.ShapeDtypeStruct((_TRIAL_ROWS, count), np.float64))
                for count in (sites, sites + 1)
            )
        with_paths, _ = jax.tree.flatten_with_path(shapes)
        self.structure: Any = jax.tree.structure(shapes)
        self._names = [jax.tree_util.keystr(path, simple=True, separator=".") or WHOLE_RECORD for path, _ in with_paths]
        self._types = [leaf.dtype for _, leaf in with_paths]
        self._axes = [
            next((axis for axis, size in enumerate(leaf.shape) if size != other.shape[axis]), None)
            for (_, leaf), other in zip(with_paths, jax.tree.leaves(more), strict=True)
        ]

    def _leaves_at(self, estimates: Any, sites: Any) -> list[Any]:
        pairs = zip(jax.tree.leaves(estimates), self._axes, strict=True)
        return [leaf if axis is None else leaf[(slice(None),) * axis + (sites,)] for leaf, axis in pairs]

    def at_sites(self, estimates: Any, sites: Any) -> Any:
        """The estimates of some sites. A single index drops the axis of sites."""
        return self.structure.unflatten(self._leaves_at(estimates, sites))

    def stored(self, estimates: Any, site: int) -> OwnScale:
        leaves = map(plain_numbers, self._leaves_at(estimates, site))
        return OwnScale(dict(zip(self._names, leaves, strict=True)))

    def restored(self, scales: Sequence[OwnScale]) -> Any:
        """The inverse of `stored`, for all the sites together."""
        leaves = []
        for name, dtype, axis in zip(self._names, self._types, self._axes, strict=True):
            by_site = np.array([scale.params[name] for scale in scales], dtype)
            leaves.append(by_site[0] if axis is None else np.moveaxis(by_site, 0, axis))
        return self.structure.unflatten(leaves)
