"""`bootstrap`: a fit's uncertainty, from refits to resampled data."""

from collections import Counter
from dataclasses import replace
from typing import Any

from jaxtail.analysis.saved_fits import analysis_of, usable_fit
from jaxtail.errors import FitError, InputError, checked_seed, whole_number
from jaxtail.estimation.bootstrap import FEWEST_REFITS, estimates_beside, resampler, with_replicates
from jaxtail.estimation.fit import Bootstrap, Fit
from jaxtail.estimation.uncertainty.choice import uncertainty_of
from jaxtail.presentation.fit import explained_bootstrap
from jaxtail.runtime.devices import policy_for
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar


def bootstrap(
    fit: Fit | PathLike,
    data: Any,
    *,
    kind: str = "stationary",
    replicates: int = 200,
    block_length: int | None = None,
    season_length: int | None = None,
    seed: int = 0,
    device: str | None = None,
    lanes: int | None = None,
    progress: bool = False,
    throw: bool = True,
) -> Fit:
    """Measure a fit's uncertainty by refitting it to resampled data.

    Args:
        fit: A `Fit` that worked, or the path of a saved one.
        data: The data that `fit` was fitted to. Every replicate estimates the margins afresh.
        kind: "stationary" (blocks of random length), "block" (fixed blocks, drawn among those that lack the same sites)
            or "parametric" (independent rows from the fitted model).
        replicates: The number of refits.
        block_length: The (mean) length of a resampled block, in rows. By default it follows the data's serial
            dependence.
        season_length: The rows in a season, at whose end blocks are cut. By default gaps in the dates tell.
        seed: The same seed gives the same answer. A replicate depends only on this and on its number.
        device: The kind of device, such as "cpu" or "gpu"; by default JAX's choice.
        lanes: Refits that advance together. By default 1 on a CPU, and 256 on an accelerator.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if most refits fail. Otherwise return the fit, with `ok` false.

    Returns:
        A copy of the fit with the same estimates, whose `se` and `covariance` now come from the refits. Its `bootstrap`
        holds the replicates and the 95% intervals.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data)
        >>> result = jaxtail.bootstrap(fit, data, replicates=4)  # use 200 or more in earnest
        >>> list(result.bootstrap.intervals)
        ['delta', 'range', 'smooth']
    """
    fit = usable_fit(fit)
    replicates = whole_number("The number of replicates", replicates, FEWEST_REFITS, 100_000)
    uncertainty_of(fit).check_bootstrap()
    if len(fit.fixed) == len(fit.params):
        raise InputError("Every parameter of this fit is fixed, so there is nothing to bootstrap.")
    seed, analysis = checked_seed(seed), replace(analysis_of(fit, data), fits=replicates)
    draw, length = resampler(fit, analysis.dataset, kind, block_length, season_length, seed)
    # From a boundary, or with a rival near, a replicate's maximum may lie across a valley.
    transition = fit.model.transition
    warm = not (fit.rivals or (transition and transition.name in fit.on_boundary))
    refits = analysis.replicate_fits(draw, replicates, seed, policy_for(device, lanes), warm=warm)
    estimates, failures = [], Counter[str]()
    with progress_bar(progress) as report:
        report("Starting the refits", 0)
        for done, result in enumerate(refits, 1):
            if result.ok:
                estimates.append(estimates_beside(fit, result))
            else:
                failures[result.status] += 1
            report(f"Replicate {done} of {replicates}, {failures.total()} failed", done / replicates)
    record = Bootstrap(kind, length, seed, replicates, failures.total(), tuple(estimates), {})
    result = explained_bootstrap(with_replicates(fit, record), record)
    if throw and not result.ok:
        raise FitError(result)
    return result
