"""The greatest distance of a pair that a fit to pairs uses."""

import math
import numbers
from typing import Any

import numpy as np
import scipy

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option
from jaxtail.models.base import Model

_ALL_PAIRS_UP_TO = 2000
_PAIRS_A_SITE = 5
_MOST_CHEAP_PAIRS = 50_000


def choose_cutoff(dataset: Dataset, model: Model, cutoff: Any, is_cheap: bool) -> tuple[float | None, list[str]]:
    """Check the cut-off, or choose one if there are too many pairs. None is every pair. Also returns notes."""
    if dataset.sites is None:
        return None, []
    distances = np.sort(scipy.spatial.distance.pdist(dataset.sites.coords))
    if cutoff is None:
        wanted = _MOST_CHEAP_PAIRS if is_cheap else max(_ALL_PAIRS_UP_TO, _PAIRS_A_SITE * len(dataset.names))
        if len(distances) <= wanted:
            return None, []
        cutoff = float(distances[wanted] * (1 + 1e-9))
        used = f"the {np.sum(distances <= cutoff):,} closest of {len(distances):,} pairs"
        return cutoff, [f"With no {option('cutoff')} given, the fit uses {used}."]
    needed = min(len(distances), max(len(model.correlation.entries), 1))
    if not isinstance(cutoff, numbers.Real) or not cutoff >= distances[needed - 1]:
        raise InputError(f"The cut-off {cutoff} leaves too few pairs: it must be at least {distances[needed - 1]:.6g}.")
    return None if math.isinf(cutoff) else float(cutoff), []
