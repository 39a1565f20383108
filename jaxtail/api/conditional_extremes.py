"""`conditional_extremes`: the Heffernan–Tawn model of the other sites given that one is extreme."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import block_resampler
from jaxtail.diagnostics import heffernan_tawn as model
from jaxtail.diagnostics.conditional_extremes import PARAMETERS, ConditionalExtremes
from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES
from jaxtail.errors import InputError, abridged, checked_seed, require_known, upper_quantile, whole_number
from jaxtail.io.readers.read import read_data
from jaxtail.margins.registry import margin_for
from jaxtail.margins.transform import check_exceedances, to_uniform
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores


def _fit(x: Array, y: Array, period: Array) -> tuple[model.HeffernanTawnFit, Array]:
    found = model.fit_heffernan_tawn(model.laplace_of(x), model.laplace_of(y))
    return found, model.conditional_chi(found, period)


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
    """Model the other sites given that one is extreme, by the method of Heffernan and Tawn (2004).

    On Laplace margins, each other site Y follows Y = αX + X^β Z when the given site X exceeds its threshold. Z is a
    residual. No coordinates are needed.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        given: The name of the site X.
        threshold: The quantile above which X is extreme.
        extrapolate_to: The return period, in rows, at which the table gives χ(x).
        margins: How data become uniform: "gpd" (ranks with a GPD tail), "rank" or "uniform" (as they are).
        ties: Whether tied values under the threshold take their "average" or their "max" rank.
        replicates: The number of stationary bootstrap replicates, which refit the margins too. With any, the table
            gains 95% intervals.
        block_length: The (mean) length of a resampled block, in rows. By default it follows the data's serial
            dependence.
        columns: The columns to use.
        seed: The same seed gives the same answer.

    Returns:
        The estimates for each other site, with methods that predict those sites in the data's units. A site with too
        few rows in common with the extremes of X has NaN.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> result = jaxtail.conditional_extremes(data, "s1", threshold=0.9, margins="rank")
        >>> list(result.table)
        ['site', 'alpha', 'beta', 'mean', 'sd', 'chi']
        >>> result.quantiles(period=1000).shape
        (5, 3)
    """
    dataset, threshold = read_data(data, columns=columns), upper_quantile(threshold)
    margin, seed = margin_for(margins, of_maxima=False), checked_seed(seed)
    require_known("tie rule", ties, ("average", "max"))
    require_known("site", given, dataset.names)
    replicates = whole_number("The number of replicates", replicates, 0, 100_000)
    dataset = read_data(dataset, columns=[given, *(name for name in dataset.names if name != given)])
    (rows, count), thresholds = dataset.values.shape, np.full(len(dataset.names), threshold)
    notes = [*dataset.notes, *check_exceedances(dataset, margin, thresholds, estimating=True)]
    size = int(rows * (1 - threshold)) + 2
    result = ConditionalExtremes(given, threshold, extrapolate_to, pd.DataFrame(), pd.DataFrame(), (), (), margin)
    period = result._checked(extrapolate_to)

    def fit(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, Any]:
        padded, *described = to_uniform(margin, dataset, thresholds)
        u, values = padded[:rows, :count], dataset.values[:, 0]
        if ties == "max" and margin.is_estimated:
            table = pd.DataFrame(dataset.values)
            u = np.where(table <= table.quantile(threshold), table.rank(method="max") / (table.count() + 1), u)
        top = u[values > np.nanquantile(values, threshold)]
        top = np.pad(top[np.lexsort(top.T[::-1])], ((0, size - len(top)), (0, 0)), constant_values=np.nan)
        found, chi = jax.device_get(run_compiled(_fit, np.maximum(top[:, 0], 0.5 + 1e-9), top[:, 1:], period))
        return np.array([*found[:4], chi]), found.residuals[~np.isnan(top[:, 0])], described

    with numerical_settings():
        estimates, residuals, (scales, of_margins) = fit(dataset)
    table = pd.DataFrame({"site": dataset.names[1:]} | dict(zip(PARAMETERS, estimates, strict=True)))
    if few := table.site[table.alpha.isna()].tolist():
        if len(few) == len(table):
            raise InputError(f"Under {FEWEST_EXCEEDANCES} rows exceed the threshold at {given}. Lower it.")
        notes.append(f"There are too few joint rows to fit {abridged(few)}.")
    if replicates:
        draw, length = block_resampler(dataset, threshold, "stationary", block_length, None, seed)
        refits = np.array(list(map_on_cores(lambda i: fit(replace(dataset, values=draw(i)))[0], range(replicates))))
        for name in ("alpha", "beta", "chi"):
            ends = pd.DataFrame(refits[:, PARAMETERS.index(name)]).quantile([0.025, 0.975]).to_numpy()
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
        failed = np.isnan(refits[:, 0, table.alpha.notna()]).any(axis=1).sum()
        notes.append(
            f"Intervals: stationary bootstrap, blocks of {length} rows; {failed} of {replicates} refits failed."
        )
    residuals = pd.DataFrame(residuals, columns=list(dataset.names[1:]))  # type: ignore[assignment]
    return replace(result, table=table, residuals=residuals, scales=scales, notes=(*notes, *of_margins))  # type: ignore[arg-type]
