"""Taking a data set through a margin."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.padding import pad_exceedances, pad_maxima
from jaxtail.errors import InputError, abridged, option
from jaxtail.margins.base import Margin
from jaxtail.margins.gev import GevFit
from jaxtail.margins.gpd_tails import GpdTails
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import Tuning, numerical_settings, tuning_for

MOST_BLOCKS_A_YEAR = 13
_MIN_EXCEEDANCES = 5  # a site, on average
FEWEST_MAXIMA = 5


@numerical_settings()
def check_exceedances(dataset: Dataset, margin: Margin, thresholds: np.ndarray, estimating: bool) -> list[str]:
    """Refuse data that do not suit the margin or the threshold, without compiling. Returns notes."""
    margin.check(dataset)
    counts = (margin._roughly_uniform(dataset.values) > thresholds).sum(axis=0)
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


def through_margin(margin: Margin, u: Array, threshold: Array | None, has_units: bool = False) -> Array:
    """What the margin makes of a simulation. Uniform values are first given an exponential or Gumbel tail."""
    values = u if has_units else margin._stand_in(u, 0.0, threshold is None)
    return fit_and_transform(margin, values, threshold)[0]


def _transform(margin: Margin, values: Array, fitted: Any) -> Array:
    return margin.to_uniform(values, fitted)


def _usual_tails(margin: Margin, values: Array, thresholds: Array | None) -> Any:
    return margin._usual_tails(values, thresholds)


def _gives_levels(margin: Margin, values: np.ndarray, u: np.ndarray, fitted: Any) -> bool:
    """Whether what the margin estimated is enough for levels in the data's units.

    If it has only `to_uniform` for that, this must be a distribution function of each value alone, as ranks are not.
    """
    has_own_levels = any(map(margin._defines, ("log_survival", "survival", "store")))
    if has_own_levels or not margin._defines("fit") or isinstance(fitted, GpdTails | GevFit):
        return True
    if fitted is None:
        return not margin.is_estimated
    is_kept = np.arange(len(values)) % 2 == 0
    of_half = run_compiled(_transform, margin, np.where(is_kept[:, None], values, np.nan), fitted, tuning=Tuning.NONE)
    return np.allclose(np.asarray(of_half)[is_kept], u[is_kept], rtol=1e-9, atol=1e-12, equal_nan=True)


def to_uniform(
    margin: Margin, dataset: Dataset, thresholds: np.ndarray | None, fits: int = 1
) -> tuple[np.ndarray, Any, list[str]]:
    """The values on the uniform scale, padded; each site's distribution; and notes. Maxima have no thresholds."""
    values = pad_maxima(dataset.values) if thresholds is None else pad_exceedances(dataset.values)
    levels = None if thresholds is None else np.resize(thresholds, values.shape[1])
    # Fits to maxima take milliseconds, and one small fit to exceedances is mostly compiling.
    tuning = Tuning.FULL if thresholds is None else tuning_for(values.size * fits)
    u: Any
    if margin._runs_in_numpy and thresholds is not None:
        with np.errstate(all="ignore"):  # The padding has no values.
            u, fitted = fit_and_transform(margin, values, levels)  # type: ignore[arg-type]
    else:
        u, fitted = jax.device_get(run_compiled(fit_and_transform, margin, values, levels, tuning=tuning))
    if not _gives_levels(margin, values, u, fitted):
        fitted = jax.device_get(run_compiled(_usual_tails, margin, values, levels, tuning=tuning))
    scales, notes = margin.store(dataset, fitted)
    return u, scales, notes
