"""`goodness_of_fit`: the parametric bootstrap tests of Kojadinovic, Shang and Yan (2015, section 3.4)."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import jax
import numpy as np

from jaxtail.analysis.saved_fits import analysis_of, usable_fit
from jaxtail.diagnostics.pickands import ESTIMATORS
from jaxtail.errors import InputError, checked_seed, command, option, require_known, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.problem import free_mask
from jaxtail.margins.registry import Ranked
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import finite
from jaxtail.presentation.validation import conclude_tests, two_level_notes
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.distance import pairs_within
from jaxtail.space.sites import coords_of
from jaxtail.validation.goodness_of_fit import (
    EXPONENTS,
    MOST_FAILED,
    MOST_FOR_BIAS,
    STATISTICS,
    ByStatistic,
    GoodnessOfFit,
    Sets,
    empirical_coefficients,
    model_coefficients,
    refit_replicate,
    simulated_coefficients,
    statistics,
)

_MOST_SITES, _MOST_SETS, _FEWEST_COMPLETE = 300, 25_000, 10
# For the coefficient of all the sites. Its error is the same in the data's statistic and the replicates'.
_DRAWS = 8192


def check_request(
    model: Model, sites: int, replicates: int, estimator: str, exponent: int, second_level: int | None, seed: int
) -> None:
    if not supplies(model).max_stable_law:
        raise InputError(f"These tests are for max-stable models, which {model.name} is not. Try {command('check')}.")
    if sites > _MOST_SITES:
        raise InputError(
            f"{sites:,} sites are too many to simulate so often. Pick at most {_MOST_SITES} ({option('columns')})."
        )
    require_known("estimator", estimator, ESTIMATORS)
    checked_seed(seed)
    whole_number("The exponent", exponent, 1, 2)
    whole_number("The number of replicates", replicates, 1, 1_000_000)
    if second_level is not None:
        whole_number("The second level's size", second_level, 50, 100_000)


def _choose_sets(seen: np.ndarray, seed: int) -> tuple[Sets, Sets, list[str]]:
    """By size: the sets of sites and their numbers of complete rows. Then notes."""
    sites, rng = seen.shape[1], np.random.default_rng(seed)
    sets, counts, notes = {}, {}, []
    for size in sorted({2, min(3, sites), sites}):
        label, total = {2: "pairs", 3: "triples"}.get(size, "sets of all the sites"), math.comb(sites, size)
        if total <= _MOST_SETS:
            chosen = np.array(list(combinations(range(sites), size)))
        else:
            drawn = np.unique(np.sort(rng.integers(sites, size=(8 * _MOST_SETS, size))), axis=0)
            chosen = rng.permutation(drawn[np.diff(drawn).all(axis=1)])[:_MOST_SETS]
            notes.append(f"The tests use a random {len(chosen):,} of the {total:,} {label}.")
        complete = np.array([seen[:, members].all(axis=1).sum() for members in chosen])
        kept = complete >= min(_FEWEST_COMPLETE, len(seen))
        if not kept.all():
            which = f"{np.sum(~kept):,} {label} are" if size <= 3 else "The set of all the sites (S_D) is"
            notes.append(f"{which} left out, for having under {_FEWEST_COMPLETE} complete rows.")
        if kept.any():
            sets[size], counts[size] = chosen[kept], complete[kept]
    if 2 not in sets:
        raise InputError(f"No two sites have {_FEWEST_COMPLETE} maxima in common, so there is nothing to test.")
    if not seen.all():
        notes.append("Replicates lack the same values as the data, which assumes that gaps are unrelated to size.")
    return sets, counts, notes


def _named(values: Iterable[float]) -> ByStatistic:
    return dict(zip(STATISTICS, map(finite, values), strict=True))


def goodness_of_fit(
    fit: Fit | PathLike,
    data: Any,
    *,
    replicates: int = 1000,
    estimator: str = "cfg",
    exponent: int = 1,
    second_level: int | None = None,
    debias: bool = False,
    seed: int = 0,
    progress: bool = False,
) -> GoodnessOfFit:
    """Test a max-stable fit, by its extremal coefficients of pairs, triples and all the sites.

    These are the parametric bootstrap tests of Kojadinovic, Shang and Yan (2015, section 3.4). Every estimator and
    exponent is computed, so `estimator` and `exponent` only choose the tests that are shown.

    Args:
        fit: A max-stable fit to maxima with rank margins, or the path of a saved one.
        data: The data that `fit` was fitted to.
        replicates: The number of data sets to simulate from the fit and refit.
        estimator: "cfg", "pickands" or "hall-tajvidi".
        exponent: The power, 1 or 2, of each gap between the data's coefficient and the model's.
        second_level: The size of a sample from which to estimate the model's coefficients, as in the paper's two-level
            bootstrap. By default they are computed directly.
        debias: Subtract from each gap its mean in up to 200 further replicates. That removes the estimator's bias in a
            short record, which can hide a wrong model.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        The statistics and their p-values. A small p-value means that the model does not fit. If over a fifth of the
        refits fail, `ok` is false and the p-values are None.

    Examples:
        >>> import jaxtail
        >>> maxima = jaxtail.simulate("brown-resnick", 6, rows=30, fix={"range": 0.5})
        >>> fit = jaxtail.fit(maxima, model="brown-resnick")
        >>> result = jaxtail.goodness_of_fit(fit, maxima, replicates=20)  # use 1,000 in earnest
        >>> list(result.p_values)
        ['S_D', 'E_3', 'E_2', 'E_23d', 'P_23d']
    """
    fit = usable_fit(fit)
    check_request(fit.model, len(fit.data.names), replicates, estimator, exponent, second_level, seed)
    if not fit.settings.is_for_maxima or fit.settings.margins != Ranked.name:
        others = f"{option('threshold')} and {option('margins')}"
        raise InputError(f"These tests need a fit to maxima with rank margins: leave out {others}.")
    analysis = analysis_of(fit, data)
    observed, coords = analysis.uniform(), coords_of(fit)
    sets, counts, notes = _choose_sets(~np.isnan(observed), seed)
    model, free = jax.tree.map(np.float64, fit.model), free_mask(fit.model, fit.fixed)
    pairs = pairs_within(coords, fit.settings.cutoff)

    def measure(number: int, u: Any, model: Model) -> Sets:
        found = run_compiled(empirical_coefficients, u, sets, is_complete=not np.isnan(observed).any())
        if second_level is None:
            fitted = run_compiled(
                model_coefficients, model, coords, sets, draws=max(_DRAWS, 2**18 // observed.shape[1])
            )
        else:
            fitted = run_compiled(
                simulated_coefficients, np.int64(seed), np.int64(number), model, coords, sets, rows=second_level
            )
        return {size: counts[size] ** 0.5 * (np.asarray(found[size]) - np.asarray(fitted[size])) for size in sets}

    def replicate(number: int) -> Sets | None:
        u, refitted, ok = run_compiled(
            refit_replicate, np.int64(seed), np.int64(number), model, free, observed, coords, pairs
        )
        gaps = measure(number, u, refitted) if ok else None
        return gaps if gaps and all(np.isfinite(gap).all() for gap in gaps.values()) else None

    def those_that_work(numbers: range, doing: str) -> Iterator[Sets]:
        for done, gaps in enumerate(map_on_cores(replicate, numbers), 1):
            report(f"{doing} {done} of {len(numbers)}", done / len(numbers))
            if gaps is not None:
                yield gaps

    with numerical_settings(), progress_bar(progress) as report:
        report("Compiling", 0)
        own_gaps, bias = measure(0, observed, model), dict.fromkeys(sets, 0.0)
        further = range(replicates + 1, replicates + 1 + min(replicates, MOST_FOR_BIAS) * bool(debias))
        for count, gaps in enumerate(those_that_work(further, "Measuring the bias: replicate"), 1):
            bias = {size: mean + (gaps[size] - mean) / count for size, mean in bias.items()}
        tested = partial(statistics, bias=bias, sites=observed.shape[1])
        own, worked = tested(own_gaps), list(map(tested, those_that_work(range(1, replicates + 1), "Replicate")))
    ok = len(worked) >= (1 - MOST_FAILED) * replicates and bool(np.isfinite(own[..., 3]).all())
    # Counting the data among the replicates keeps the level for any size of bootstrap.
    p = np.where(np.isnan(own) | (not ok), np.nan, (sum(other >= own for other in worked) + 1) / (len(worked) + 1))
    shown = ESTIMATORS.index(estimator), exponent - 1
    failure = "The tests FAILED, as too many refits did. Hold a parameter fixed."
    return GoodnessOfFit(
        fit=fit,
        estimator=estimator,
        exponent=exponent,
        statistics=_named(own[shown]),
        p_values=_named(p[shown]),
        p_values_mc_se=_named(np.sqrt(p[shown] * (1 - p[shown]) / max(len(worked), 1))),
        all_p_values={
            name: {str(power): _named(p[i, power - 1]) for power in EXPONENTS} for i, name in enumerate(ESTIMATORS)
        },
        replicates=replicates,
        failed=replicates - len(worked),
        second_level=second_level,
        ok=ok,
        conclusion=conclude_tests(_named(p[shown]), len(worked)) if ok else failure,
        notes=(*filter(None, [fit.message]), *fit.notes, *notes, *two_level_notes(second_level)),
        debias=bool(debias),
    )
