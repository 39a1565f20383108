"""Taking a data set through a margin."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.padding import pad_exceedances, pad_maxima
from jaxtail.errors import InputError, abridged, option
from jaxtail.margins.base import Margin
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import Tuning, numerical_settings, tuning_for

MOST_BLOCKS_A_YEAR = 13
_MIN_EXCEEDANCES = 5  # a site, on average
FEWEST_MAXIMA = 5


@numerical_settings()
def check_exceedances(dataset: Dataset, margin: Margin, thresholds: np.ndarray, estimating: bool) -> list[str]:
    """Refuse data that do not suit the margin or the threshold, without compiling. Returns notes."""
    margin.check(dataset)
    u = ranks_of(dataset.values) if margin.is_estimated else 1 - np.asarray(margin.survival(None, dataset.values))  # type: ignore[arg-type]
    counts = (u > thresholds).sum(axis=0)
    if estimating and counts.mean() < _MIN_EXCEEDANCES:
        raise InputError(
            f"{dataset.source}: too few exceedances of the threshold {thresholds.max():g}: {counts.mean():.1f} a "
            f"site, and a fit needs at least {_MIN_EXCEEDANCES}. Lower the threshold."
        )
    margin.check_counts(dataset, counts)
    none = np.array(dataset.names)[counts == 0].tolist()
    return [f"No value exceeds the threshold at {abridged(none)}."] if none else []


def check_maxima(dataset: Dataset, margin: Margin, estimating: bool) -> list[str]:
    seen = ~np.isnan(dataset.values)
    if estimating and (rows := np.sum(seen.sum(axis=1) > 1)) < FEWEST_MAXIMA:
        raise InputError(f"{dataset.source} has {rows} rows with two or more maxima. A fit needs {FEWEST_MAXIMA}.")
    margin.check(dataset)
    margin.check_counts(dataset, seen.sum(axis=0))
    note = (
        f"Every row is treated as a block maximum, though there are many a year. Take maxima with {option('block')}, "
        f"or fit the exceedances with {option('threshold')}."
    )
    return [note] * ((dataset.rows_per_year or 0) > MOST_BLOCKS_A_YEAR)


def fit_and_transform(margin: Margin, values: Array, thresholds: Array | None) -> tuple[Array, Any]:
    fitted = margin.fit(values, thresholds)
    return margin.to_uniform(values, fitted), fitted


def to_uniform(
    margin: Margin, dataset: Dataset, thresholds: np.ndarray | None, fits: int = 1
) -> tuple[np.ndarray, Any, list[str]]:
    """The values on the uniform scale, padded; each site's distribution; and notes. Maxima have no thresholds."""
    values = pad_maxima(dataset.values) if thresholds is None else pad_exceedances(dataset.values)
    levels = None if thresholds is None else np.resize(thresholds, values.shape[1])
    # Fits to maxima take milliseconds, and one small fit to exceedances is mostly compiling.
    tuning = Tuning.FULL if thresholds is None else tuning_for(values.size * fits)
    u, fitted = jax.device_get(run_compiled(fit_and_transform, margin, values, levels, tuning=tuning))
    return u, *margin.store(dataset, fitted)
