"""The steps of an analysis that are particular to block maxima."""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.preparation import prepare
from jaxtail.analysis.saved_fits import analysis_of
from jaxtail.api.goodness_of_fit import goodness_of_fit
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED, Z_95
from jaxtail.estimation.fit import Fit
from jaxtail.margins.registry import Ranked
from jaxtail.models.parts import supplies
from jaxtail.report.findings import ClassEvidence, Trial
from jaxtail.report.spread import spread_sites
from jaxtail.runtime.threads import map_on_cores

SPATIAL_MODELS = ("brown-resnick", "inverted-brown-resnick", "extremal-t", "schlather", "smith")
PAIR_MODELS = ("husler-reiss", "inverted-husler-reiss", "logistic", "inverted-logistic")
_THRESHOLDS, _REPLICATES, _FEWEST_WORKING, _LEVEL = (0.0, 0.5, 0.7, 0.8), 50, 40, 0.01
# Further sites share the same blocks, so they add time but little evidence.
_MOST_SITES = 30


def weigh_classes(fits: dict[str, Fit], dataset: Dataset, settings: dict[str, Any]) -> ClassEvidence:
    """A max-stable model against its inversion, which has the same parameters and is asymptotically independent.

    The difference of their log-likelihoods is bootstrapped over blocks, for all the maxima and for the higher ones.
    """
    names = (SPATIAL_MODELS if "brown-resnick" in fits else PAIR_MODELS)[:2]
    dataset = spread_sites(dataset, _MOST_SITES)
    rows, sites = dataset.values.shape

    def at(threshold: float) -> tuple[float, float, float, float, str]:
        unknown = threshold, np.nan, np.nan, np.nan, UNDECIDED
        asked: dict[str, Any] = settings | {"threshold": threshold or None, "margins": Ranked.name}
        try:
            analyses = [prepare(dataset, model=name, fix=None, method="pairwise", **asked) for name in names]
        except InputError:  # Too few of the maxima are above it.
            return unknown
        found = list(map_on_cores(lambda analysis: analysis.run(), analyses))

        def advantage(pair: list[Fit]) -> float:
            first, second = (fit.loglik if fit.ok and fit.loglik is not None else np.nan for fit in pair)
            return (first - second) / comb(sites, 2)

        def resampled(number: int) -> float:
            picks = np.random.default_rng([settings["seed"], number]).integers(rows, size=rows)
            again = replace(dataset, values=dataset.values[picks])
            starts = zip(analyses, found, strict=True)
            return advantage([replace(a, dataset=again, model=fit.model).run(warm=True) for a, fit in starts])

        if np.isnan(estimate := advantage(found)):
            return unknown
        draws = pd.Series(map_on_cores(resampled, range(_REPLICATES))).dropna()
        if len(draws) < _FEWEST_WORKING:
            return unknown
        lower, upper = estimate - Z_95 * draws.std(), estimate + Z_95 * draws.std()
        return threshold, estimate, lower, upper, DEPENDENT if lower > 0 else INDEPENDENT if upper < 0 else UNDECIDED

    table = pd.DataFrame(map(at, _THRESHOLDS), columns=["threshold", "estimate", "lower", "upper", "dependence"])
    return ClassEvidence("Max-stable's lead (log-likelihood a pair)", 0.0, table)


def for_risks(fits: dict[str, Fit], preferred: str, dependence: str) -> list[Fit]:
    """The preferred model and the best of the other class. One of the class that was found leads."""
    others = [fit for fit in fits.values() if fit.ok and fit.dependence != fits[preferred].dependence]
    return sorted([fits[preferred], *others[:1]], key=lambda fit: fit.dependence != f"assumed {dependence}")


def try_model(fit: Fit, everything: Dataset) -> Trial:
    if not supplies(fit.model).max_stable_law:
        return Trial(fit.model.name, None, "The tests of fit are for max-stable models, so this one is untested.")
    if fit.settings.margins != Ranked.name:  # The tests are of ranks.
        settings = replace(fit.settings, margins=Ranked.name)
        fit = replace(analysis_of(fit, everything), settings=settings).run()
    found = goodness_of_fit(fit, everything, replicates=300, seed=fit.settings.seed)
    if not found.ok:
        return Trial(fit.model.name, None, found.conclusion, found)
    least = min(p for p in found.p_values.values() if p is not None)
    return Trial(fit.model.name, least > _LEVEL, found.conclusion, found, is_narrow=least < 5 * _LEVEL)
