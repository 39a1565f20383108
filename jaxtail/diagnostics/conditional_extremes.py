"""The record of a Heffernan–Tawn fit, and what it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.diagnostics import heffernan_tawn as model
from jaxtail.errors import InputError, checked_seed, whole_number
from jaxtail.margins.base import Margin
from jaxtail.margins.places import Gauges
from jaxtail.margins.registry import Ranked
from jaxtail.margins.restoring import steady_margin
from jaxtail.margins.site_scales import AnyScale
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.settings import numerical_settings

PARAMETERS = ("alpha", "beta", "mean", "sd", "chi")


def _simulate(seed: Array, fit: model.HeffernanTawnFit, period: Array, draws: int) -> Array:
    x, y = model.simulate_beyond(jax.random.key(seed), fit, period, draws)
    return model.laplace_survival(jax.numpy.column_stack([x, y]))


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalExtremes(Displayed):
    """The result of `conditional_extremes`. Its return periods are in rows.

    Attributes:
        given: The name of the site that is extreme.
        threshold: The quantile above which it is.
        extrapolate_to: The return period of the table's `chi`.
        table: A row for each other site. The columns are `site`, `alpha`, `beta`, the residuals' `mean` and `sd`, and
            `chi`, which is χ(x). A bootstrap adds 95% intervals for `alpha`, `beta` and `chi`, as in `chi_lower` and
            `chi_upper`.
        residuals: The residuals Z, with a row for each exceedance and a column for each other site.
        scales: Each site's distribution in the data's units, with the given site's first.
        notes: What was assumed, and any cautions.
        _kind: The margin that stored the `scales`. This is no part of the API.
    """

    given: str
    threshold: float
    extrapolate_to: float
    table: pd.DataFrame
    residuals: pd.DataFrame
    scales: tuple[AnyScale, ...]
    notes: tuple[str, ...]
    _kind: Margin = field(default_factory=Ranked, repr=False)

    @numerical_settings()
    def _levels(self, survival: np.ndarray) -> np.ndarray:
        """In the data's units, the levels that have these chances, (..., sites), with the given site first."""
        gauges = Gauges((self.given, *self.residuals), None, {}, np.ones((2, 1)))
        margin = steady_margin(self._kind, self.scales, gauges, of_maxima=False)
        return np.asarray(margin.at_gauges(np.arange(len(self.scales))).level(survival))

    def _checked(self, period: float) -> np.float64:
        if not 1 / (1 - self.threshold) - 1e-9 <= period < 1e15:
            raise InputError(f"The return period must be at least {1 / (1 - self.threshold):g} rows, not {period}.")
        return np.float64(period)

    def simulate(self, period: float, draws: int = 10_000, seed: int = 0) -> pd.DataFrame:
        """Simulate all the sites, given that the first exceeds a return level.

        Args:
            period: The return period of that level, in rows.
            draws: The number of events to simulate.
            seed: The same seed gives the same answer.

        Returns:
            A row for each event and a column for each site, the given one first, in the data's units. A site that could
            not be fitted is NaN.
        """
        fit = model.HeffernanTawnFit(*self.table[list(PARAMETERS[:4])].to_numpy().T, self.residuals.to_numpy())  # type: ignore[call-arg]
        if self.residuals.dropna(axis=1, how="all").dropna().empty:
            raise InputError("No extreme row has every site, so they cannot be drawn together. Pick fewer columns.")
        draws, seed = whole_number("The number of draws", draws, 1, 10**7), checked_seed(seed)
        with numerical_settings():
            survival = np.asarray(run_compiled(_simulate, np.int64(seed), fit, self._checked(period), draws=draws))
        return pd.DataFrame(self._levels(survival), columns=[self.given, *self.residuals])

    def quantiles(self, period: float, probabilities: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Find the other sites' quantiles, given that the first is exactly at a return level.

        Args:
            period: The return period of that level, in rows.
            probabilities: The quantiles wanted.

        Returns:
            A row for each other site and a column for each probability, in the data's units. A site that could not be
            fitted is NaN.
        """
        from scipy.stats import laplace

        x, z = np.log(self._checked(period) / 2), self.residuals.quantile(list(probabilities))
        survival = laplace.sf(self.table.alpha.to_numpy() * x + x ** self.table.beta.to_numpy() * z.to_numpy())
        levels = self._levels(np.column_stack([np.full(len(survival), 1 / period), survival]))
        return pd.DataFrame(levels[:, 1:].T, z.columns, z.index)
