"""Which of three reference models the pairs resemble (Kereszturi, Tawn and Jonathan 2016, section 5.2)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.runtime.display import Displayed

CLASSES = {"Smith": DEPENDENT, "Gaussian": INDEPENDENT, "inverted logistic": INDEPENDENT}
MEASURES = ("eta3", "chi_u")
# In the references' standard deviations. Pairs share their storms, so many of them are little surer than one.
_DECISIVE, _FAR = 1.0, 2.5


@dataclass(frozen=True)
class Resemblance:
    """How near the pairs lie to one reference model, in η and χ_u.

    Attributes:
        inside: The share of pairs within both 95% bands.
        distance: The median distance over the pairs, in the reference's standard deviations.
    """

    inside: float
    distance: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis(Displayed):
    """The result of `diagnose`. `print` shows the conclusion.

    Attributes:
        description: The data, in a few words.
        threshold: The level of χ_u, and the quantile above which the tail models were fitted.
        extrapolate_to: The return period of χ(x), in rows.
        unit: The unit of distance, or None with no sites.
        resembles: The reference that is clearly the closest, or None.
        dependence: The class that the closest references share, or "undecided".
        resemblance: How near the pairs lie to each reference.
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
        pairs: A row for each pair, with `site1`, `site2` and, given coordinates, `distance` and `direction` (degrees
            clockwise from north). `status` is "ok", or says why η is NaN. `rows` counts the rows in common, `joint`
            those in which both exceed, and `spearman` is the rank correlation. `chi_u`, `chi` and `chi_bar` are as in
            `tail_dependence`, and the fields of `EtaEstimates` follow. Last come the Heffernan–Tawn estimates in each
            direction, as in `alpha_2_given_1` and `beta_1_given_2`, and their χ(x), `chi_ht`.
        bands: The points of each `reference`'s curve: the medians of `spearman`, `eta3` and `chi_u`, with 95% bands for
            the last two, as in `eta3_lower` and `eta3_upper`.
    """

    description: str
    threshold: float
    extrapolate_to: float
    unit: str | None
    resembles: str | None
    dependence: str
    resemblance: dict[str, Resemblance]
    conclusion: str
    notes: tuple[str, ...]
    pairs: pd.DataFrame
    bands: pd.DataFrame

    @property
    def is_close(self) -> bool:
        """Whether any reference fits closely. Otherwise `dependence` is only a lean."""
        return any(score.distance <= _FAR for score in self.resemblance.values())


def resemblance(pairs: pd.DataFrame, bands: pd.DataFrame) -> dict[str, Resemblance]:
    """Of the pairs with estimates whose ρ every reference spans."""
    spans = bands.dropna().groupby("reference").spearman
    pairs = pairs.dropna(subset=list(MEASURES))
    pairs = pairs[pairs.spearman.between(spans.min().max() - 0.02, spans.max().min() + 0.01)]
    if pairs.empty or len(spans) < len(CLASSES):
        return {}
    found = {}
    for name in CLASSES:
        band, gaps = bands[bands.reference == name].dropna().sort_values("spearman"), []
        for measure in MEASURES:
            lower, median, upper = (
                np.interp(pairs.spearman, band.spearman, band[measure + end]) for end in ("_lower", "", "_upper")
            )
            gap = pairs[measure].to_numpy() - median
            # A band that is cut off at η = 1 is still as wide as its other half says.
            half = np.where(gap > 0, upper - median, median - lower).clip(min=(upper - lower) / 2 + 1e-9)
            gaps.append(gap / half)
        inside, distance = (np.abs(gaps) <= 1).all(axis=0), 1.96 * np.sqrt(np.mean(np.square(gaps), axis=0))
        found[name] = Resemblance(float(inside.mean()), float(np.median(distance)))
    return found


def closest_references(resemblances: dict[str, Resemblance]) -> tuple[list[str], str]:
    """The references that the data cannot tell from the closest, and their class if they share one."""
    order = sorted(resemblances, key=lambda name: resemblances[name].distance)
    close = [name for name in order if resemblances[name].distance < resemblances[order[0]].distance + _DECISIVE]
    classes = {CLASSES[name] for name in close}
    return close, classes.pop() if len(classes) == 1 else UNDECIDED
