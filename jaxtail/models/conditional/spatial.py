"""The spatial conditional extremes model of Wadsworth and Tawn (2022), after Richards, Tawn and Brown (2022)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.models.conditional.base import LOWEST_GIVEN, Conditional, Conditioned
from jaxtail.models.conditional.delta_laplace import SHAPES, from_normal
from jaxtail.models.events import evaluate_in
from jaxtail.parameters import bounded, parameter, positive
from jaxtail.space.distance import safe_lengths, stretch

_LENGTH = positive(1e-3, 1e3, length_power=1)
_POWER = positive(0.1, 3)


class DistanceCurves(NamedTuple):
    """(sites, given sites) each."""

    alpha: Any
    beta: Any
    mean: Any
    deviation: Any
    shape: Any
    rho: Any


class SpatialConditional(Conditional):
    """A field given that one site is extreme, in which everything fades with the distance h from that site.

    On Laplace margins, given x there, the field is α(h) x + x^β(h) Z. Z has the copula of a Gaussian field given its
    value at that site. Its margins have a mean, a deviation and a density ∝ exp(−|z|^shape), which all depend on h.

    Attributes:
        threshold: The quantile above which a site is extreme.
        alpha_range: α is exp(−(h / alpha_range)^alpha_smooth).
        alpha_smooth: See `alpha_range`.
        beta_range: β is exp(−(h / beta_range)^beta_smooth).
        beta_smooth: See `beta_range`.
        mean_size: The mean of Z is mean_size · t^mean_power · exp(−t), for t = h / mean_range.
        mean_power: See `mean_size`.
        mean_range: See `mean_size`.
        deviation_range: The deviation of Z is √2 (1 − exp(−(h / deviation_range)^deviation_smooth)).
        deviation_smooth: See `deviation_range`.
        shape_size: The shape is 1 + (shape_size · t^shape_power − 1) exp(−t), for t = h / shape_range. It is held
            between 0.5 and 2.5.
        shape_power: See `shape_size`.
        shape_range: See `shape_size`.
        correlation: That of the Gaussian field. Any anisotropy also bends h.

    Examples:
        >>> import jaxtail
        >>> jaxtail.simulate(jaxtail.SpatialConditional(alpha_range=0.4), 5).values.shape
        (1000, 5)
    """

    name = "conditional-spatial"
    title = "Spatial conditional extremes"

    alpha_range: Any = parameter(0.5, _LENGTH)
    alpha_smooth: Any = parameter(1.0, _POWER)
    beta_range: Any = parameter(0.5, _LENGTH)
    beta_smooth: Any = parameter(0.7, _POWER)
    mean_size: Any = parameter(0.5, bounded(-6, 6))
    mean_power: Any = parameter(1.0, _POWER)
    mean_range: Any = parameter(0.7, _LENGTH)
    deviation_range: Any = parameter(0.5, _LENGTH)
    deviation_smooth: Any = parameter(0.7, _POWER)
    shape_size: Any = parameter(2.0, positive(0.2, 10))
    shape_power: Any = parameter(0.3, _POWER)
    shape_range: Any = parameter(1.0, _LENGTH)

    def _curves(self, coords: Array) -> DistanceCurves:
        named = self.correlation.params
        apart, h = safe_lengths(stretch(coords[:, None] - coords, named.get("ratio", 1.0), named.get("angle", 0.0)))
        by_mean = h / self.mean_range
        by_shape = h / self.shape_range
        shape = 1 + (self.shape_size * by_shape**self.shape_power - 1) * jnp.exp(-by_shape)
        return DistanceCurves(
            jnp.where(apart, jnp.exp(-((h / self.alpha_range) ** self.alpha_smooth)), 1),
            jnp.exp(-((h / self.beta_range) ** self.beta_smooth)),
            apart * self.mean_size * by_mean**self.mean_power * jnp.exp(-by_mean),
            -(2**0.5) * apart * jnp.expm1(-((h / self.deviation_range) ** self.deviation_smooth)),
            jnp.clip(shape, SHAPES[0], SHAPES[-1]),
            self.correlation.matrix(coords),
        )

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        whole = evaluate_in(xp, SpatialConditional._curves, self, coords)
        curves = DistanceCurves(*(part[sites][:, sites] for part in whole))
        root = xp.linalg.cholesky(curves.rho + 1e-9 * xp.eye(len(sites)))

        def conditioned(site: Any, x: Any, uniform: Any, normals: Any) -> Any:
            alpha, beta, mean, deviation, shape, rho = (part.take(site, axis=1) for part in curves)
            field = root @ normals
            standard = (field - rho * field[site, np.arange(len(site))]) / xp.sqrt(xp.maximum(1 - rho**2, 1e-12))
            return alpha * x + xp.maximum(x, LOWEST_GIVEN) ** beta * (mean + deviation * from_normal(standard, shape))

        return conditioned
