"""One row's integrand over the mixing coordinate and the censored sites."""

from dataclasses import field
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtail.kernel.mixing import Mixing
from jaxtail.numerics import genz
from jaxtail.numerics.trees import STATIC, Pytree


class Events(Pytree):
    """Rows of events: each seen site equals its level (`exact`), or lies below it (above, if `survival`)."""

    levels: Array
    exact: Array
    seen: Array
    survival: bool = field(default=False, metadata=STATIC)


def hide_unseen(correlation: Array, seen: Array) -> Array:
    """Make the missing sites independent of the rest, which marginalises them out."""
    return jnp.where(seen[:, None] & seen, correlation, jnp.eye(len(seen)))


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
        z = (-z if event.survival else z) / self.scale[:, None]
        return jnp.where(event.seen[:, None], z, genz.UNBOUNDED), log_density + (event.exact * 1.0) @ log_slope

    def log_weights(self, event: Events, t: Array, tilt: Array, log_uniforms: Array) -> Array:
        bounds, log_rest = self.bounds(event, t)
        return log_rest + genz.log_weights(self.factor, bounds, event.exact, tilt, log_uniforms)


def ceiling_of(x: Array, event: Events) -> Array:
    """Once the mixing variable alone passes this level, the event is impossible (certain, if survival)."""
    if event.survival:
        return jnp.max(jnp.where(event.seen, x, -1e30))
    return jnp.min(jnp.where(event.seen, x, 1e30))
