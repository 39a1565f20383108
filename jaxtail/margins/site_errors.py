"""The errors of a few numbers at each site, and draws of them that weigh the years as the dependence's refits do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxtail.data.time_blocks import resampled_weights

_PREFIX = "errors/"


def resampled_changes(blocks: int, pairs: int, seed: int) -> np.ndarray:
    """(pairs, blocks): the changes in the blocks' weights, from one resample of the years to the next.

    They are widened as a Student distribution is, since few blocks leave a variance in doubt too.
    """
    widening = scipy.special.stdtrit(max(blocks - 1, 2), 0.975) / scipy.special.ndtri(0.975)
    return widening * (resampled_weights(blocks, pairs, seed) - 1)


@dataclass(frozen=True, eq=False)
class SiteErrors:
    """Each part is (sources, sites, numbers), and the squares of all the parts add up to the variance.

    Attributes:
        by_block: What each year, or other block of time, adds to the estimates.
        shared: Other errors, each of which moves all the sites at once.
        own: Other errors, which are independent from site to site.
    """

    by_block: np.ndarray
    shared: np.ndarray
    own: np.ndarray

    @classmethod
    def stored_in(cls, arrays: Mapping[str, Any]) -> "SiteErrors | None":
        """The inverse of `as_arrays`. None if they are not there."""
        if f"{_PREFIX}by_block" not in arrays:
            return None
        return cls(*(np.asarray(arrays[_PREFIX + name], float) for name in cls.__dataclass_fields__))

    def as_arrays(self) -> dict[str, np.ndarray]:
        return {_PREFIX + name: part.astype("f4") for name, part in vars(self).items()}

    def is_valid_for(self, sites: int) -> bool:
        return all(np.shape(part)[1:] == (sites, 3) for part in vars(self).values()) and len(self.by_block) > 1

    @classmethod
    def averaged(cls, several: Sequence["SiteErrors"], weights: np.ndarray) -> "SiteErrors":
        """Those of a weighted mean of estimates from the same data."""
        parts = zip(*(vars(errors).values() for errors in several), strict=True)
        return cls(*(np.tensordot(weights, part, 1) for part in parts))

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "SiteErrors":
        """With a linear `change` made to each part."""
        return SiteErrors(*map(change, vars(self).values()))

    def after_log_rates(self, counts: np.ndarray, exposures: np.ndarray) -> "SiteErrors":
        """With the errors of a log rate put first, which are no less than those of a Poisson count.

        The rate is the sum of (blocks, sites) `counts` over that of their `exposures`.
        """
        totals = counts.sum(axis=0)
        padded = self.mapped(lambda part: np.pad(part, ((0, 0), (0, 0), (1, 0))))
        padded.by_block[..., 0] = counts / totals - exposures / exposures.sum(axis=0)
        own = np.zeros_like(padded.own[:1])
        own[0, :, 0] = np.sqrt((1 / totals - np.sum(padded.by_block[..., 0] ** 2, axis=0)).clip(0))
        return SiteErrors(padded.by_block, padded.shared, np.concatenate([own, padded.own]))

    def among(self, is_known: np.ndarray) -> "SiteErrors":
        """As those of the marked sites among more, where the others have none."""

        def placed(part: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(part), len(is_known), part.shape[-1]))
            whole[:, is_known] = part
            return whole

        return self.mapped(placed)

    @property
    def standard(self) -> np.ndarray:
        """(sites, numbers): the standard errors."""
        return np.sqrt(sum(np.sum(part**2, axis=0) for part in vars(self).values()))

    def drawn(self, seed: int, count: int, sites: Any = slice(None)) -> np.ndarray:
        """(count, sites, numbers). The first half follow the resamples of the years, and the rest are their opposites.

        A site's draws do not depend on which other `sites` are asked for.
        """
        pairs = -(-count // 2)
        steps = np.tensordot(resampled_changes(len(self.by_block), pairs, seed), self.by_block[:, sites], 1)
        normal = np.random.default_rng([seed, 16]).standard_normal((pairs, len(self.shared)))
        steps += np.tensordot(normal, self.shared[:, sites], 1)
        for place, site in enumerate(np.arange(self.own.shape[1])[sites]):
            normal = np.random.default_rng([seed, 17, site]).standard_normal((pairs, len(self.own)))
            steps[:, place] += normal @ self.own[:, site]
        return np.concatenate([steps, -steps])[:count]
