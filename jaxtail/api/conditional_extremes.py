"""`conditional_extremes`: the Heffernan–Tawn model of the other sites given that one is extreme."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.arguments import checked_seed, upper_quantile, whole_number
from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import block_resampler
from jaxtail.diagnostics import heffernan_tawn as model
from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES
from jaxtail.errors import InputError, abridged, require_known
from jaxtail.estimation.fit import Settings
from jaxtail.io.readers.read import read_data
from jaxtail.margins.site_scales import GevScale, SiteScale, level_of
from jaxtail.margins.transform import check_margins, to_uniform
from jaxtail.presentation.text import paragraph
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores

_PARAMETERS = ("alpha", "beta", "mean", "sd", "chi")


def _fit(x: Array, y: Array, period: Array) -> tuple[model.Conditional, Array]:
    found = model.fit_heffernan_tawn(model.laplace_of(x), model.laplace_of(y))
    return found, model.conditional_chi(found, period)


def _simulate(seed: Array, fit: model.Conditional, period: Array, draws: int) -> Array:
    x, y = model.simulate_beyond(jax.random.key(seed), fit, period, draws)
    return model.laplace_survival(jax.numpy.column_stack([x, y]))


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalExtremes(Displayed):
    """The result of `conditional_extremes`. `table` has a row for each other site, and `residuals` a column.

    Return periods are in rows.
    """

    given: str
    threshold: float
    extrapolate_to: float
    table: pd.DataFrame
    residuals: pd.DataFrame
    scales: tuple[SiteScale | GevScale, ...]  # the given site's first
    notes: tuple[str, ...]

    def _checked(self, period: float) -> np.float64:
        if not 1 / (1 - self.threshold) - 1e-9 <= period < 1e15:
            raise InputError(f"The return period must be at least {1 / (1 - self.threshold):g} rows, not {period}.")
        return np.float64(period)

    def simulate(self, period: float, draws: int = 10_000, seed: int = 0) -> pd.DataFrame:
        """All the sites in the data's units, given that the first exceeds its level for `period`."""
        fit = model.Conditional(*self.table[list(_PARAMETERS[:4])].to_numpy().T, self.residuals.to_numpy())  # type: ignore[call-arg]
        if self.residuals.dropna(axis=1, how="all").dropna().empty:
            raise InputError("No extreme row has every site, so they cannot be drawn together. Pick fewer columns.")
        draws, seed = whole_number("The number of draws", draws, 1, 10**7), checked_seed(seed)
        with numerical_settings():
            survival = np.asarray(run_compiled(_simulate, np.int64(seed), fit, self._checked(period), draws=draws))
        return pd.DataFrame(
            dict(zip((self.given, *self.residuals), map(level_of, self.scales, survival.T), strict=True))
        )

    def quantiles(self, period: float, probabilities: Sequence[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """The other sites' quantiles in the data's units, given that the first is at its level for `period`."""
        from scipy.stats import laplace

        x, z = np.log(self._checked(period) / 2), self.residuals.quantile(list(probabilities))
        survival = laplace.sf(self.table.alpha.to_numpy() * x + x ** self.table.beta.to_numpy() * z.to_numpy())
        return pd.DataFrame(list(map(level_of, self.scales[1:], survival.T)), z.columns, z.index)

    def __repr__(self) -> str:
        heading = (
            f"Heffernan-Tawn model given {self.given}, from {len(self.residuals):,} rows above its {self.threshold:g} "
            f"quantile.\nchi is at a return period of {self.extrapolate_to:g} rows."
        )
        table = self.table.to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        return "\n\n".join([heading, table, *(paragraph(f"Note: {note}") for note in self.notes)])


def conditional_extremes(
    data: Any,
    given: str,
    *,
    threshold: float = 0.95,
    extrapolate_to: float = 10_000,
    margins: str = "gpd",
    ties: str = "average",
    replicates: int = 0,
    block_length: int | None = None,
    columns: Sequence[str] | str | None = None,
    seed: int = 0,
) -> ConditionalExtremes:
    """Fit Y = αX + X^β Z on Laplace margins for every other site Y, where the site X = `given` exceeds `threshold`.

    Tied values under the threshold take their "average" or their "max" rank.
    `replicates` of the stationary bootstrap, which refit the margins too, add 95% intervals to the table.
    """
    dataset, threshold = read_data(data, columns=columns), upper_quantile(threshold)
    require_known("tie rule", ties, ("average", "max"))
    require_known("site", given, dataset.names)
    replicates = whole_number("The number of replicates", replicates, 0, 100_000)
    dataset = read_data(dataset, columns=[given, *(name for name in dataset.names if name != given)])
    (rows, count), thresholds = dataset.values.shape, np.full(len(dataset.names), threshold)
    notes = [*dataset.notes, *check_margins(dataset, margins, thresholds, estimating=True)]
    settings = Settings("conditional", threshold, "partial", margins, 1.0, checked_seed(seed), "average", None)
    size = int(rows * (1 - threshold)) + 2
    result = ConditionalExtremes(given, threshold, extrapolate_to, pd.DataFrame(), pd.DataFrame(), (), ())
    period = result._checked(extrapolate_to)

    def fit(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, Any]:
        uniform = to_uniform(dataset, thresholds, settings)
        u, values = uniform.padded.values[:rows, :count], dataset.values[:, 0]
        if ties == "max" and margins != "uniform":
            table = pd.DataFrame(dataset.values)
            u = np.where(table <= table.quantile(threshold), table.rank(method="max") / (table.count() + 1), u)
        top = u[values > np.nanquantile(values, threshold)]
        top = np.pad(top[np.lexsort(top.T[::-1])], ((0, size - len(top)), (0, 0)), constant_values=np.nan)
        found, chi = jax.device_get(run_compiled(_fit, np.maximum(top[:, 0], 0.5 + 1e-9), top[:, 1:], period))
        return np.array([*found[:4], chi]), found.residuals[~np.isnan(top[:, 0])], uniform

    with numerical_settings():
        estimates, residuals, uniform = fit(dataset)
    table = pd.DataFrame({"site": dataset.names[1:]} | dict(zip(_PARAMETERS, estimates, strict=True)))
    if few := table.site[table.alpha.isna()].tolist():
        if len(few) == len(table):
            raise InputError(f"Under {FEWEST_EXCEEDANCES} rows exceed the threshold at {given}. Lower it.")
        notes.append(f"There are too few joint rows to fit {abridged(few)}.")
    if replicates:
        draw, length = block_resampler(dataset, threshold, "stationary", block_length, None, seed)
        refits = np.array(list(map_on_cores(lambda i: fit(replace(dataset, values=draw(i)))[0], range(replicates))))
        for name in ("alpha", "beta", "chi"):
            ends = pd.DataFrame(refits[:, _PARAMETERS.index(name)]).quantile([0.025, 0.975]).to_numpy()
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
        failed = np.isnan(refits[:, 0, table.alpha.notna()]).any(axis=1).sum()
        notes.append(
            f"Intervals: stationary bootstrap, blocks of {length} rows; {failed} of {replicates} refits failed."
        )
    residuals = pd.DataFrame(residuals, columns=list(dataset.names[1:]))  # type: ignore[assignment]
    return replace(result, table=table, residuals=residuals, scales=uniform.scales, notes=(*notes, *uniform.notes))  # type: ignore[arg-type]
