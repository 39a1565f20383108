"""Estimators by the name of their `method`, and the one that a fit uses by default."""

import numpy as np

from jaxtail.errors import InputError, option
from jaxtail.estimation.fit import Settings
from jaxtail.estimators.base import ESTIMATORS, Estimator
from jaxtail.estimators.conditional import ByConditioning
from jaxtail.estimators.likelihood import maximising
from jaxtail.estimators.m_estimator import JointMEstimator, MEstimator
from jaxtail.estimators.matching import Matching
from jaxtail.estimators.neural import Neural
from jaxtail.estimators.stack import Stack
from jaxtail.likelihoods.registry import LIKELIHOODS, usual_likelihood
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS, family_of
from jaxtail.options import FitOptions

# The options that only some estimators use.
SPECIAL_OPTIONS = (
    "per_pair",
    "members",
    "block",
    "cutoff",
    "neighbours",
    "censoring",
    "joint_exceedances",
    "k",
    "rectangles",
    "network",
    "limits",
    "joint",
)

_BUILT_IN: list[type[Estimator]] = [
    *map(maximising, LIKELIHOODS.values()),
    MEstimator,
    JointMEstimator,
    Matching,
    ByConditioning,
    Stack,
    Neural,
]
ESTIMATORS.update({estimator.name: estimator for estimator in _BUILT_IN})
ESTIMATORS.built_in.update(ESTIMATORS)


def estimator_of(settings: Settings) -> Estimator:
    return ESTIMATORS[settings.method]()


def _advice(name: str) -> str:
    """Say what an option needs, if few methods take it."""
    methods = [method for method in ESTIMATORS if name in ESTIMATORS[method].options]
    if len(methods) > 2:
        return ""
    # A method that has the name of a model comes with that model.
    return f" {option(name)} needs {option('model' if methods[0] in MODELS else 'method', methods[0])}."


def estimator_for(model: str | Model, sites: int, options: FitOptions) -> Estimator:
    """Return the estimator that was asked for, or else the model's usual one. Options that it lacks are refused."""
    family = family_of(model)
    given = [name for name in SPECIAL_OPTIONS if np.any(getattr(options, name) != getattr(FitOptions, name))]
    if isinstance(model, Model) and model.correlation._own_places() is not None and not family._method:
        given.append("per_pair")
    method = options.method or (Neural.name if "network" in given else family._method)
    if method is None:
        method = Matching.name if "per_pair" in given else usual_likelihood(family, sites, options).name
    estimator = ESTIMATORS[method]()
    for name in given:
        if name not in estimator.options:
            raise InputError(
                f"This {family.name} fit is by {option('method', method)}, and takes no {option(name)}.{_advice(name)}"
            )
    return estimator
