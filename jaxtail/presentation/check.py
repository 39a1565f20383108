"""A check of a fit as text: whether the model misses, and whether that matters."""

from typing import NamedTuple

import numpy as np

from jaxtail.presentation.text import paragraph, text_table
from jaxtail.validation.check_statistics import LEVEL
from jaxtail.validation.checks import Check, Curve, GroupCheck, sides_of

# A factor in a chance that is small beside the usual error of a return period.
_SLIGHT = 1.25
_LABELS = {
    "chi_u_pairs": "chi_u of pairs",
    "chi_u_all": "chi_u of all",
    "exceedances": "number of exceedances",
    "sums": "quantiles of sums",
}
_EVENTS = {
    "chi_u_pairs": "a second of the {sites} passes its {at:.4g} quantile when a first does",
    "chi_u_all": "all the {sites} pass their {at:.4g} quantiles when one does",
    "exceedances": "at least {at} of the {sites} pass their thresholds when one does",
    "sums": "the sum over the {sites} passes the data's {at:.4g} quantile",
}


class Shown(NamedTuple):
    label: str
    curve: Curve
    kind: str
    sites: str


class Miss(NamedTuple):
    point: int
    ratio: float

    @property
    def size(self) -> tuple[bool, float]:
        """A ratio of 0 or infinity says little of the size, so any other comes before it."""
        return (True, max(self.ratio, 1 / self.ratio)) if 0 < self.ratio < np.inf else (False, np.inf)


def _shown(fitted: GroupCheck, held_out: GroupCheck | None) -> list[Shown]:
    return [
        Shown(f"{label} ({where} sites)", getattr(group, kind), kind, f"{len(group.names)} {where} sites")
        for where, group in (("fitted", fitted), ("held-out", held_out))
        for kind, label in _LABELS.items()
        if group is not None and (len(group.names) > 2 or kind in ("chi_u_pairs", "sums"))
    ]


def _misses(curve: Curve) -> list[Miss]:
    return [] if curve.ratio is None else [Miss(int(i), float(curve.ratio[i])) for i in np.flatnonzero(sides_of(curve))]


def largest_miss(curve: Curve) -> Miss | None:
    return max(_misses(curve), key=lambda miss: miss.size, default=None)


def times_the_data(ratio: float) -> str:
    """To follow "the model's chance is"."""
    if not 0 < ratio < np.inf:
        return "near 0, unlike the data's" if ratio == 0 else "well above the data's 0"
    return f"{_factor(ratio)} times the data's"


def _factor(ratio: float) -> str:
    return f"{float(f'{ratio:.{3 if 1 <= ratio < _SLIGHT else 2}g}'):g}"


def is_slight(fitted: GroupCheck, held_out: GroupCheck | None) -> bool:
    return all(miss.size[1] < _SLIGHT for shown in _shown(fitted, held_out) for miss in _misses(shown.curve))


def size_of_misses(fitted: GroupCheck, held_out: GroupCheck | None) -> str:
    """The largest miss, and whether it matters. It is empty if there is none."""
    misses = [(miss, shown) for shown in _shown(fitted, held_out) for miss in _misses(shown.curve)]
    if not misses:
        return ""
    miss, shown = max(misses, key=lambda each: each[0].size)
    event = _EVENTS[shown.kind].format(sites=shown.sites, at=shown.curve.at[miss.point])
    finding = f"At its largest miss, the model's chance that {event} is {times_the_data(miss.ratio)}."
    has_size, factor = miss.size
    if is_slight(fitted, held_out):
        return f"{finding} That is slight: a long record exposes even small faults, and the model may serve."
    way = "rare" if miss.ratio < 1 else "common"
    return finding + f" So it makes such events about {_factor(factor)} times too {way}." * has_size


def faults_of(fitted: GroupCheck, held_out: GroupCheck | None) -> dict[str, list[str]]:
    """The summaries that the model "understates" and "overstates"."""
    faults = {
        verb: [shown.label for shown in _shown(fitted, held_out) if side in sides_of(shown.curve)]
        for verb, side in (("understates", -1), ("overstates", 1))
    }
    return {verb: labels for verb, labels in faults.items() if labels}


def conclude_check(fitted: GroupCheck, held_out: GroupCheck | None, p_value: float) -> str:
    if p_value > LEVEL:
        return (
            f"The model stays within every band (p = {p_value:.2g}). That supports it at the levels observed, not "
            "beyond them."
        )
    faults = [f"It {verb} joint extremes in: {'; '.join(at)}." for verb, at in faults_of(fitted, held_out).items()]
    advice = "For a closer fit, try another model, anisotropy or a higher threshold."
    return " ".join([f"The model is rejected (p = {p_value:.2g}).", *faults, size_of_misses(fitted, held_out), advice])


def check_text(result: Check) -> str:
    rows = [["summary", "p-value", "too low", "too high", "largest miss", "model / data"]]
    for label, curve, kind, _ in _shown(result.fitted, result.held_out):
        sides, size = sides_of(curve), ["-", "-"]
        if (miss := largest_miss(curve)) is not None:
            size = [f"{'k' if kind == 'exceedances' else 'u'} = {curve.at[miss.point]:.4g}", _factor(miss.ratio)]
        p_value = "-" if curve.p_value is None else f"{curve.p_value:.2g}"
        rows.append([label, p_value, str(np.sum(sides < 0)), str(np.sum(sides > 0)), *size])
    heading = (
        f"Model: {result.model}\nBands: simultaneous 95%, from {result.replicates:,} simulations, widened "
        f"{result.fitted.widening:.2f} times for serial dependence"
    )
    key = (
        '"Too low" and "too high" count the points at which the model leaves the band. "Model / data" is the '
        "model's chance over the data's, at the largest of those misses."
    )
    return "\n\n".join([heading, text_table(rows), paragraph(key), paragraph(result.conclusion)])
