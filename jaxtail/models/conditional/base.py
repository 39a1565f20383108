"""What the conditional models share: from the field given one site, to events and to whole rows."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jaxtail.errors import upper_quantile
from jaxtail.models.base import Model
from jaxtail.models.events import ExtremeSampler, SamplerRequest
from jaxtail.parameters import constant

# From the given sites, their Laplace values, a uniform each and (sites, events) normal scores, to the whole field.
Conditioned = Callable[[Any, Any, Any, Any], Any]
_BODY_BINS = 32
# The formulas are for high values. Lower ones, which only a question under the threshold brings, scale as this one.
LOWEST_GIVEN = 0.05


def to_laplace(survival: Any) -> Any:
    xp = survival.__array_namespace__()
    return xp.where(survival < 0.5, -xp.log(2 * survival), xp.log(2 * xp.maximum(1 - survival, 1e-30)))


class Conditional(Model):
    """On Laplace margins, given a value x above the threshold at one site, the others are αx + x^β Z."""

    abilities = frozenset({"events"})
    _method = "conditional"
    _takes_scores = True

    threshold: Any = constant(0.95)

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        """At those of the sites, with the arrays of NumPy or of JAX."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        upper_quantile(float(self.threshold))

    def is_asymptotically_dependent(self) -> Array:
        return jax.device_put(False)

    def _events(self, request: SamplerRequest) -> ExtremeSampler:
        conditioned = self._conditioned(request.coords, request.sites, np)
        levels = to_laplace(request.chances).astype(np.float32)[:, None]

        def draw(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
            x = to_laplace(request.chances[site] * scipy.special.ndtr(-scores[0].astype(float))).astype(np.float32)
            return conditioned(site, x, scipy.special.ndtr(scores[1].astype(float)), scores[2:]) - levels

        def hazards(site: np.ndarray, scores: np.ndarray) -> np.ndarray:
            y = draw(site, scores) + levels
            return np.where(y > 0, y + np.log(2), -np.log1p(-np.exp(np.minimum(y, 0)) / 2))

        return ExtremeSampler(2 + len(levels) * self._takes_scores, draw, None, hazards, False)

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        """An event with N exceedances can be reached from N sites, so it is kept with the chance 1 / N."""
        sites, rate = self.correlation.size(coords), 1 - self.threshold
        conditioned, (event_key, body_key, order_key) = self._conditioned(coords, np.arange(sites), jnp), _split(key)

        def add_events(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (filled, found), (site_key, uniform_key, score_key) = state, _split(jax.random.fold_in(event_key, turn))
            site = jax.random.randint(site_key, (rows,), 0, sites)
            level, choice, luck = jax.random.uniform(uniform_key, (3, rows), minval=1e-16)
            x = to_laplace(rate * level)
            y = conditioned(site, x, choice, jax.random.normal(score_key, (sites, rows))).T
            y = y.at[np.arange(rows), site].set(x)
            u = jnp.where(y > 0, 1 - jnp.exp(-y) / 2, jnp.exp(y) / 2)
            kept = luck * jnp.sum(u > self.threshold, axis=1) < jnp.minimum(sites * rate - turn, 1)
            places = jnp.where(kept, filled + jnp.cumsum(kept) - 1, rows)
            return filled + kept.sum(), found.at[places].set(u, mode="drop")

        start = jnp.zeros((), int), jnp.full((rows, sites), jnp.nan)
        events = lax.fori_loop(0, jnp.ceil(sites * rate).astype(int), add_events, start)[1]
        filled = jax.vmap(self._with_body, (1, 0), 1)(events, jax.random.uniform(body_key, (sites, rows)))
        return jax.random.permutation(order_key, filled)

    def _with_body(self, column: Array, uniform: Array) -> Array:
        """The model says nothing of the other rows. They get independent values that make the margin uniform."""
        edges = jnp.linspace(0, self.threshold, _BODY_BINS + 1)
        taken = jnp.histogram(jnp.nan_to_num(column, nan=2), edges)[0]
        left = jnp.cumsum(jnp.maximum(len(column) * self.threshold / _BODY_BINS - taken, 1e-9))
        return jnp.where(jnp.isnan(column), jnp.interp(uniform * left[-1], jnp.append(0, left), edges), column)


def _split(key: Array) -> tuple[Array, ...]:
    return tuple(jax.random.split(key, 3))
