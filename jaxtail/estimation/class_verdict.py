"""The verdict on the dependence class that weighs many families, from the classifier's votes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.neural.class_summaries import LEAST_CHI
from jaxtail.neural.classifier import CHI_EDGES, FAMILIES
from jaxtail.neural.voting import Ballot, Band
from jaxtail.runtime.display import Displayed

# A class is named once it is this probable.
DECISIVE = 0.9
_TAIL = 0.025
_BY_DISTANCE = ["nearest", "furthest", "chi_u", "chi", "lower", "upper", "probability", "dependence"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassVerdict(Displayed):
    """The result of `dependence_class`. `print` shows the conclusion and the tables.

    Attributes:
        source: Where the data came from, such as a file's name.
        description: The data, in a few words.
        threshold: The quantile above which values were used.
        dependence: "asymptotic dependence", "asymptotic independence" or "undecided".
        probability: That of asymptotic dependence. Before the data it is 0.5.
        chi: The median of the limit of χ, for the tenth of the pairs that are most often extreme together.
        chi_interval: Its 95% interval, which allows for both classes.
        families: The evidence, from the most probable family down: its name in `family`, its class in `dependence`,
            and its `probability`. A family that spans both classes has a row for each.
        by_distance: A row for each band of pairs, from `nearest` to `furthest` apart: their `chi_u` in the record at
            the threshold, the limit `chi` with `lower` and `upper`, the `probability` that this is over 0.05, and the
            verdict in `dependence`. It is empty with no coordinates.
        distance_unit: The unit of those distances.
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
    """

    source: str
    description: str
    threshold: float
    dependence: str
    probability: float
    chi: float
    chi_interval: tuple[float, float]
    families: pd.DataFrame
    by_distance: pd.DataFrame
    distance_unit: str
    conclusion: str
    notes: tuple[str, ...]


def class_with(probability: float) -> str:
    """For this probability of asymptotic dependence."""
    return DEPENDENT if probability >= DECISIVE else INDEPENDENT if probability <= 1 - DECISIVE else UNDECIDED


class LimitOfChi(NamedTuple):
    median: float
    lower: float
    upper: float


def limit_of_chi(bins: np.ndarray) -> LimitOfChi:
    """Whatever probability the bins lack is that of a limit of exactly 0. A limit in the first bin could be 0 too."""
    below = 1 - bins.sum() + np.r_[0, np.cumsum(bins)]
    median, lower, upper = np.interp([0.5, _TAIL, 1 - _TAIL], below, CHI_EDGES).tolist()
    return LimitOfChi(median, lower if lower >= LEAST_CHI else 0.0, max(upper, LEAST_CHI))


def families_table(ballot: Ballot) -> pd.DataFrame:
    rows = [(name, DEPENDENT if is_dependent else INDEPENDENT) for name, is_dependent in FAMILIES]
    table = pd.DataFrame(rows, columns=["family", "dependence"]).assign(probability=ballot.families.astype(float))
    return table.sort_values("probability", ascending=False, ignore_index=True)


def distance_table(ballot: Ballot, is_trusted: bool) -> pd.DataFrame:
    def row(band: Band) -> tuple:
        probability = float(band.chi[1:].sum())
        verdict = class_with(probability) if is_trusted else UNDECIDED
        return band.nearest, band.furthest, band.chi_u, *limit_of_chi(band.chi), probability, verdict

    return pd.DataFrame(map(row, ballot.bands), columns=_BY_DISTANCE)
