"""`bootstrap`: a fit's uncertainty, from refits to resampled data."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.api.shared.saved_fits import analysis_of, usable_fit
from jaxtail.arguments import checked_seed, whole_number
from jaxtail.errors import FitError
from jaxtail.estimation.bootstrap import resampler
from jaxtail.estimation.dependence_class import with_verdict
from jaxtail.estimation.fit import Bootstrap, Fit
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.threads import map_on_cores

# Monte Carlo error of up to a quarter of a standard error adds at most 3% to the replicates' spread.
_PRECISION = 0.4
_FEWEST_REPLICATES = 2
_NOTE = "Bootstrap:"


def bootstrap(
    fit: Fit | PathLike,
    data: Any,
    *,
    kind: str = "stationary",
    replicates: int = 200,
    block_length: int | None = None,
    season_length: int | None = None,
    seed: int = 0,
    progress: bool = False,
    throw: bool = True,
) -> Fit:
    """The fit with bootstrap standard errors, and the replicates and intervals in its `bootstrap`.

        result = jaxtail.bootstrap(jaxtail.fit(data), data, block_length=14)

    Args:
        fit: A fit that worked.
        data: What it was fitted to. Every replicate estimates the margins afresh.
        kind: "stationary" (blocks of random length), "block" (fixed blocks, drawn among those that lack
            the same sites) or "parametric" (independent rows from the fitted model).
        replicates: The number of refits.
        block_length: The (mean) length in rows. By default it follows the data's serial dependence.
        season_length: The rows in a season, at whose end blocks are cut. By default gaps in the dates tell.
        seed: A replicate depends only on this and on its number.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if most refits fail. Otherwise return the fit, with `ok` false.
    """
    fit = usable_fit(fit)
    replicates = whole_number("The number of replicates", replicates, _FEWEST_REPLICATES, 100_000)
    seed, analysis = checked_seed(seed), analysis_of(fit, data, needs_free="bootstrap")
    draw, length = resampler(fit, analysis.dataset, kind, block_length, season_length, seed)
    # From a boundary, or with a rival near, a replicate's maximum may lie across a valley.
    transition = fit.model.transition
    warm = not (fit.rivals or (transition and transition.name in fit.on_boundary))

    def refit(number: int) -> Fit:
        own_seed = int(np.random.default_rng([seed, number]).integers(2**62))
        settings = replace(fit.settings, precision=_PRECISION * fit.settings.precision, seed=own_seed)
        return replace(analysis, dataset=replace(analysis.dataset, values=draw(number)), settings=settings).run(
            warm=warm
        )

    estimates, failures = [], Counter[str]()
    with progress_bar(progress) as report:
        report("Starting the refits", 0)
        for done, result in enumerate(map_on_cores(refit, range(replicates)), 1):
            if result.ok:
                estimates.append(_beside(fit, result))
            else:
                failures[result.status] += 1
            report(f"Replicate {done} of {replicates}, {failures.total()} failed", done / replicates)
    result = with_replicates(fit, Bootstrap(kind, length, seed, replicates, failures.total(), tuple(estimates), {}))
    if throw and not result.ok:
        raise FitError(result)
    return result


def _beside(fit: Fit, replicate: Fit) -> tuple[float, ...]:
    """The replicate's estimates, with the angle on the half turn nearest to the fit's."""
    params = replicate.params
    if "angle" in params:
        params["angle"] -= np.pi * round((params["angle"] - fit.params["angle"]) / np.pi)
    return tuple(params.values())


def with_replicates(fit: Fit, record: Bootstrap) -> Fit:
    failed = f"{record.failed} of {record.replicates} refits failed"
    if len(record.estimates) < max(_FEWEST_REPLICATES, record.replicates / 2):
        message = f"The bootstrap failed, as {failed}. Hold a parameter fixed, or lower the threshold."
        return replace(with_verdict(replace(fit, status="not_converged", bootstrap=record)), message=message)

    estimates, free = np.array(record.estimates), [name not in fit.fixed for name in fit.params]
    covariance = np.where(np.outer(free, free), np.atleast_2d(np.cov(estimates.T)), None)  # type: ignore[call-overload]
    ends = zip(fit.params, *np.quantile(estimates, [0.025, 0.975], axis=0).tolist(), strict=True)
    intervals = {name: (low, high) for name, low, high in ends if name not in fit.fixed}
    blocks = f", blocks of {record.block_length} rows" if record.block_length else ""
    notes = [note for note in fit.notes if not note.startswith(_NOTE)]
    if record.failed > 0.05 * record.replicates:
        notes.append(f"{_NOTE} {failed} and are left out, so the intervals may be too narrow.")
    if len(estimates) < 100:
        notes.append(f"{_NOTE} intervals from under 100 replicates are rough.")
    return with_verdict(
        replace(
            fit,
            se={name: covariance[i, i] ** 0.5 if free[i] else None for i, name in enumerate(fit.params)},
            se_method=f"{record.kind} bootstrap{blocks}; {failed}",
            covariance=tuple(map(tuple, covariance.tolist())),
            notes=tuple(notes),
            rank_se=None,
            rank_covariance=None,
            bootstrap=replace(record, intervals=intervals),
        )
    )
