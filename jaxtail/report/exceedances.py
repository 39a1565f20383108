"""The steps of an analysis that are particular to values above a threshold."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.preparation import prepare
from jaxtail.api.check import check
from jaxtail.api.dependence_test import dependence_test
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import UNDECIDED, class_interval
from jaxtail.estimation.fit import Fit
from jaxtail.presentation.check import faults_of, size_of_misses
from jaxtail.report.findings import ClassEvidence, Trial
from jaxtail.runtime.threads import map_on_cores
from jaxtail.validation.check_statistics import LEVEL

# The other thresholds leave these multiples of the exceedances, and at least so many at a site.
_MULTIPLES, _FEWEST = (2, 0.5, 0.2), 20
# Their fits' Monte Carlo error may be a quarter of a standard error.
_ROUGHLY = 0.4


def weigh_classes(fits: dict[str, Fit], dataset: Dataset, settings: dict[str, Any]) -> ClassEvidence:
    """The test of δ at the chosen threshold, and refits at others."""
    fit, rate = fits["hw"], 1 - settings["threshold"]
    test = dependence_test(fit, dataset, level=0.025)  # Each way, to agree with a 95% interval.

    def at(threshold: float) -> tuple[float, float, float, float, str]:
        asked: dict[str, Any] = settings | {"threshold": threshold, "precision": _ROUGHLY * settings["precision"]}
        with suppress(InputError):  # Such as a threshold among the dry days.
            if (other := prepare(dataset, model="hw", fix=None, **asked).run()).ok:
                return threshold, other.params["delta"], *class_interval(other), other.dependence
        return threshold, np.nan, np.nan, np.nan, UNDECIDED

    others = [round(1 - x * rate, 6) for x in _MULTIPLES if _FEWEST / fit.data.rows <= x * rate <= 0.5]
    rows = sorted([(settings["threshold"], test.estimate, *test.interval, test.dependence), *map_on_cores(at, others)])
    table = pd.DataFrame(rows, columns=["threshold", "estimate", "lower", "upper", "dependence"])
    return ClassEvidence("δ of the Huser–Wadsworth model", test.divide, table, test)


def for_risks(fits: dict[str, Fit], preferred: str, dependence: str) -> list[Fit]:
    """hw leads, as its intervals allow for either class."""
    return [fits[name] for name in dict.fromkeys(["hw", preferred])]


def try_model(fit: Fit, everything: Dataset) -> Trial:
    """Sites that the fit left out are checked too."""
    found = check(fit, everything, replicates=100, seed=fit.settings.seed)
    assert found.p_value is not None
    if found.p_value > LEVEL:
        finding = f"It stays within every band (p = {found.p_value:.2g})."
        return Trial(fit.model.name, True, finding, found, is_narrow=found.p_value <= 2 * LEVEL)
    faults = faults_of(found.fitted, found.held_out)
    misses = " and ".join(f"{verb} joint extremes in {len(labels)}" for verb, labels in faults.items())
    finding = f"It {misses} of the summaries of the data (p = {found.p_value:.2g})."
    return Trial(fit.model.name, False, f"{finding} {size_of_misses(found.fitted, found.held_out)}", found)
