"""What matching compares between a record and a model: the pairs' χ, and the counts of joint events."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from jaxtail.estimation.by_events.counts import JointEvents
from jaxtail.estimation.by_events.record import Exceedances, Record, pair_chi


class EventSummaries(NamedTuple):
    """Several of them are stacked along a first axis."""

    chi: np.ndarray  # (pairs,), averaged over the levels, and NaN for a pair that shares no extreme row
    hits: np.ndarray  # (levels, kinds of event): the mean count over each kind's groups of sites
    exceedances: np.ndarray  # likewise, at the sites of a group


def summarise_events(found: Exceedances, events: JointEvents, rates: np.ndarray) -> EventSummaries:
    tally = events.in_record(found, len(rates))
    chi = squareform(pair_chi(found, rates), checks=False)
    return EventSummaries(chi, tally.hits @ events.pooling, tally.exceedances @ events.pooling)


def resampled_summaries(record: Record, events: JointEvents) -> EventSummaries:
    """Return the summaries of each resample of the record's years."""
    each = [summarise_events(record.exceedances(weights), events, record.rates) for weights in record.block_weights]
    return EventSummaries(*map(np.array, zip(*each, strict=True)))
