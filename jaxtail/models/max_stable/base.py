"""What all max-stable families share. Each supplies its pairs' ℓ and its extremal functions."""

from dataclasses import field
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.base import Model, PairModel
from jaxtail.models.joint_risk.chance import MOST_COMPILED, Route
from jaxtail.models.joint_risk.storms import MOST_FOR_SUBSETS, MaxMixtureParts, by_storms, by_subsets
from jaxtail.models.max_stable.closed_pair import ClosedPair, InvertedMaxStablePair, MaxStablePair, UniformMargin
from jaxtail.models.max_stable.extremal_functions import Functions, normalised_functions, sample_max_stable
from jaxtail.models.max_stable.stable_tail import StableTail
from jaxtail.numerics.trees import STATIC

INVERTED = "inverted-"
# For ℓ at three or more sites: a relative error of about 0.2%.
_DRAWS = 2**16


class MaximaModel(PairModel):
    """A model with a closed-form pair density, which is fitted to block maxima unless a threshold is given."""

    abilities = Model.abilities | {"maxima"}

    def pair_law(self) -> ClosedPair:
        raise NotImplementedError

    def law_of_pairs(self, coords: Array | None, pairs: Array) -> tuple[ClosedPair, Array]:
        """The pairs' law and their entries of the correlation matrix, in whichever form is cheapest."""
        return self.pair_law(), self.correlation.of_pairs(coords, pairs)

    def mixing(self) -> UniformMargin:
        return UniformMargin()

    def _most_sites(self) -> int:
        return MOST_FOR_SUBSETS


class MaxStable(MaximaModel):
    """A max-stable copula or, with `inverted=True`, the asymptotically independent law of 1 − U."""

    abilities = MaximaModel.abilities | {"coefficients", "max-stable", "survival-tail"}

    inverted: bool = field(default=False, kw_only=True, metadata=STATIC)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inverted:
            object.__setattr__(self, "abilities", type(self).abilities - {"max-stable", "tail-at-level"})
            object.__setattr__(self, "name", INVERTED + type(self).name)
            object.__setattr__(self, "title", f"Inverted {type(self).title}")

    def pair_tail(self) -> StableTail:
        raise NotImplementedError

    def extremal_functions(self, coords: Array | None) -> Functions:
        raise NotImplementedError

    def triple_coefficients(self, coords: Array | None, triples: Array) -> Array:
        """The extremal coefficients of the (count, 3) sets of sites, before any inversion."""
        raise NotImplementedError

    def pair_coefficients(self, rho: Array) -> Array:
        return self.pair_tail().value(jnp.ones_like(rho), jnp.ones_like(rho), rho)

    def spectral_sample(self, coords: Array | None, draws: int = _DRAWS) -> Array:
        """The same draws at every call, so that what is computed from them is smooth in the parameters."""
        sites = self.correlation.size(coords)
        return sites * normalised_functions(jax.random.key(0), self.extremal_functions(coords), draws, sites)

    def stable_tail(self, weights: Array, coords: Array | None, draws: int = _DRAWS) -> Array:
        """ℓ(weights) at all the sites, before any inversion."""
        if len(weights) == 2:
            return self.pair_tail().value(weights[0], weights[1], self.correlation.matrix(coords)[0, 1])
        scaled = weights * self.spectral_sample(coords, draws)
        # A ratio, so that ℓ is exact at each corner of the simplex and under independence.
        return scaled.max(axis=1).sum() / scaled.sum() * weights.sum()

    def pair_law(self) -> MaxStablePair:
        return (InvertedMaxStablePair if self.inverted else MaxStablePair)(UniformMargin(), self.pair_tail())

    def log_frechet_sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        return sample_max_stable(key, self.extremal_functions(coords), rows, self.correlation.size(coords))

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        exponential = jnp.exp(-self.log_frechet_sample(key, rows, coords))
        return -jnp.expm1(-exponential) if self.inverted else jnp.exp(-exponential)

    def _direct_route(self, sites: int) -> Route | None:
        if sites == 2:
            return super()._direct_route(sites)
        return partial(by_subsets, MaxMixtureParts(self)) if self.inverted else partial(by_storms, self)

    def _most_sites(self) -> int:
        return MOST_FOR_SUBSETS if self.inverted else MOST_COMPILED

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(not self.inverted)

    def limit_tail(self, weights: Array, coords: Array | None) -> Array:
        return weights.sum() if self.inverted else self.stable_tail(weights, coords)

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        sites = self.correlation.size(coords)
        coefficient = self.stable_tail(jnp.ones(sites), coords)
        if self.inverted:
            return jnp.zeros(()), 1 / coefficient
        chi = 2 - coefficient if sites == 2 else self.spectral_sample(coords).min(axis=1).mean()
        return chi, jnp.where((sites == 2) & (chi <= 0), 0.5, 1.0)
