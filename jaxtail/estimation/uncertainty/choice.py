"""Which kind of uncertainty a fit records. Nothing else asks."""

from typing import Protocol

from jaxtail.estimation.fit import Fit
from jaxtail.estimation.uncertainty.base import Uncertainty
from jaxtail.estimation.uncertainty.covariance import Covariance, Replicates
from jaxtail.estimation.uncertainty.posterior import PosteriorDraws
from jaxtail.estimation.uncertainty.refits import NetworkDraws, Refits
from jaxtail.models.base import Model


class HasDraws(Protocol):
    """A `Posterior`."""

    def models(self, count: int) -> list[Model]: ...


def uncertainty_of(fit: Fit, posterior: HasDraws | None = None) -> Uncertainty:
    """The best that the fit has, or that of its posterior if there is one."""
    if posterior is not None:
        return PosteriorDraws(fit, posterior.models)
    if fit.network is not None and fit.refits:
        return NetworkDraws(fit)
    if fit.bootstrap is not None and Replicates.suffice(fit.bootstrap.estimates):
        return Replicates(fit)
    if fit.refits:
        return Refits(fit)
    return Covariance(fit)
