"""One row's integrand over the mixing coordinate and the censored sites."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtail.integration import genz
from jaxtail.integration.mixing import Mixing
from jaxtail.numerics.elementary import along_rows


class Events(NamedTuple):
    """Rows of events: each seen site equals its level (`exact`), lies `above` it, or else lies below it."""

    levels: Array
    exact: Array
    above: Array
    seen: Array

    @property
    def signs(self) -> Array:
        return jnp.where(self.above, -1.0, 1.0)

    @property
    def capped(self) -> Array:
        return self.seen & ~self.above


def event_correlation(correlation: Array, event: Events) -> Array:
    """Reflect the sites bounded from below. Make the missing ones independent, which marginalises them out."""
    signs = event.signs
    return jnp.where(event.seen[:, None] & event.seen, correlation * signs[:, None] * signs, jnp.eye(len(signs)))


class Integrand(NamedTuple):
    """The part of a row that depends on the parameters, with the sites in integration order."""

    mixing: Mixing
    x: Array
    ceiling: Array
    scale: Array
    factor: Array

    def bounds(self, event: Events, t: Array) -> tuple[Array, Array]:
        """The standardised Gaussian bounds at each t, and the log of every factor but Genz's."""
        z, log_slope, log_density = self.mixing.to_gaussian(self.x, self.ceiling, t)
        z = z * along_rows(event.signs.astype(z.dtype) / self.scale, len(t))
        return jnp.where(event.seen[:, None], z, genz.UNBOUNDED), log_density + event.exact.astype(z.dtype) @ log_slope

    def log_weights(self, event: Events, t: Array, tilt: Array, uniforms: Array) -> Array:
        bounds, log_rest = self.bounds(event, t)
        return log_rest + genz.log_weights(self.factor, bounds, event.exact, tilt, uniforms)


def ceiling_of(x: Array, event: Events) -> Array:
    """Once the mixing variable alone passes this level, the event is impossible, or certain if none is capped."""
    has_cap = event.capped.any()
    sign = jnp.where(has_cap, 1, -1)
    return sign * jnp.min(jnp.where(jnp.where(has_cap, event.capped, event.seen), sign * x, 1e30))
