"""The record of how well a fitted model reproduces its data."""

from dataclasses import dataclass

import numpy as np

from jaxtail.presentation.text import paragraph, text_table
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites


@dataclass(frozen=True, eq=False)
class Curve:
    """A summary of the data at each point `at`, its pointwise 95% bootstrap band, and the model's value."""

    at: np.ndarray
    data: np.ndarray
    low: np.ndarray
    high: np.ndarray
    model: np.ndarray

    def misses(self) -> tuple[int, int, int]:
        """The points at which the model is under the band, over it, and at which there is a band."""
        judged = self.high > self.low
        return (
            int(np.sum(judged & (self.model < self.low))),
            int(np.sum(judged & (self.model > self.high))),
            int(judged.sum()),
        )


@dataclass(frozen=True, eq=False)
class GroupCheck:
    names: tuple[str, ...]
    chi_u_pairs: Curve  # pooled over pairs of sites
    chi_u_all: Curve  # of all the sites together
    exceedances: Curve  # the chance that at least so many sites exceed, given that one does
    sums: Curve  # quantiles of the sum over sites, on exponential margins


@dataclass(frozen=True, eq=False)
class SpatialCheck:
    """χ_u at one level: for every pair against distance, and around a central site on a grid."""

    level: float
    sites: Sites
    distances: np.ndarray
    empirical: np.ndarray
    lags: np.ndarray
    curves: dict[str, np.ndarray]  # at the lags, by direction
    centre: str
    around_centre: np.ndarray  # empirical, at each site
    grid_x: np.ndarray
    grid_y: np.ndarray
    surface: np.ndarray  # (y, x)


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """The result of `check`. `print` says where the model leaves the data's bootstrap bands."""

    model: str
    replicates: int
    block_length: int
    fitted: GroupCheck
    held_out: GroupCheck | None
    spatial: SpatialCheck | None
    conclusion: str

    def __repr__(self) -> str:
        rows = [["summary", "points", "model too low", "model too high"]]
        for label, curve in labelled_curves(self.fitted, self.held_out).items():
            under, over, judged = curve.misses()
            rows.append([label, str(judged), str(under), str(over)])
        heading = (
            f"Model: {self.model}\nBands: pointwise 95%, from {self.replicates} stationary bootstrap replicates "
            f"with blocks of {self.block_length} rows"
        )
        return "\n\n".join([heading, text_table(rows), paragraph(self.conclusion)])


def labelled_curves(fitted: GroupCheck, held_out: GroupCheck | None) -> dict[str, Curve]:
    curves = {}
    for where, group in (("fitted", fitted), ("held-out", held_out)):
        if group is not None:
            curves[f"chi_u of pairs ({where} sites)"] = group.chi_u_pairs
            if len(group.names) > 2:
                curves[f"chi_u of all ({where} sites)"] = group.chi_u_all
                curves[f"number of exceedances ({where} sites)"] = group.exceedances
            curves[f"quantiles of sums ({where} sites)"] = group.sums
    return curves


def faults_of(fitted: GroupCheck, held_out: GroupCheck | None) -> dict[str, list[str]]:
    """The summaries that the model "understates" and "overstates".

    Neighbouring points miss together by chance, so only a miss over a third of a curve counts.
    """
    low, high = [], []
    for label, curve in labelled_curves(fitted, held_out).items():
        under, over, judged = curve.misses()
        low += [label] * (3 * under > judged)
        high += [label] * (3 * over > judged)
    return {verb: labels for verb, labels in (("understates", low), ("overstates", high)) if labels}


def judge(fitted: GroupCheck, held_out: GroupCheck | None) -> str:
    if found := faults_of(fitted, held_out):
        faults = [f"The model {verb} joint extremes in: {'; '.join(labels)}." for verb, labels in found.items()]
        return " ".join([*faults, "Try another model, anisotropy or a higher threshold."])
    return "The model stays mostly within every band. That supports it at the levels observed, not beyond them."
