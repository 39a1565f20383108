"""Likelihoods by name."""

from jaxtail.likelihoods.base import Likelihood
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.models.base import Model
from jaxtail.registry import Registry

LIKELIHOODS = Registry[Likelihood]("method", [Censored, Pairwise, OfMaxima])


def likelihood_for(name: str, model: Model, by_quadrature: bool = False) -> type[Likelihood]:
    """The full likelihood of two sites is also their pairwise one, which is exact and serves every model."""
    kind = LIKELIHOODS[name]
    return Pairwise if kind is Censored and (by_quadrature or "field" not in model.abilities) else kind
