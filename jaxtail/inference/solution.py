"""What a fit found, as arrays: the form that jit and vmap can return."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtail.inference.curvature import invert_information, spectrum
from jaxtail.inference.peaks import Points, distinct_peaks
from jaxtail.inference.problem import Problem
from jaxtail.inference.sandwich import long_run_variance
from jaxtail.inference.search import Search
from jaxtail.models.base import Model

# On the working scale: a larger standard error spans the whole useful range of a parameter.
_UNDETERMINED_SE = 5.0
_SADDLE_CURVATURE = -1.0


class Status(IntEnum):
    """How a fit ended. Up to `EVALUATED` the numbers can be used; from `IMPRECISE` on, the fit failed."""

    CONVERGED = 0
    BOUNDARY = 1  # an estimate is at the edge of its range
    FLAT = 2  # the data do not determine some parameter
    EVALUATED = 3  # every parameter was held
    IMPRECISE = 4  # the Monte Carlo error missed its target
    NOT_CONVERGED = 5
    INVALID = 6  # the data or the held parameters admit no fit


class Solution(NamedTuple):
    """Vectors follow the order of `model.params`. A parameter held or on a boundary has NaN errors."""

    model: Model
    status: Array
    se: dict[str, Array]  # allows for serial dependence and, if asked, for rank margins
    covariance: Array
    hessian_se: dict[str, Array]  # assumes independent rows and known margins
    window: Array  # the lags of serial dependence allowed for
    loglik: Array
    loglik_mc_se: Array
    mc_se: dict[str, Array]
    on_boundary: Array
    undetermined: Array
    profile: Points
    rivals: Points
    effective_parameters: Array  # the penalty of CLIC
    evaluations: Array
    tied_rows: Array  # where the density is infinite, so that ties count as lower bounds

    @property
    def params(self) -> dict[str, Array]:
        return self.model.params

    @property
    def ok(self) -> Array:
        return self.status <= Status.EVALUATED


def _score_variance(problem: Problem, search: Search, interior: Array, ranked: Array) -> tuple[Array, Array]:
    rows = problem.rows
    influence = (search.best.extra.scores[rows.source] + ranked * search.curvature.rank_scores) * interior
    meat, window = long_run_variance(influence, rows.events.seen.any(axis=1), rows.events.exact.any(axis=1))
    return meat, window


def conclude(problem: Problem, search: Search, ranked: Array) -> Solution:
    values, information = search.values, search.curvature.information
    interior = problem.interior(values)
    working_covariance = invert_information(information, interior)
    undetermined = interior & (jnp.diag(working_covariance) > _UNDETERMINED_SE**2)
    on_boundary = problem.free & ~interior
    usable = problem.is_valid & jnp.isfinite(search.best.value)
    is_maximum = spectrum(information, interior)[0].min() > _SADDLE_CURVATURE
    outcomes = {
        Status.INVALID: ~usable,
        Status.NOT_CONVERGED: ~search.converged | ~is_maximum,
        Status.IMPRECISE: ~(search.errors.excess <= 1),
        Status.EVALUATED: ~problem.free.any(),
        Status.BOUNDARY: on_boundary.any(),
        Status.FLAT: undetermined.any(),
    }
    status = jnp.select(list(outcomes.values()), [int(code) for code in outcomes], int(Status.CONVERGED))

    _, slopes = problem.scale.inverse(problem.scale.forward(values))
    slopes = jnp.where(interior & (status < Status.NOT_CONVERGED), slopes, jnp.nan)
    meat, window = _score_variance(problem, search, interior, ranked)
    # Along a flat direction the scores vanish, and a sandwich alone would claim a precision that is not there.
    sandwich = working_covariance @ meat @ working_covariance + jnp.diag(undetermined * jnp.diag(working_covariance))
    # A parameter on a boundary is charged as much as the others are on average.
    charge = jnp.where(interior.any(), jnp.trace(working_covariance @ meat) / interior.sum(), 1)
    covariance = slopes[:, None] * sandwich * slopes
    hessian_se = slopes * jnp.sqrt(jnp.diag(working_covariance))
    model = problem.model.from_vector(jnp.where(usable | ~problem.free, values, jnp.nan))
    # Coarse values share most of their error with the best peak's before refining: they used the same points.
    peaks, best = search.peaks, search.peaks.loglik.argmax()
    offset = jnp.nan_to_num(search.corrections[best])
    profile = search.profile._replace(loglik=search.profile.loglik + offset)
    rival = distinct_peaks(peaks, search.profile, problem.profiled).at[best].set(False)
    heights = peaks.loglik + jnp.where(jnp.isnan(search.corrections), offset, 0)
    others = peaks._replace(loglik=jnp.where(rival, heights, -jnp.inf))
    return Solution(
        model,
        status,
        model.named(jnp.sqrt(jnp.diag(covariance))),
        covariance,
        model.named(hessian_se),
        window,
        search.best.value,
        jnp.where(usable, search.errors.loglik, jnp.nan),
        model.named(search.errors.estimates * hessian_se),
        on_boundary & usable,
        undetermined & usable,
        profile,
        others,
        charge * problem.free.sum(),
        search.evaluations,
        problem.rows.events.above.any(axis=1).sum(),
    )
