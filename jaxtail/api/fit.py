"""`fit`: from a file, an array or a DataFrame to a `Fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxtail.analysis.preparation import prepare
from jaxtail.errors import FitError
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.models.base import Model
from jaxtail.options import FitOptions, taking
from jaxtail.runtime.progress import progress_bar


@taking(FitOptions)
def fit(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model = "hw",
    fix: Mapping[str, Any] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    progress: bool = False,
    throw: bool = True,
    **options: Any,
) -> Fit:
    """Fit a model to the values above a threshold, or to block maxima.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        model: A name such as "hw" or "gaussian", or a model object, which gives the family and its correlation.
        fix: Parameters to hold. With all of them held, the likelihood is only evaluated.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if the fit fails. Otherwise return it, with `ok` false.
        **options: Those of `FitOptions`.

    Returns:
        The estimates, their uncertainty and the verdict on the dependence class. `print` shows them.

    Raises:
        InputError: If the data or the options admit no fit.
        FitError: If the search fails.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> result = jaxtail.fit(data, model="hw", threshold=0.95)
        >>> list(result.params)
        ['delta', 'range', 'smooth']
    """
    analysis = prepare(read_data(data, sites, columns=columns, distance=distance), model, fix, **options)
    with progress_bar(progress) as report:
        result = analysis.run(report=report)
    if throw and not result.ok:
        raise FitError(result)
    return result
