"""What the conditional models share: from the field given one site, to events and to whole rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.errors import upper_quantile
from jaxtail.models.base import Model
from jaxtail.models.events import AnchoredSampler, ExtremeSampler, SamplerRequest
from jaxtail.numerics.arrays import copy_rows, namespace, set_at
from jaxtail.numerics.draws import independent_draws
from jaxtail.numerics.special import ndtr
from jaxtail.parameters import constant

# From the given sites, their Laplace values, a uniform each and (sites, rows) standard normals, to the whole field.
Conditioned = Callable[[Any, Any, Any, Any], Any]
_BODY_BINS = 32
# The formulas are for high values. Lower ones, which only a question under the threshold brings, scale as this one.
LOWEST_GIVEN = 0.05


def to_laplace(survival: Any) -> Any:
    xp = survival.__array_namespace__()
    return xp.where(survival < 0.5, -xp.log(2 * survival), xp.log(2 * xp.maximum(1 - survival, 1e-30)))


@dataclass(frozen=True, eq=False)
class ConditionalSampler(AnchoredSampler):
    """The gaps are on the Laplace scale. The laws given different sites need not agree with each other."""

    is_consistent = False

    conditioned: Conditioned
    field_normals: int

    @property
    def size(self) -> int:
        return 2 + self.field_normals

    def _levels(self, like: Any) -> Any:
        return to_laplace(self.chances).astype(like.dtype)[:, None]

    def draw(self, site: Any, normals: Any) -> Any:
        x = to_laplace(self.chances[site] * ndtr(-normals[0])).astype(normals.dtype)
        y = self.conditioned(site, x, ndtr(normals[1]), normals[2:])
        y = set_at(y, (site, np.arange(len(site))), x)
        y -= self._levels(y)
        return y

    def hazards(self, gaps: Any) -> Any:
        xp = namespace(gaps)
        y = gaps + self._levels(gaps)
        return xp.where(y > 0, y + math.log(2), -xp.log1p(-xp.exp(xp.minimum(y, 0)) / 2))


class Conditional(Model):
    """On Laplace margins, given a value x above the threshold at one site, the others are αx + x^β Z."""

    abilities = frozenset({"events"})
    _method = "conditional"
    _has_gaussian_residuals: ClassVar[bool] = True
    _sampler_class: ClassVar[type[ConditionalSampler]] = ConditionalSampler

    threshold: Any = constant(0.95)

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        """At those of the sites, with the arrays of NumPy or of JAX."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        upper_quantile(float(self.threshold))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(False)

    def _conditional_sampler(self, coords: Any, sites: np.ndarray, chances: Any) -> ConditionalSampler:
        conditioned = self._conditioned(coords, sites, namespace(chances))
        return self._sampler_class(chances, conditioned, len(sites) if self._has_gaussian_residuals else 0)

    def _extreme_sampler(self, request: SamplerRequest) -> ExtremeSampler:
        return self._conditional_sampler(request.coords, request.sites, request.chances)

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        """Extreme rows at the rate that the threshold implies, shuffled among ordinary ones."""
        sites = self.correlation.size(coords)
        every_site = np.ones(sites, bool)
        sampler = self._conditional_sampler(coords, np.arange(sites), jnp.full(sites, 1 - self.threshold))
        proposals_per_row = sampler.rate(every_site)
        event_key, body_key, order_key = jax.random.split(key, 3)

        def add_events(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            """Each turn makes one proposal for each row, and the last only the fraction that is left."""
            filled, events = state
            draw_key, luck_key = jax.random.split(jax.random.fold_in(event_key, turn))
            proposed = sampler.rows(every_site, independent_draws(draw_key, sampler.size, rows))
            u = -jnp.expm1(-sampler.hazards(proposed.gaps)).T
            is_kept = jax.random.uniform(luck_key, (rows,)) < proposed.weights * jnp.minimum(
                proposals_per_row - turn, 1
            )
            return filled + is_kept.sum(), copy_rows(events, filled + jnp.cumsum(is_kept) - 1, u, is_kept)

        start = (jnp.zeros((), int), jnp.full((rows, sites), jnp.nan))
        _, events = lax.fori_loop(0, jnp.ceil(proposals_per_row).astype(int), add_events, start)
        whole = jax.vmap(self._with_body, (1, 0), 1)(events, jax.random.uniform(body_key, (sites, rows)))
        return jax.random.permutation(order_key, whole)

    def _with_body(self, column: Array, uniform: Array) -> Array:
        """The model says nothing of the other rows. They get independent values that make the margin uniform."""
        edges = jnp.linspace(0, self.threshold, _BODY_BINS + 1)
        taken = jnp.histogram(jnp.nan_to_num(column, nan=2), edges)[0]
        left = jnp.cumsum(jnp.maximum(len(column) * self.threshold / _BODY_BINS - taken, 1e-9))
        return jnp.where(jnp.isnan(column), jnp.interp(uniform * left[-1], jnp.append(0, left), edges), column)
