"""Likelihoods by name."""

from jaxtail.likelihoods.base import Likelihood
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.censored_pareto import CensoredPareto
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.pareto import GradientScore, Spectral
from jaxtail.likelihoods.vecchia import Vecchia
from jaxtail.models.base import Model
from jaxtail.registry import Registry

LIKELIHOODS = Registry[Likelihood]("method", [Censored, Pairwise, OfMaxima, Vecchia, Spectral, GradientScore])


def likelihood_named(name: str, model: Model) -> type[Likelihood]:
    """An r-Pareto process has a censored likelihood of its own."""
    return CensoredPareto if name == Censored.name and "intensity" in model.abilities else LIKELIHOODS[name]


def likelihood_for(name: str, model: Model, by_quadrature: bool = False) -> type[Likelihood]:
    """The full likelihood of two sites is also their pairwise one, which is exact and serves every model."""
    kind = likelihood_named(name, model)
    return Pairwise if kind is Censored and (by_quadrature or "field" not in model.abilities) else kind
