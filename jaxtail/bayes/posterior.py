"""The record of a posterior sample, and its text."""

from dataclasses import dataclass, field

import numpy as np

from jaxtail.estimation.fit import Fit
from jaxtail.models.base import Model
from jaxtail.runtime.display import Displayed


@dataclass(frozen=True)
class QmcCheck:
    """What reweighting some draws by a much more precise likelihood would change.

    Attributes:
        draws: The number of draws that were reweighted.
        effective_share: Their effective number after reweighting, as a share. Near 1, little changes.
        shifts: The change in each parameter's mean, in posterior standard deviations.
    """

    draws: int
    effective_share: float
    shifts: dict[str, float]


@dataclass(frozen=True)
class ChiCurve:
    """χ_u against the level, averaged over some pairs of sites.

    Attributes:
        levels: The levels u.
        empirical: The data's value at each, or None where there are too few exceedances.
        quantiles: The posterior's 2.5%, 50% and 97.5% points, (3, levels).
    """

    levels: tuple[float, ...]
    empirical: tuple[float | None, ...]
    quantiles: tuple[tuple[float | None, ...], ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Displayed):
    """The result of `sample_posterior`. `print` shows the table and the conclusion.

    Attributes:
        model: The model's name.
        status: "converged", "not_mixed" or "imprecise". `ok` is true for the first only.
        message: What went wrong, if anything did.
        params: The posterior means, and the values of held parameters.
        se: The posterior standard deviations, with None for a held parameter.
        intervals: The 95% credible intervals, with equal tails.
        r_hat: How far the chains disagree on each parameter. It is near 1 if they have mixed.
        ess: Each parameter's effective number of independent draws.
        divergences: The number of draws at which the sampler's path broke down.
        prob_asymptotic_dependence: The posterior probability of that class, or None if the model or the prior decides
            the class.
        dependence: "asymptotic dependence", "asymptotic independence" or "undecided". It starts with "assumed" if the
            data had no say.
        conclusion: The outcome, in words.
        priors: Each free parameter's prior, as text.
        adjustment: How the likelihood was widened: "none", "curvature" or "magnitude".
        qmc_check: The effect of the likelihood's Monte Carlo error, if that was checked.
        chi_u: The posterior's χ_u beside the data's.
        notes: What was assumed, and any cautions.
        seconds: The time spent sampling after warm-up, summed over the chains.
        fit: The likelihood's maximum, with the data's summary and margins.
        draws: Each free parameter's draws, (chains, draws).
        sample_stats: The sampler's own records by name, such as "diverging", each (chains, draws).
    """

    model: str
    status: str
    message: str
    params: dict[str, float]
    se: dict[str, float | None]
    intervals: dict[str, tuple[float, float]]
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
    seconds: float
    fit: Fit
    draws: dict[str, np.ndarray] = field(repr=False)
    sample_stats: dict[str, np.ndarray] = field(repr=False)

    @property
    def ok(self) -> bool:
        return self.status == "converged"

    def models(self, count: int) -> list[Model]:
        """Get the model at some of the draws, spread evenly through the chains.

        Args:
            count: The number of models wanted.

        Returns:
            That many model objects, or one for each draw if there are fewer draws.
        """
        return spread_models(self.fit.model, self.draws, count)


def spread_models(model: Model, draws: dict[str, np.ndarray], count: int) -> list[Model]:
    total = next(iter(draws.values())).size
    picks = np.linspace(0, total - 1, min(count, total)).astype(int)
    return [model.replace(**{name: float(values.flat[i]) for name, values in draws.items()}) for i in picks]
