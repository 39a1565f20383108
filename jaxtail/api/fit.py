"""`fit`: from a file, an array or a DataFrame to a `Fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxtail.api.shared.preparation import prepare
from jaxtail.data.names import Threshold
from jaxtail.errors import FitError
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.models.base import Model
from jaxtail.runtime.progress import progress_bar


def fit(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model = "hw",
    threshold: Threshold | None = None,
    block: str | None = None,
    method: str | None = None,
    cutoff: float | None = None,
    joint_exceedances: int | None = None,
    k: int | None = None,
    rectangles: Sequence[Sequence[float]] | None = None,
    censoring: str = "partial",
    margins: str = "rank",
    ties: str = "auto",
    correlation: str = "powexp",
    anisotropic: bool = False,
    fix: Mapping[str, float] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    precision: float = 1.0,
    seed: int = 0,
    progress: bool = False,
    throw: bool = True,
) -> Fit:
    """Fit a copula to the values above a threshold by censored likelihood, or to maxima by pairwise likelihood.

        result = jaxtail.fit("rain.csv", "rain_sites.csv", model="hw", threshold=0.95)
        print(result)

    Args:
        data: A file, DataFrame or array, with a row a time and a column a site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        model: A name such as "hw" or "gaussian", or a model object, which gives the family only.
        threshold: A probability: one for all sites, one each in order, or a mapping by name. By default 0.95,
            but max-stable models, their inversions and the max-mixture then take every row for a maximum.
        block: For those models, first take maxima of dated data, as in `block_maxima`.
        method: "censored" (the full likelihood, the default where the model has one), "pairwise", or the
            rank-based "m-estimator" and "m-estimator-joint", (3.8) and (3.9) of Lalancette et al. (2021).
        cutoff: The greatest distance of a pair. By default all are used, or the closest if there are very many.
        joint_exceedances: For an M-estimator, each pair's number m. By default a fortieth of the rows.
        k: Or each site's number of exceedances.
        rectangles: For an M-estimator, the weights' (x0, x1, y0, y1). By default the paper's five.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        margins: "rank", "gpd" (ranks with a GPD tail), "gev" (for maxima) or "uniform" (the data are already uniform).
        ties: "average" ranks, or ties broken "conditional" on the other sites or at "random". "auto" breaks
            them conditionally if they are heavy above a threshold.
        correlation: "powexp" or "matern".
        anisotropic: Also estimate `ratio` and `angle`.
        fix: Parameters to hold. With all of them held, the likelihood is only evaluated.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        precision: Divides the Monte Carlo error. At 1 it moves no estimate by a fifth of its standard error.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if the fit fails. Otherwise return it, with `ok` false.
    """
    analysis = prepare(
        read_data(data, sites, columns=columns, distance=distance),
        model=model,
        threshold=threshold,
        block=block,
        method=method,
        cutoff=cutoff,
        joint_exceedances=joint_exceedances,
        k=k,
        rectangles=rectangles,
        censoring=censoring,
        margins=margins,
        ties=ties,
        correlation=correlation,
        anisotropic=anisotropic,
        fix=fix,
        precision=precision,
        seed=seed,
    )
    with progress_bar(progress) as report:
        result = analysis.run(report=report)
    if throw and not result.ok:
        raise FitError(result)
    return result
