"""A fit to exceedances, and the test that `check` makes of it."""

from dataclasses import field
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from pydantic import Field

from jaxtail.data.resampling import automatic_block_length
from jaxtail.errors import InputError, speaking_of_flags
from jaxtail.estimation.fitting import fit_sample
from jaxtail.estimation.problem import free_mask
from jaxtail.estimation.solution import Status
from jaxtail.estimation.uncertainty.covariance import plausible_model
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.registry import LIKELIHOODS, likelihood_for
from jaxtail.margins.ranks import rank_transform
from jaxtail.margins.registry import Ranked
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.numerics.trees import STATIC, take
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter
from jaxtail.sweep.section import Probability
from jaxtail.sweep.stage import Recipe, Searching, Stage, State
from jaxtail.validation.check_statistics import (
    LEVEL,
    MODEL_SIMULATIONS,
    GroupSummaries,
    Summary,
    judge,
    levels_for,
    summarise,
    widening_of,
    yardstick_of,
)


def _at_sites(state: State, sites: slice) -> tuple[Array, Array | None]:
    return state["u"][:, sites], None if state["coords"] is None else state["coords"][sites]


class FitFirstSites(Searching):
    model: Model
    free: Any
    threshold: Any
    precision: Any
    likelihood: Any = field(metadata=STATIC)  # None where every parameter is held
    sites: int = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        values, coords = _at_sites(state, slice(self.sites))
        if self.likelihood is None:
            unknown = jnp.full((len(self.free),) * 2, jnp.nan)
            return state | {"model": self.model, "covariance": unknown, "status": jnp.array(int(Status.EVALUATED))}
        data = Sample(rank_transform(values), coords, self.threshold)
        found = fit_sample(
            key, self.likelihood, data, "partial", Ranked(), self.model, self.free, self.precision, self.lanes
        )
        return state | {"model": found.model, "covariance": found.covariance, "status": found.status}


class EnvelopeTest(Stage):
    levels: Any
    threshold: Any
    level: Any
    sites: int = field(metadata=STATIC)  # that were fitted
    replicates: int = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        model, (fitted, fitted_coords) = state["model"], _at_sites(state, slice(self.sites))
        rows = len(fitted)
        length = automatic_block_length(fitted > jnp.quantile(fitted, self.threshold, axis=0))

        def evidence(key: Array, values: Array, coords: Array | None, is_held_out: bool) -> GroupSummaries:
            thresholds = jnp.full(values.shape[1], self.threshold)
            yardstick = yardstick_of(values, self.levels, thresholds)

            def simulated(number: Array) -> Summary:
                drawn, (data_key, model_key) = model, jax.random.split(jax.random.fold_in(key, number))
                if is_held_out:
                    covariance = jnp.where(number < MODEL_SIMULATIONS, jnp.nan, state["covariance"])
                    drawn = plausible_model(model_key, model, covariance, fitted_coords)
                return summarise(sample(data_key, drawn, rows, coords), yardstick, True)

            every = lax.map(simulated, jnp.arange(MODEL_SIMULATIONS + self.replicates))
            at_estimates, null = take(every, slice(MODEL_SIMULATIONS)), take(every, slice(MODEL_SIMULATIONS, None))
            widening = widening_of(values, thresholds, jnp.arange(rows) == 0, length)
            return GroupSummaries(summarise(values, yardstick, False), at_estimates, null, widening)

        keys = jax.random.split(key)
        groups = [evidence(keys[0], fitted, fitted_coords, False)]
        if self.sites < state["u"].shape[1]:
            groups.append(evidence(keys[1], *_at_sites(state, slice(self.sites, None)), True))
        p = jnp.concatenate([group.p_values for group in judge(groups)]).min()
        return {"status": state["status"], "p": p, "reject": p <= self.level + 1e-12}


class CheckFit(Fitter):
    """The last `held_out` sites are checked but not fitted."""

    likelihood: Literal["censored", "pairwise"] = "censored"
    threshold: Probability = 0.95
    precision: float = Field(1.0, ge=0.01, le=1000)
    bootstrap: int = Field(200, ge=19, le=100_000)
    held_out: int = Field(0, ge=0)
    level: Probability = LEVEL

    def recipe(self, world: World) -> Recipe:
        rows, everywhere = world.design.rows, world.design.count
        sites = everywhere - self.held_out
        if self.held_out == 1 or sites < 2:
            raise InputError(
                f"estimator.held_out: {self.held_out} of {everywhere} sites leaves a group of under two sites."
            )
        model = self.template(
            world._replace(design=world.design.model_copy(update={"sites": sites, "positions": None}))
        )
        with speaking_of_flags(False):  # A config's keys are spelled as arguments are.
            LIKELIHOODS[self.likelihood].check(model, sites, "partial", None)
        free = free_mask(model, self.fix)
        kind = likelihood_for(self.likelihood, model) if free.any() else None
        fit = FitFirstSites(model, free, self.threshold, self.precision, kind, sites)
        test = EnvelopeTest(levels_for(rows, self.threshold), self.threshold, self.level, sites, self.bootstrap)
        seconds = rows * everywhere * (7e-7 * (MODEL_SIMULATIONS + self.bootstrap) + 4e-5)
        return Recipe((world.simulation, fit, test), ["p", "reject"], seconds)
