"""The classifier's votes on a record of any size. Among many sites it votes on several sets of them."""

from typing import NamedTuple

import numpy as np

from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.ties import break_ties, tie_share
from jaxtail.neural.class_summaries import MOST_SITES, class_summaries
from jaxtail.neural.classifier import IS_DEPENDENT, trained_classifier

_MOST_SETS = 12
# The bands of distance end at these shares of the pairs, from the closest.
_BANDS = np.array([0.1, 0.3, 0.6, 1.0])


class Band(NamedTuple):
    """Some pairs of sites."""

    nearest: float
    furthest: float
    chi_u: float  # their mean in the record, at the threshold
    chi: np.ndarray  # the probability that their mean limit of χ is in each bin, and that the field is dependent


class Ballot(NamedTuple):
    families: np.ndarray  # their probabilities
    strongest: Band  # the tenth of the pairs that are most often extreme together. Its distances mean nothing.
    bands: tuple[Band, ...]
    strangeness: float
    tie_share: float
    sites: int  # the number that were used

    @property
    def probability(self) -> float:
        return float(np.clip(self.families @ IS_DEPENDENT, 0, 1))


def _site_sets(values: np.ndarray, coords: np.ndarray | None, threshold: float, seed: int) -> list[np.ndarray]:
    """Each has sites from all over, and a close neighbour of each, since dependence lasts between those if anywhere."""
    count = values.shape[1]
    if count <= MOST_SITES:
        return [np.arange(count)]
    exceeds = (ranks_of(values) > threshold).astype(np.float32) if coords is None else None

    def remoteness(site: int) -> np.ndarray:
        if exceeds is not None:
            return -(exceeds[:, site] @ exceeds)
        return np.linalg.norm(coords - coords[site], axis=1)  # type: ignore[index]

    def one_set(rng: np.random.Generator) -> np.ndarray:
        is_picked = np.zeros(count, bool)
        while is_picked.sum() < MOST_SITES:
            site = rng.choice(np.flatnonzero(~is_picked))
            is_picked[site] = True
            is_picked[np.where(is_picked, np.inf, remoteness(site)).argmin()] = True
        return np.flatnonzero(is_picked)

    return [one_set(np.random.default_rng([seed, 40, number])) for number in range(_MOST_SETS)]


def _mean_band(bands: list[Band]) -> Band:
    nearest, furthest, chi_u, chi = zip(*bands, strict=True)
    return Band(min(nearest), max(furthest), float(np.mean(chi_u)), np.mean(chi, axis=0))


def _ballot_of_set(
    values: np.ndarray, distances: np.ndarray, ends: np.ndarray, threshold: float, seed: int
) -> tuple[Ballot, list[int]]:
    """With the numbers of its bands. One in which no pair has an extreme to compare is left out."""
    values = values[~np.isnan(values).all(axis=1)]
    ties = tie_share(values, np.array(threshold))
    found = class_summaries(ranks_of(break_ties(values, "random", threshold, seed)), threshold, ties)
    hits, trials = (part[0] for part in found.pairs)
    is_pair = ~np.eye(len(distances), dtype=bool) & (trials + trials.T > 0)
    of_pairs = np.searchsorted(ends, distances)
    numbers = [number for number in range(len(ends)) if (is_pair & (of_pairs == number)).any()]
    groups = np.array([found.strongest, *(is_pair & (of_pairs == number) for number in numbers)])
    votes = trained_classifier()(found.of_record, found.of_groups(groups))

    def band(group: np.ndarray, chi: np.ndarray) -> Band:
        chi_u = np.sum(group * hits) / max(np.sum(group * trials), 1)
        return Band(
            distances[group > 0].min(), distances[group > 0].max(), chi_u, chi * (votes.families @ IS_DEPENDENT)
        )

    strongest, *bands = map(band, groups, votes.chi)
    return Ballot(votes.families, strongest, tuple(bands), votes.strangeness, ties, len(distances)), numbers


def ballot_on(values: np.ndarray, coords: np.ndarray | None, threshold: float, seed: int) -> Ballot:
    """The sets share their storms, so their votes are averaged and not multiplied. Bands need `coords`."""
    sets = _site_sets(values, coords, threshold, seed)
    places = np.zeros((values.shape[1], 1)) if coords is None else coords
    distances = [np.linalg.norm(places[sites, None] - places[sites], axis=-1) for sites in sets]
    of_pairs = np.concatenate([each[np.triu_indices(len(each), 1)] for each in distances])
    ends = np.zeros(0) if coords is None else np.unique(np.quantile(of_pairs, _BANDS, method="inverted_cdf"))
    ballots = []
    bands: dict[int, list[Band]] = {}
    for sites, own in zip(sets, distances, strict=True):
        ballot, numbers = _ballot_of_set(values[:, sites], own, ends, threshold, seed)
        ballots.append(ballot)
        for number, band in zip(numbers, ballot.bands, strict=True):
            bands.setdefault(number, []).append(band)
    return Ballot(
        families=np.mean([each.families for each in ballots], axis=0),
        strongest=_mean_band([each.strongest for each in ballots]),
        bands=tuple(_mean_band(bands[number]) for number in sorted(bands)),
        strangeness=float(np.median([each.strangeness for each in ballots])),
        tie_share=float(np.mean([each.tie_share for each in ballots])),
        sites=len(np.unique(sets)),
    )
