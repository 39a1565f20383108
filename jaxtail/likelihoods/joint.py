"""The censored likelihood of the values in their own units, so that each site's tail is fitted with the dependence."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.integration.evaluate import tamed
from jaxtail.likelihoods.base import RowDetail
from jaxtail.likelihoods.censored import Censored
from jaxtail.margins.extreme_values import gpd_log_density, gpd_log_survival
from jaxtail.models.base import Model
from jaxtail.models.slopes import Slopes
from jaxtail.numerics.optimise import Evaluation

MOST_SITES = 20
# What is estimated at each site, as a correction to its own fit, and the unit of each.
_CORRECTIONS = {"log_rate": 0.25, "log_scale": 1.0, "shape": 0.5}
_SOFTNESS = 0.02
_HIGHEST = 1 - 1e-15


class OwnTails(NamedTuple):
    """Each site's GPD tail when it is fitted alone. Each field is (sites,), but for the (rows, sites) `excesses`."""

    excesses: Any
    rate: Any
    scale: Any
    shape: Any

    def corrected(self, corrections: Any) -> "OwnTails":
        """By the values of `blank_corrections`. Any sites beyond those are padding."""
        by_site = jnp.reshape(corrections, (-1, len(_CORRECTIONS)))
        log_rate, log_scale, shift = jnp.pad(by_site, ((0, len(self.rate) - len(by_site)), (0, 0))).T
        scale = self.scale * jnp.exp(log_scale)
        # A shape under −scale / largest would end the tail short of the largest excess. The shift cannot pass that.
        largest = jnp.maximum(self.excesses.max(axis=0), 1e-3 * self.scale)
        room = self.shape + self.scale / largest + shift
        shape = _SOFTNESS * jax.nn.softplus(room / _SOFTNESS) - scale / largest
        return OwnTails(self.excesses, self.rate * jnp.exp(log_rate), scale, shape)


def blank_corrections(sites: int) -> Slopes:
    units = {f"{name}_of_site_{site + 1}": unit for site in range(sites) for name, unit in _CORRECTIONS.items()}
    return Slopes.at_zero(units)


class Joint(Censored):
    """Its model's `_nuisance` holds the corrections. A value counts through the copula, and by its GPD's density."""

    _shares_rows = False  # Each row's scores depend on how steep the others' are.

    def _through_margins(self, corrections: Array) -> tuple[Array, Array]:
        """The (rows, sites) levels on the uniform scale, and each row's log density under the margins alone."""
        tails = self.sample.tails.corrected(corrections)
        events = self.rows.events
        exceeds = events.exact | events.above
        excesses = jnp.where(exceeds, tails.excesses, 0)
        survival = tails.rate * jnp.exp(gpd_log_survival(excesses, tails.scale, tails.shape))
        log_densities = jnp.log(tails.rate) + gpd_log_density(excesses, tails.scale, tails.shape)
        return jnp.minimum(1 - survival, _HIGHEST), jnp.where(exceeds, log_densities, 0).sum(axis=1)

    def _at_margins(self, model: Model) -> Censored:
        levels, _ = self._through_margins(model._nuisance.to_vector())  # type: ignore[union-attr]
        return Censored(self.sample, self.rows._replace(events=self.rows.events._replace(levels=levels)))

    def _plan(self, anchor: Model | None, active: Array | None = None, old: Any = None) -> Any:
        if anchor is None:
            return super()._plan(None)
        return self._at_margins(anchor)._plan(replace(anchor, _nuisance=None), active, old)

    def evaluate(self, model: Model, slopes: Array, rule: Any) -> Evaluation:
        """The Monte Carlo noise is measured for the dependence alone, whose scores come from the same points."""
        corrections = model._nuisance.to_vector()  # type: ignore[union-attr]
        count = len(slopes) - len(corrections)
        at_margins = self._at_margins(model)
        copula = at_margins.evaluate(replace(model, _nuisance=None), slopes[:count], rule).extra

        by_levels = tamed(copula.by_levels, at_margins.rows.events)

        def linearised(corrections: Array) -> Array:
            levels, log_density = self._through_margins(corrections)
            return jnp.sum(by_levels * levels, axis=1) + log_density

        is_computed = rule.schedule.blocks > 0
        values = jnp.where(is_computed, copula.values + self._through_margins(corrections)[1], 0)
        of_margins = jnp.where(is_computed[:, None], jax.jacfwd(linearised)(corrections) * slopes[count:], 0)
        noise = jnp.pad(copula.noise, ((0, 0), (0, len(corrections)), (0, len(corrections))))
        return self._total(RowDetail(values, jnp.hstack([copula.scores, of_margins]), copula.by_levels, noise))
