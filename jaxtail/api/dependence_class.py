"""`dependence_class`: whether dependence lasts into the far tail, whichever family the data are of."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, checked_seed, option, upper_quantile
from jaxtail.estimation.by_events.record import dry_shares
from jaxtail.estimation.class_verdict import ClassVerdict, class_with, distance_table, families_table, limit_of_chi
from jaxtail.estimation.dependence_class import OTHER_CLASS, UNDECIDED
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of, twins_in
from jaxtail.neural.class_summaries import FEWEST_ROWS, highest_threshold, usual_threshold
from jaxtail.neural.familiarity import UNFAMILIAR
from jaxtail.neural.voting import ballot_on
from jaxtail.presentation.class_verdict import STRANGE_DATA, conclusion_of, contradicted_at, notes_on, trend_note
from jaxtail.runtime.settings import one_blas_thread
from jaxtail.space.sites import coords_of

# The verdict is checked at a threshold that leaves this share of the exceedances.
_SHARE_ABOVE_CHECK = 0.3
# With fewer exceedances at a site, the halves of a record could differ by chance.
_ENOUGH_FOR_TREND = 100


def _mean_rows(dataset: Dataset) -> float:
    """The number of values at a site. A record too short or too patchy to judge is refused."""
    seen = ~np.isnan(dataset.values)
    for twins in twins_in(dataset.values)[:1]:
        raise InputError(
            f"{dataset.source}: {abridged([dataset.names[column] for column in twins])} have the same ranks in every "
            f"row, which would pass for dependence. Keep one of them ({option('columns')})."
        )
    rows = seen.sum() / seen.shape[1]
    if (shared := min(rows, np.sum(seen.sum(axis=1) > 1))) < FEWEST_ROWS:
        raise InputError(
            f"{dataset.source} has {shared:.0f} rows in which sites can be compared. The class needs {FEWEST_ROWS}."
        )
    return rows


def _threshold_for(dataset: Dataset, rows: float, given: float | None) -> float:
    """It must be above the dry days of nearly every site, whose ties would pass for weak extremes."""
    dry = float(np.quantile(dry_shares(dataset.values), 0.9))
    lowest = np.ceil(1000 * dry + 1) / 1000
    highest = highest_threshold(rows)
    if lowest > highest:
        raise InputError(
            f"{dataset.source}: {dry:.1%} of a site's values are tied at its lowest, which leaves too few to judge the "
            f"class. Leave out the driest sites ({option('columns')})."
        )
    if given is None:
        return float(max(usual_threshold(rows), lowest))
    if upper_quantile(given) > highest:
        raise InputError(
            f"{dataset.source}: too few values are above {given:g}. The highest threshold is {highest:.3g}."
        )
    if given < dry:
        raise InputError(
            f"{dataset.source}: the threshold {given:g} is among tied dry values. Give {lowest:g} or more."
        )
    return float(given)


def _trend_notes(values: np.ndarray, threshold: float) -> list[str]:
    halves = np.array_split(ranks_of(values[~np.isnan(values).all(axis=1)]), 2)
    first, second = (np.sum(half > threshold) / np.sum(~np.isnan(half)) for half in halves)
    is_uneven = max(first, second) > 2 * min(first, second) and len(values) * (1 - threshold) >= _ENOUGH_FOR_TREND
    return [trend_note("first" if first > second else "second")] * bool(is_uneven)


def dependence_class(
    data: Any,
    sites: Any = None,
    *,
    threshold: float | None = None,
    block: str | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    seed: int = 0,
) -> ClassVerdict:
    """Judge whether dependence lasts into the far tail, by weighing families of models on both sides.

    A network that was trained on simulations of those families gives each one's probability. It sees only the ranks
    above the threshold, and allows for gaps, rounding, seasons and storms that last.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. They are needed only for the verdict by distance.
        threshold: The quantile above which values are used. By default from 0.8 to 0.95 as the record lengthens, or
            0.5 for under 200 rows, and always above any dry days.
        block: First take the maxima of dated data over this block, as in `block_maxima`.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        seed: For breaking ties, and for choosing among more than 20 sites. The same seed gives the same answer.

    Returns:
        The verdict, its probability, each family's evidence, and the limit of χ by distance. `print` shows them.

    Raises:
        InputError: If the record is too short, or the threshold does not suit it.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("brown-resnick", 6, rows=3000)
        >>> verdict = jaxtail.dependence_class(data)
        >>> verdict.dependence, verdict.probability > 0.9
        ('asymptotic dependence', True)
    """
    dataset = read_data(data, sites, columns=columns, distance=distance)
    dataset = dataset if block is None else take_block_maxima(dataset, block)
    rows = _mean_rows(dataset)
    threshold = _threshold_for(dataset, rows, threshold)
    higher = min(round(1 - _SHARE_ABOVE_CHECK * (1 - threshold), 3), highest_threshold(rows))
    with one_blas_thread():
        ballot = ballot_on(dataset.values, coords_of(dataset), threshold, checked_seed(seed))
        dependence = class_with(ballot.probability)
        doubt = "" if ballot.strangeness <= UNFAMILIAR else STRANGE_DATA
        if not doubt and dependence != UNDECIDED:
            check = ballot_on(dataset.values, coords_of(dataset), higher, seed)
            if class_with(check.probability) == OTHER_CLASS[dependence]:
                doubt = contradicted_at(higher, check.probability)
    dependence = UNDECIDED if doubt else dependence
    chi = limit_of_chi(ballot.strongest.chi)
    by_distance = distance_table(ballot, is_trusted=not doubt)
    unit = "km" if dataset.sites is not None and dataset.sites.distance == "chord" else ""
    return ClassVerdict(
        source=dataset.source,
        description=dataset.describe(),
        threshold=threshold,
        dependence=dependence,
        probability=ballot.probability,
        chi=chi.median,
        chi_interval=(chi.lower, chi.upper),
        families=families_table(ballot),
        by_distance=by_distance,
        distance_unit=unit,
        conclusion=conclusion_of(dependence, ballot.probability, doubt, by_distance, unit),
        notes=(*dataset.notes, *notes_on(ballot, len(dataset.names)), *_trend_notes(dataset.values, threshold)),
    )
