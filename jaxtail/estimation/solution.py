"""What a fit found, as arrays: the form that jit and vmap can return."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtail.estimation.curvature import invert_information, spectrum
from jaxtail.estimation.problem import Problem
from jaxtail.estimation.profile_peaks import Points, distinct_peaks
from jaxtail.estimation.sandwich import long_run_variance
from jaxtail.estimation.staged_search import Search
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.margins.base import Margin
from jaxtail.models.base import Model
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import put_one, select
from jaxtail.parameters import vector_of

# On the working scale: a larger standard error spans the whole useful range of a parameter.
_UNDETERMINED_SE = 5.0
_SADDLE_CURVATURE = -1.0


class Status(IntEnum):
    """How a fit ended. Up to `EVALUATED` the numbers can be used; from `IMPRECISE` on, the fit failed.

    Attributes:
        CONVERGED: The search found a maximum.
        BOUNDARY: An estimate is at the edge of its range.
        FLAT: The data do not determine some parameter.
        EVALUATED: Every parameter was held.
        IMPRECISE: The Monte Carlo error missed its target.
        NOT_CONVERGED: The search stopped short of a maximum.
        INVALID: The data or the held parameters admit no fit.
        UNFAMILIAR: The data are unlike any that the network was trained on.
        PRIOR_EDGE: An estimate is at the edge of the values that the network was trained on.
    """

    CONVERGED = 0
    BOUNDARY = 1
    FLAT = 2
    EVALUATED = 3
    IMPRECISE = 4
    NOT_CONVERGED = 5
    INVALID = 6
    UNFAMILIAR = 7
    PRIOR_EDGE = 8


class Solution(NamedTuple):
    """The result of `fit_censored` or `fit_maxima`: a fit as arrays, which jit and vmap can return.

    `params` has the estimates by name, and `ok` says whether they can be used. Vectors follow the order of `params`. A
    parameter that is held or on a boundary has NaN errors.

    Attributes:
        model: The model object, at the estimates.
        status: How the fit ended, as the number of a `Status`.
        se: The standard errors by name. For exceedances they allow for serial dependence and, if asked, for rank
            margins.
        covariance: The covariance of the estimates, (parameters, parameters).
        hessian_se: The standard errors if the rows were independent and the margins known.
        window: The lags of serial dependence allowed for.
        loglik: The log-likelihood, on the copula scale.
        loglik_mc_se: Its Monte Carlo standard error.
        mc_se: The Monte Carlo standard error of each estimate.
        on_boundary: Whether each estimate is at the edge of its range.
        undetermined: Whether the data fail to determine each parameter.
        profile: A coarse profile likelihood of the parameter that decides the dependence class. Its `values` are
            (points, parameters), and its `loglik` is −inf where there is no point.
        rivals: Other peaks of the likelihood, in the same form.
        effective_parameters: The penalty of CLIC.
        tied_rows: The number of rows whose ties count as lower bounds, as their density would be infinite.
        rank_covariance: For maxima, whose `covariance` takes the margins as known: the same, allowing for ranks.
    """

    model: Model
    status: Array
    se: dict[str, Array]
    covariance: Array
    hessian_se: dict[str, Array]
    window: Array
    loglik: Array
    loglik_mc_se: Array
    mc_se: dict[str, Array]
    on_boundary: Array
    undetermined: Array
    profile: Points
    rivals: Points
    effective_parameters: Array
    tied_rows: Array
    rank_covariance: Array | None = None

    @property
    def params(self) -> dict[str, Array]:
        return self.model.entries

    @property
    def ok(self) -> Array:
        return self.status <= Status.EVALUATED


class LocalMaximum(NamedTuple):
    """Where a search ended. `information` and `meat`, the score's variance, are on the working scale."""

    model: Model
    free: Array
    scale: WorkingScale
    loglik: Array
    information: Array
    meat: Array
    is_valid: Array
    converged: Array
    is_precise: Array | bool = True


