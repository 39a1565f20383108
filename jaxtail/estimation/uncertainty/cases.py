"""A fit whose dependence follows formulas, as a few ordinary fits that each stand for some of a year's rows."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jax import Array

from jaxtail.estimation.fit import Fit, Point
from jaxtail.estimation.uncertainty.base import Uncertainty
from jaxtail.estimation.uncertainty.choice import HasDraws, uncertainty_of
from jaxtail.models.base import Model
from jaxtail.models.slopes import at_columns
from jaxtail.numerics.precision import finite
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import Tuning, numerical_settings

_MOST_CASES = 8


class Case(NamedTuple):
    uncertainty: Uncertainty
    share: float  # of the year's rows
    by_month: np.ndarray  # (12,): its share of each month's rows


class _DrawsAt(NamedTuple):
    posterior: HasDraws
    columns: np.ndarray

    def models(self, count: int) -> list[Model]:
        return [at_columns(model, self.columns) for model in self.posterior.models(count)]


def _jacobian(model: Model, columns: Array) -> Array:
    return jax.jacfwd(lambda values: at_columns(model.from_vector(values), columns).to_vector())(model.to_vector())


@numerical_settings()
def fit_at(fit: Fit, columns: np.ndarray) -> Fit:
    """The fit with no formulas that holds where their columns have these values. Its errors are by the delta method."""
    model = at_columns(fit.model, columns)
    names = list(model.entries)
    jacobian = np.asarray(run_compiled(_jacobian, jax.tree.map(np.float64, fit.model), columns, tuning=Tuning.NONE))
    covariance = jacobian @ np.nan_to_num(np.array(fit.covariance, float)) @ jacobian.T
    is_known = np.diag(covariance) == 0
    covariance[is_known] = covariance[:, is_known] = np.nan
    se = np.sqrt(np.diag(covariance))
    # The likelihood overstates its evidence here by as much as it does at the record's mean.
    naive = [
        own * (fit.hessian_se[name] or np.nan) / (fit.se[name] or np.nan) for name, own in zip(names, se, strict=True)
    ]

    def moved(point: Point) -> Point:
        return Point(at_columns(fit.model.replace(**point.params), columns).entries, point.loglik)

    return replace(
        fit,
        model=model,
        covariance=tuple(tuple(map(finite, row)) for row in covariance),
        se=dict(zip(names, map(finite, se), strict=True)),
        hessian_se=dict(zip(names, map(finite, naive), strict=True)),
        fixed=tuple(name for name, known in zip(names, is_known, strict=True) if known and name in fit.fixed),
        profile=tuple(map(moved, fit.profile)),
        rivals=tuple(map(moved, fit.rivals)),
        _regressors=None,
    )


def uncertainty_at(fit: Fit, posterior: HasDraws | None, columns: np.ndarray) -> Uncertainty:
    return uncertainty_of(fit_at(fit, columns), posterior and _DrawsAt(posterior, columns))


def _groups(fit: Fit, columns: np.ndarray) -> np.ndarray:
    """A number for each row, which rows with nearly the same dependence share."""
    slopes = fit.model._slopes
    assert slopes is not None
    parameters = np.array([name.partition(".")[0] for name in slopes.names])
    changes = (columns * slopes.values) @ (parameters[:, None] == np.unique(parameters))
    distinct, groups = np.unique(changes.round(9), axis=0, return_inverse=True)
    if len(distinct) > _MOST_CASES:
        centres, _ = scipy.cluster.vq.kmeans(changes / changes.std(), _MOST_CASES, rng=0)
        groups, _ = scipy.cluster.vq.vq(changes / changes.std(), centres)
    return groups.ravel()


def cases_of(fit: Fit, posterior: HasDraws | None, columns: np.ndarray, months: np.ndarray) -> list[Case]:
    """For the rows of a year, which have these columns and months."""
    groups = _groups(fit, columns)
    count_by_month = partial(np.bincount, minlength=12)

    def case(own: np.ndarray) -> Case:
        by_month = count_by_month(months[own]) / count_by_month(months).clip(min=1)
        return Case(uncertainty_at(fit, posterior, columns[own].mean(axis=0)), float(own.mean()), by_month)

    return [case(groups == group) for group in np.unique(groups)]
