"""Likelihoods by name."""

from typing import Any

from jaxtail.likelihoods.base import Likelihood
from jaxtail.likelihoods.censored import MOST_SITES, Censored
from jaxtail.likelihoods.censored_pareto import CensoredPareto
from jaxtail.likelihoods.joint import Joint
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.pareto import GradientScore, Spectral
from jaxtail.likelihoods.spread import Spread
from jaxtail.likelihoods.vecchia import Vecchia
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.options import FitOptions
from jaxtail.registry import Registry

LIKELIHOODS = Registry[Likelihood]("method", [Censored, Pairwise, OfMaxima, Vecchia, Spread, Spectral, GradientScore])


def fits_maxima(model: Model | type[Model], threshold: Any) -> bool:
    """With no threshold, a model for maxima takes every row for one."""
    return threshold is None and supplies(model).maxima_density


def usual_likelihood(model: type[Model], sites: int, options: FitOptions) -> type[Likelihood]:
    """Return the most efficient likelihood that the model has, and that is quick enough at so many sites."""
    if supplies(model).intensity:
        return GradientScore if sites > MOST_SITES else Censored
    is_for_pairs = sites > 2 and not supplies(model).gaussian_field
    if is_for_pairs or options.cutoff is not None or fits_maxima(model, options.threshold):
        return Pairwise
    return Vecchia if sites > MOST_SITES or options.neighbours is not None else Censored


def likelihood_named(name: str, model: Model) -> type[Likelihood]:
    """An r-Pareto process has a censored likelihood of its own."""
    return CensoredPareto if name == Censored.name and supplies(model).intensity else LIKELIHOODS[name]


def likelihood_for(name: str, model: Model, by_quadrature: bool = False) -> type[Likelihood]:
    """The full likelihood of two sites is also their pairwise one, which is exact and serves every model."""
    if model._nuisance is not None:
        return Joint
    kind = likelihood_named(name, model)
    by_quadrature &= model._slopes is None
    return Pairwise if kind is Censored and (by_quadrature or not supplies(model).gaussian_field) else kind