def solution_at(maximum: LocalMaximum) -> Solution:
    """The status and the standard errors, with no Monte Carlo error and no profile."""
    xp = namespace(maximum.loglik)
    model, free, scale, loglik, information, meat, is_valid, converged, is_precise = maximum
    values = vector_of(model)
    interior = free & ~scale.at_limit(values)
    working_covariance = invert_information(information, interior)
    undetermined = interior & (xp.diag(working_covariance) > _UNDETERMINED_SE**2)
    on_boundary = free & ~interior
    usable = is_valid & xp.isfinite(loglik)
    is_maximum = spectrum(information, interior)[0].min() > _SADDLE_CURVATURE
    outcomes = {
        Status.INVALID: ~usable,
        Status.NOT_CONVERGED: ~converged | ~is_maximum,
        Status.IMPRECISE: xp.logical_not(is_precise),
        Status.EVALUATED: ~free.any(),
        Status.BOUNDARY: on_boundary.any(),
        Status.FLAT: undetermined.any(),
    }
    status = xp.select(list(outcomes.values()), [int(code) for code in outcomes], int(Status.CONVERGED))

    _, slopes = scale.inverse(scale.forward(values))
    slopes = xp.where(interior & (status < Status.NOT_CONVERGED), slopes, np.nan)
    # Along a flat direction the scores vanish, and a sandwich alone would claim a precision that is not there.
    sandwich = working_covariance @ meat @ working_covariance + xp.diag(undetermined * xp.diag(working_covariance))
    # A parameter on a boundary is charged as much as the others are on average.
    charge = xp.where(interior.any(), xp.trace(working_covariance @ meat) / interior.sum(), 1)
    covariance = slopes[:, None] * sandwich * slopes
    nowhere = Points.blank(1, values)
    zero = xp.zeros((), int)
    return Solution(
        model=model.from_vector(xp.where(usable | ~free, values, np.nan)),
        status=status,
        se=model.named(xp.sqrt(xp.diag(covariance))),
        covariance=covariance,
        hessian_se=model.named(slopes * xp.sqrt(xp.diag(working_covariance))),
        window=zero + 1,
        loglik=loglik,
        loglik_mc_se=xp.where(usable, 0, np.nan),
        mc_se=model.named(0 * slopes),
        on_boundary=on_boundary & usable,
        undetermined=undetermined & usable,
        profile=nowhere,
        rivals=nowhere,
        effective_parameters=charge * free.sum(),
        tied_rows=zero,
    )


def conclude(problem: Problem, search: Search, margin: Margin) -> Solution:
    """The result of a staged search that has ended."""
    xp = problem.xp
    rows = problem.likelihood.rows
    errors = search.errors
    by_margins = margin._influence_above(*search.curvature.margin_scores, problem.likelihood.sample.u)  # type: ignore[call-arg]
    influence = (search.best.extra.scores[rows.source] + by_margins) * problem.interior(search.values)
    meat, window = long_run_variance(influence, rows.events.seen.any(axis=1), rows.events.exact.any(axis=1))
    model = problem.model.from_vector(search.values)
    maximum = LocalMaximum(
        model=model,
        free=problem.free,
        scale=problem.scale,
        loglik=search.best.value,
        information=search.curvature.information,
        meat=meat,
        is_valid=problem.is_valid,
        converged=search.converged,
        is_precise=errors.excess <= 1,
    )
    solution = solution_at(maximum)
    # Coarse values share most of their error with the best peak's before refining: they used the same points.
    peaks = search.peaks
    best = peaks.loglik.argmax()
    offset = xp.nan_to_num(search.corrections[best])
    rival = distinct_peaks(peaks, search.profile, problem.profiled) & (xp.arange(len(peaks.loglik)) != best)
    heights = peaks.loglik + xp.where(xp.isnan(search.corrections), offset, 0)
    profile = search.profile._replace(loglik=search.profile.loglik + offset)
    return solution._replace(
        window=window,
        loglik_mc_se=solution.loglik_mc_se + errors.loglik,
        mc_se={name: share * solution.hessian_se[name] for name, share in model.named(errors.estimates).items()},
        profile=select(xp.isfinite(search.null.loglik), put_one(profile, problem.divide, search.null), profile),
        rivals=peaks._replace(loglik=xp.where(rival, heights, -np.inf)),
        tied_rows=rows.events.above.any(axis=1).sum(),
    )
