"""The record of a posterior sample, and its text."""

from dataclasses import dataclass, field

import numpy as np

from jaxtail.estimation.fit import Fit
from jaxtail.models.base import Model
from jaxtail.runtime.display import Displayed


@dataclass(frozen=True)
class QmcCheck:
    """What reweighting some draws by a much more precise likelihood would change."""

    draws: int
    effective_share: float
    shifts: dict[str, float]  # of the means, in posterior standard deviations


@dataclass(frozen=True)
class ChiCurve:
    """χ_u averaged over some pairs of sites: the data's, and the posterior's 2.5%, 50% and 97.5% points."""

    levels: tuple[float, ...]
    empirical: tuple[float | None, ...]
    quantiles: tuple[tuple[float | None, ...], ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Displayed):
    """The result of `sample_posterior`. `params` are posterior means, and `draws` are (chains, draws) by name."""

    model: str
    status: str  # converged, not_mixed or imprecise
    message: str
    params: dict[str, float]
    se: dict[str, float | None]
    intervals: dict[str, tuple[float, float]]  # 95%, with equal tails
    r_hat: dict[str, float | None]
    ess: dict[str, float]
    divergences: int
    prob_asymptotic_dependence: float | None
    dependence: str
    conclusion: str
    priors: dict[str, str]
    adjustment: str
    qmc_check: QmcCheck | None
    chi_u: ChiCurve
    notes: tuple[str, ...]
    seconds: float  # summed over the chains, after warm-up
    fit: Fit  # the likelihood's maximum, with the data's summary and margins
    draws: dict[str, np.ndarray] = field(repr=False)
    sample_stats: dict[str, np.ndarray] = field(repr=False)

    @property
    def ok(self) -> bool:
        return self.status == "converged"

    def models(self, count: int) -> list[Model]:
        """The model at up to `count` draws, spread evenly through the chains."""
        return spread_models(self.fit.model, self.draws, count)


def spread_models(model: Model, draws: dict[str, np.ndarray], count: int) -> list[Model]:
    total = next(iter(draws.values())).size
    picks = np.linspace(0, total - 1, min(count, total)).astype(int)
    return [model.replace(**{name: float(values.flat[i]) for name, values in draws.items()}) for i in picks]
