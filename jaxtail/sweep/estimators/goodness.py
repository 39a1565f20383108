"""The tests of fit of Kojadinovic, Shang and Yan (2015), with the whole bootstrap in one program."""

import math
from dataclasses import field
from functools import partial
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field

from jaxtail.diagnostics.pickands import ESTIMATORS, coefficients_of_sets
from jaxtail.errors import InputError, require_known
from jaxtail.estimation.direct_search import maximise_likelihood
from jaxtail.estimation.problem import free_mask
from jaxtail.estimation.solution import Status
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.parts import supplies
from jaxtail.numerics.trees import STATIC, select
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter
from jaxtail.sweep.section import Probability
from jaxtail.sweep.stage import Recipe, Stage, State
from jaxtail.validation.goodness_of_fit import MOST_FAILED, MOST_FOR_BIAS, STATISTICS, model_coefficients, statistics

# For the coefficient of all the sites. Its error is the same in the data's statistic and the replicates'.
_DRAWS = 2048
_MOST_SITES = 55
_POOLED = [f"{kind}_{name}" for kind in ("statistic", "resampled") for name in STATISTICS]


class BootstrapTest(Stage):
    model: Any
    free: Any
    bootstrap: Any
    for_bias: Any  # the number of further replicates that give the gaps' means
    level: Any
    shown: tuple[int, int] = field(metadata=STATIC)
    is_pooled: bool = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        (rows, sites), coords = state["u"].shape, state["coords"]
        sets = {size: jnp.array(list(combinations(range(sites), size))) for size in {2, min(3, sites), sites}}

        def laid_out(u: Array) -> Any:
            return OfMaxima.prepare(Sample(u, coords, 0.0, pairs=sets[2]))

        def trial(number: Array, tally: tuple) -> tuple:
            """Trial 0 is the data, and those for the bias come next, so that fitting is traced once."""
            fitted, own, ok, bias, averaged, larger, worked, _ = tally
            u = rank_transform(
                jnp.where(number == 0, state["u"], fitted.sample(jax.random.fold_in(key, number), rows, coords))
            )
            model, best, converged = maximise_likelihood(laid_out(u), fitted, self.free, 2e-3)
            exact = model_coefficients(model, coords, sets, _DRAWS)  # type: ignore[arg-type]
            gaps = {size: rows**0.5 * (coefficients_of_sets(u, sets[size], True) - exact[size]) for size in sets}
            values, observed = (statistics(each, bias, sites)[self.shown] for each in (gaps, own))
            converged &= jnp.isfinite(best.value + values[3])
            averages, tests = converged & (number <= self.for_bias), converged & (number > self.for_bias)
            updated = jax.tree.map(lambda mean, gap: mean + (gap - mean) / (averaged + 1), bias, gaps)
            means = select(averages, (updated, averaged + 1), (bias, averaged))
            later = fitted, own, ok, *means, larger + tests * (values >= observed), worked + tests, values
            return select(number == 0, (model, gaps, converged, *tally[3:]), later)

        start = laid_out(rank_transform(state["u"]))._start(self.model, self.free)
        zeros = {size: jnp.zeros((len(ESTIMATORS), len(members))) for size, members in sets.items()}
        zero, each = jnp.zeros(()), jnp.zeros(len(STATISTICS))
        tally, trials = (start, zeros, jnp.array(False), zeros, zero, each, zero, each), self.for_bias + self.bootstrap
        fitted, own, ok, bias, _, larger, worked, last = lax.fori_loop(0, 1 + trials, trial, tally)
        own = statistics(own, bias, sites)[self.shown]
        # Counting the data among the replicates keeps the level for any size of bootstrap.
        p = jnp.where(jnp.isnan(own), jnp.nan, (larger + 1) / (worked + 1))
        ok &= worked >= (1 - MOST_FAILED) * self.bootstrap
        found = {"status": jnp.where(ok, Status.CONVERGED, Status.NOT_CONVERGED), **fitted.entries}
        if self.is_pooled:
            return found | dict(zip(_POOLED, [*own, *last], strict=True))
        return found | _decisions(p, self.level)


def _decisions(p_values: Any, level: Any) -> State:
    """In NumPy or JAX, from a row for each statistic."""
    xp, found = p_values.__array_namespace__(), State()
    for name, p in zip(STATISTICS, p_values, strict=True):
        found |= {f"p_{name}": p, name: xp.where(xp.isnan(p), np.nan, p <= level + 1e-12)}
    return found


def _against_the_pool(level: float, values: State) -> State:
    """The warp-speed bootstrap of Giacomini, Politis and White (2013): all the replicates' resamples serve each one."""
    worked, p_values = values["status"] == Status.CONVERGED, []
    for name in STATISTICS:
        observed, pool = values[f"statistic_{name}"], np.sort(values[f"resampled_{name}"][worked])
        larger = len(pool) - np.searchsorted(pool, observed)
        p_values.append(np.where(worked & ~np.isnan(observed), (larger + 1) / (len(pool) + 1), np.nan))
    return _decisions(np.array(p_values), level)


class Goodness(Fitter):
    """Each statistic's name is 1 where its test rejects."""

    bootstrap: int = Field(1000, ge=1, le=1_000_000)
    level: Probability = 0.05
    pickands: str = "cfg"
    exponent: int = Field(1, ge=1, le=2)
    debias: bool = False
    warp_speed: bool = False

    def recipe(self, world: World) -> Recipe:
        model, rows, sites = self.template(world), world.design.rows, world.design.count
        require_known("estimator of the Pickands function", self.pickands, ESTIMATORS)
        if not supplies(model).max_stable_law or sites > _MOST_SITES:
            raise InputError(f"These tests are for max-stable models at up to {_MOST_SITES} sites.")
        shown = ESTIMATORS.index(self.pickands), self.exponent - 1
        if self.warp_speed and (self.debias or "bootstrap" in self.model_fields_set):
            raise InputError(
                "estimator: warp_speed makes one resample a replicate, so it takes no replicates or debias."
            )
        resamples = 1 if self.warp_speed else self.bootstrap
        for_bias = min(resamples, MOST_FOR_BIAS) * self.debias
        stage = BootstrapTest(
            model, free_mask(model, self.fix), resamples, for_bias, self.level, shown, self.warp_speed
        )
        outputs = [*model.entries, *STATISTICS, *(f"p_{name}" for name in STATISTICS), *_POOLED * self.warp_speed]
        fits, pool = 1 + for_bias + resamples, partial(_against_the_pool, self.level) if self.warp_speed else None
        seconds = fits * (1.5e-3 + 2e-7 * rows * math.comb(sites + 1, 3))
        return Recipe((world.simulation, stage), outputs, seconds, fits, known=world.with_truth(model), pool=pool)
