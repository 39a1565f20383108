"""Each site's own GPD or GEV, for levels in the data's units."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxtail.data.padding import pad_maxima
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.gev import GevFit, fit_gev, gev_return_levels
from jaxtail.margins.gpd_errors import GpdSummary, summarise_gpd
from jaxtail.margins.site_scales import BODY_PROBABILITIES, GevScale, ReturnLevel, SiteScale
from jaxtail.runtime.cache import run_compiled

FEWEST_FOR_GEV = 10
PERIODS = (10.0, 50.0, 100.0)
MIN_GPD_EXCESSES = 10


def gev_scales(values: np.ndarray, periods: Sequence[float], found: GevFit | None = None) -> tuple[GevScale, ...]:
    values = pad_maxima(values)
    found = found or run_compiled(fit_gev, values)
    fitted = np.asarray(found.converged) & (np.sum(~np.isnan(values), axis=0) >= FEWEST_FOR_GEV)
    levels = np.asarray(run_compiled(gev_return_levels, values, found, np.array(periods))) if periods else None

    def scale(site: int, params: list[float]) -> GevScale:
        ends = [] if levels is None else levels[site].tolist()
        location, spread, shape = params
        irregular = shape < LEAST_REGULAR_SHAPE
        own = (ReturnLevel(t, level, low, high, irregular) for t, (level, low, high) in zip(periods, ends, strict=True))
        return GevScale(location, spread, shape, tuple(own))

    return tuple(scale(i, params) if fitted[i] else GevScale() for i, params in enumerate(found.params.tolist()))


class Tails(NamedTuple):
    levels: np.ndarray
    excesses: np.ndarray  # (rows, sites), positive where they count
    summary: GpdSummary  # NaN where there is no fit


def fit_site_tails(values: np.ndarray, quantile: float, size: int | None = None) -> Tails:
    """Above each site's type-7 quantile. `size` is the most excesses there may be, to share a compilation."""
    levels, size = np.nanquantile(values, quantile, axis=0), size or int(len(values) * (1 - quantile)) + 2
    excesses = np.sort(np.nan_to_num(values - levels), axis=0)[-size:].clip(min=0)
    return Tails(levels, excesses, fit_excesses(excesses))


def fit_excesses(excesses: np.ndarray) -> GpdSummary:
    """The positive ones count. It is NaN where there is no fit."""
    summary = jax.device_get(run_compiled(summarise_gpd, excesses))
    fitted = summary.converged & (np.sum(excesses > 0, axis=0) >= MIN_GPD_EXCESSES)
    blanked = (np.where(fitted, part.T, np.nan).T for part in summary[:-1])
    return GpdSummary(*blanked, fitted)  # type: ignore[call-arg, arg-type]


def site_scale(column: np.ndarray, level: float, rate: float, scale: float, shape: float) -> SiteScale:
    body = tuple(np.quantile(np.sort(column[column <= level]), BODY_PROBABILITIES).tolist())
    fitted = np.sum(column > level) >= MIN_GPD_EXCESSES and not np.isnan(scale)
    return SiteScale(body, level, rate, scale if fitted else None, shape if fitted else None)
