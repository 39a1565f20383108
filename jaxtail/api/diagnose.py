"""`diagnose` and `tail_dependence`: what the data say with no spatial model."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES
from jaxtail.diagnostics.pair_table import pair_table
from jaxtail.diagnostics.reference_bands import reference_bands
from jaxtail.diagnostics.references import Diagnosis, closest_references, resemblance
from jaxtail.errors import InputError, checked_seed, option, upper_quantile, whole_number
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of
from jaxtail.presentation.diagnostics import conclude_diagnosis
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings

_MOST_SITES = 1000


def diagnose(
    data: Any,
    sites: Any = None,
    *,
    threshold: float = 0.95,
    extrapolate_to: float = 10_000,
    replicates: int = 40,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Diagnosis:
    """Estimate every pair's tail dependence with no spatial model, and set it against three reference models.

    The references are Smith's model, which is asymptotically dependent, and the Gaussian and inverted logistic models,
    which are not.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. With them, each pair also has a distance and a direction.
        threshold: The level of χ_u, and the quantile above which each pair's tail models are fitted.
        extrapolate_to: The return period, in rows, at which those models give χ(x).
        replicates: The number of simulated data sets behind each point of a reference's band.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        A table of the pairs, and the reference that they resemble. `print` shows the conclusion, and `draw_diagnosis`
        plots the pairs.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> result = jaxtail.diagnose(data, replicates=10)
        >>> result.pairs[["site1", "site2", "chi_u", "eta3"]].shape
        (15, 4)
    """
    dataset, seed = read_data(data, sites, columns=columns, distance=distance), checked_seed(seed)
    replicates = whole_number("The number of replicates", replicates, 10, 10_000)
    threshold, (rows, count) = upper_quantile(threshold), dataset.values.shape
    if not isinstance(extrapolate_to, numbers.Real) or not 1 / (1 - threshold) < extrapolate_to < 1e15:
        raise InputError(
            f"{option('extrapolate_to')} must be a number of rows above {1 / (1 - threshold):g}, not {extrapolate_to}."
        )
    if rows * (1 - threshold) < FEWEST_EXCEEDANCES - 1e-9:
        raise InputError(f"{dataset.source}: too few exceedances of the threshold {threshold:g}. Lower it.")
    if count > _MOST_SITES:
        raise InputError(f"{count:,} sites have too many pairs. Pick at most {_MOST_SITES:,} ({option('columns')}).")
    with numerical_settings():
        with progress_bar(progress) as report:
            report("Estimating every pair", 0)
            pairs = pair_table(dataset, threshold, extrapolate_to)
        u = pd.DataFrame(ranks_of(dataset.values))
        typical = u[u.std().sort_values(kind="stable").index[count // 2]].dropna()
        usual = max(int(pairs.rows.median()), int(FEWEST_EXCEEDANCES / (1 - threshold)) + 1)
        pattern = np.quantile(typical, (np.arange(usual) + 0.5) / usual, method="inverted_cdf")
        bands = reference_bands(pattern, threshold, replicates, seed, progress)
    resemblances = resemblance(pairs, bands)
    close, dependence = closest_references(resemblances)
    gaps = pairs.status[pairs.status != "ok"].value_counts()
    notes = [f"{number:,} pairs have no estimate of eta: {status}." for status, number in gaps.items()]
    result = Diagnosis(
        description=f"{dataset.source}: {dataset.describe()}",
        threshold=threshold,
        extrapolate_to=float(extrapolate_to),
        unit=None if dataset.sites is None else dataset.sites.unit,
        resembles=close[0] if len(close) == 1 else None,
        dependence=dependence,
        resemblance=resemblances,
        conclusion="",
        notes=(*dataset.notes, *notes, "Intervals and bands take the rows as independent."),
        pairs=pairs,
        bands=bands,
    )
    return replace(result, conclusion=conclude_diagnosis(result, close))
