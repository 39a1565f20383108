"""Checks of what the user asks for, all made before anything is compiled."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtail.errors import InputError, abridged, require_known
from jaxtail.io.dataset import Dataset
from jaxtail.io.table import first_repeat
from jaxtail.io.text import clean_name
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.registry import build_model, with_values
from jaxtail.space.correlation import CORRELATIONS, Bivariate, Unstructured

_MOST_SITES_IN_FULL = 300
_ALL_PAIRS_UP_TO, _PAIRS_A_SITE = 2000, 5
_MOST_PAIRS_OF_MAXIMA = 50_000

Threshold = float | Sequence[float] | Mapping[str, float]


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}.")
    return int(value)


def checked_seed(seed: int) -> int:
    return whole_number("The seed", seed, 0, 2**63 - 1)


def checked_precision(precision: float) -> float:
    if not isinstance(precision, numbers.Real) or not 0.01 <= float(precision) <= 1000:
        raise InputError(f"The precision must be a number from 0.01 to 1000, not {precision!r}.")
    return float(precision)


def probability(threshold: Any) -> float:
    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) < 1:
        raise InputError(f"The threshold must be a probability in (0, 1), such as 0.95, not {threshold}.")
    return float(threshold)


def upper_quantile(threshold: Any) -> float:
    if probability(threshold) < 0.5:
        raise InputError(f"The threshold must be at least 0.5 here, not {threshold:g}.")
    return float(threshold)


def time_scale(from_dates: float | None, rows_per_year: float | None) -> float | None:
    if rows_per_year is None:
        return from_dates
    if not isinstance(rows_per_year, numbers.Real) or not 0 < float(rows_per_year) < math.inf:
        raise InputError(f"The number of rows a year must be positive, not {rows_per_year!r}.")
    return float(rows_per_year)


def site_names(picked: Any, known: Sequence[str]) -> list[str]:
    """Names from a sequence or from text with commas; by default all."""
    picked = known if picked is None else picked.split(",") if isinstance(picked, str) else picked
    names = [clean_name(name) for name in picked]
    for name in names:
        require_known("site", name, known)
    if repeat := first_repeat(names):
        raise InputError(f"Site '{names[repeat[0]]}' is picked twice.")
    if not names:
        raise InputError("Pick at least one site.")
    return names


def per_site(kind: str, values: Any, names: Sequence[str]) -> np.ndarray:
    """One number a site, from one for all, one each in order, or a mapping by name."""
    if hasattr(values, "keys"):
        by_name = {clean_name(name): value for name, value in values.items()}
        for name in by_name:
            require_known("site", name, names)
        if missing := [name for name in names if name not in by_name]:
            raise InputError(f"No {kind} is given for {abridged(missing)}.")
        values = [by_name[name] for name in names]
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The {kind} must be a number, not {values!r}.") from None
    if array.shape not in ((), (1,), (len(names),)):
        raise InputError(f"Give one {kind}, or one for each of the {len(names)} sites, not {array.size}.")
    if not np.isfinite(array).all():
        raise InputError(f"The {kind} must be a finite number, not {array[~np.isfinite(array)][0]:g}.")
    return np.broadcast_to(array, len(names))


def site_thresholds(threshold: Threshold, names: Sequence[str]) -> np.ndarray:
    return np.array([probability(level) for level in per_site("threshold", threshold, names)])


def choose_model(
    model: str | Model, correlation: str, anisotropic: bool, values: Mapping[str, float], has_sites: bool
) -> Model:
    """A checked model from a name and options, or from a model object, whose own correlation then stands."""
    require_known("correlation", correlation, CORRELATIONS)
    if isinstance(model, Model):
        if anisotropic or correlation != "powexp":
            raise InputError("A model object has its own correlation: set the family, ratio and angle there.")
        return with_values(model, {**model.params, **values})
    if not has_sites and (anisotropic or correlation != "powexp"):
        raise InputError("A correlation family or anisotropy needs the sites' coordinates (--sites).")
    return build_model(model, correlation if has_sites else Bivariate.name, anisotropic, values)


def check_pair(dataset: Dataset) -> None:
    if len(dataset.names) != 2:
        raise InputError(
            f"{dataset.source} has {len(dataset.names)} columns. Give their coordinates (--sites), or pick two "
            "(--columns)."
        )


def check_design(dataset: Dataset, model: Model, fixed: set[str]) -> tuple[set[str], list[str]]:
    """Refuse a correlation that the sites cannot determine. Returns the parameters to hold, and notes."""
    count = len(dataset.names)
    if isinstance(model.correlation, Unstructured):
        if count != 2:
            raise InputError(f"This {model.name} model is for two variables, not {count}. Pick two (--columns).")
        return fixed, []
    if dataset.sites is None:
        raise InputError(f"This {model.name} model needs the sites' coordinates (--sites).")
    free, pairs = [name for name in model.correlation.params if name not in fixed], math.comb(count, 2)
    if len(free) <= pairs:
        return fixed, []
    if "smooth" in free and len(free) == pairs + 1:
        note = f"{count} sites cannot determine {', '.join(free)} at once, so smooth is held."
        return fixed | {"smooth"}, [note]
    raise InputError(f"{count} sites cannot determine {', '.join(free)} at once. Fix all but {pairs} of them.")


def choose_method(
    dataset: Dataset, model: Model, method: str | None, cutoff: float | None, censoring: str, of_maxima: bool
) -> tuple[str, float | None, list[str]]:
    """The likelihood to use, its distance cut-off, and notes."""
    count = len(dataset.names)
    pairs_only = of_maxima or (count > 2 and not isinstance(model, FieldModel))
    method = method or ("pairwise" if pairs_only or cutoff is not None else "censored")
    require_known("method", method, ("censored", "pairwise", "m-estimator", "m-estimator-joint"))
    if method == "censored":
        if pairs_only or cutoff is not None:
            raise InputError(f"{'This model' if pairs_only else 'A cut-off'} needs --method pairwise.")
        if count > _MOST_SITES_IN_FULL:
            raise InputError(f"{count} sites are too many for the full likelihood. Use --method pairwise.")
        return method, None, []
    if censoring == "joint" and count > 2:
        raise InputError("The pairwise likelihood of more than two sites needs partial censoring.")
    if dataset.sites is None:
        return method, None, []
    from scipy.spatial.distance import pdist

    distances = np.sort(pdist(dataset.sites.coords))
    if cutoff is None:
        wanted = _MOST_PAIRS_OF_MAXIMA if of_maxima else max(_ALL_PAIRS_UP_TO, _PAIRS_A_SITE * count)
        if len(distances) <= wanted:
            return method, None, []
        cutoff = float(distances[wanted] * (1 + 1e-9))
        used = f"the {np.sum(distances <= cutoff):,} closest of {len(distances):,} pairs"
        return method, cutoff, [f"With no --cutoff given, the fit uses {used}."]
    needed = min(len(distances), max(len(model.correlation.params), 1))
    if not isinstance(cutoff, numbers.Real) or not cutoff >= distances[needed - 1]:
        raise InputError(f"The cut-off {cutoff} leaves too few pairs: it must be at least {distances[needed - 1]:.6g}.")
    return method, None if math.isinf(cutoff) else float(cutoff), []
