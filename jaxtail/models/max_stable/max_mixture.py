"""The max-mixture of Wadsworth and Tawn (2012)."""

from dataclasses import field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.models.joint_risk.chance import Route
from jaxtail.models.joint_risk.storms import MaxMixtureParts, by_subsets
from jaxtail.models.max_stable.base import MaximaModel, MaxStable
from jaxtail.models.max_stable.closed_pair import (
    ClosedPair,
    Derivatives,
    InvertedMaxStablePair,
    MaxStablePair,
    UniformMargin,
)
from jaxtail.models.max_stable.fields import BrownResnick
from jaxtail.models.max_stable.stable_tail import StableTail, VariogramTail
from jaxtail.numerics.elementary import fast_log
from jaxtail.parameters import LINEAR, Domain, parameter
from jaxtail.space.correlation import Correlation, correlation_of, semivariogram_of
from jaxtail.space.stationary import TwoVariograms


class MixturePair(ClosedPair):
    """C(u, v) = A(u^a, v^a) B(u^(1 − a), v^(1 − a)), where, above their nugget, B's semivariogram is a power of A's."""

    tail: StableTail  # A's
    weight: Array
    factor: Array
    power: Array
    nugget: Array

    def derivatives(self, u: Array, v: Array, rho: Array) -> Derivatives:
        def raised(law: MaxStablePair, share: Array, rho: Array) -> Derivatives:
            p, q = jnp.exp(share * fast_log(u)), jnp.exp(share * fast_log(v))
            inside = jnp.minimum(p, 1 - 1e-15), jnp.minimum(q, 1 - 1e-15)
            cdf, by_p, by_q, density = law.derivatives(*inside, rho)
            p_by_u, q_by_v = share * p / u, share * q / v
            return cdf, by_p * p_by_u, by_q * q_by_v, density * p_by_u * q_by_v

        a, a_u, a_v, a_uv = raised(MaxStablePair(self.margin, self.tail), self.weight, rho)
        plain = jnp.maximum(semivariogram_of(rho) - self.nugget, 1e-30)
        inverted_rho = correlation_of(self.nugget + self.factor * plain**self.power)
        b, b_u, b_v, b_uv = raised(InvertedMaxStablePair(self.margin, VariogramTail()), 1 - self.weight, inverted_rho)
        return a * b, a_u * b + a * b_u, a_v * b + a * b_v, a_uv * b + a_u * b_v + a_v * b_u + a * b_uv


class MaxMixture(MaximaModel):
    """The max-mixture of Wadsworth and Tawn (2012), whose dependence class can change with distance.

    It is max(weight · Z, (1 − weight) · Z′) for a Brown–Resnick Z and an inverted Brown–Resnick Z′, both unit Fréchet.
    Close sites can be asymptotically dependent while distant ones are, in effect, asymptotically independent.

    Attributes:
        weight: The share of the max-stable field Z, from 0 to 1.
        correlation: The semivariograms of both fields, as `TwoVariograms`.
    """

    name = "max-mixture"
    title = "Max-mixture of Wadsworth and Tawn"
    abilities = MaximaModel.abilities | {"tail-at-level"}

    weight: Any = parameter(0.5, Domain(0, 1, (0.001, 0.999), LINEAR, closed=(True, True)))
    correlation: Correlation = field(default=TwoVariograms(), kw_only=True)

    def parts(self) -> tuple[MaxStable, MaxStable]:
        first, named = self.correlation, self.correlation.params
        second = first.replace(range=named["inverted_range"], smooth=named["inverted_smooth"])
        return BrownResnick(correlation=first), BrownResnick(correlation=second, inverted=True)

    def _direct_route(self, sites: int) -> Route | None:
        if sites == 2:
            return super()._direct_route(sites)
        max_stable, inverted = self.parts()
        return partial(by_subsets, MaxMixtureParts(inverted, max_stable, self.weight))

    def pair_law(self) -> MixturePair:
        named = self.correlation.params
        factor = (named["range"] / named["inverted_range"]) ** named["inverted_smooth"]
        power, tail = named["inverted_smooth"] / named["smooth"], self.parts()[0].pair_tail()
        return MixturePair(UniformMargin(), tail, self.weight, factor, power, named.get("nugget", 0.0))

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        keys = jax.random.split(key)
        first, second = (part.sample(own, rows, coords) for part, own in zip(self.parts(), keys, strict=True))
        return jnp.exp(jnp.maximum(jnp.log(first) / self.weight, jnp.log(second) / (1 - self.weight)))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(self.weight > 0)

    def limit_tail(self, weights: Array, coords: Array | None) -> Array:
        return self.weight * self.parts()[0].stable_tail(weights, coords) + (1 - self.weight) * weights.sum()

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        (chi, _), (_, eta) = (part.limits(coords) for part in self.parts())
        return self.weight * chi, jnp.where(self.weight > 0, 1.0, eta)
