"""Whether a request gets a model of time, and its fit."""

from dataclasses import replace

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.year_grid import in_years
from jaxtail.errors import InputError, option, require_known
from jaxtail.estimation.fit import Settings
from jaxtail.margins.fitted import FittedMargin
from jaxtail.runtime.settings import one_blas_thread
from jaxtail.temporal.estimate import FEWEST_YEARS, TimeMember, fitted_generator
from jaxtail.temporal.generator import WeatherGenerator
from jaxtail.temporal.registry import COMBINED, NO_MODEL, TIME_MODELS

_MOST_SITES = 200
_MOST_VALUES_A_YEAR = 400_000


def _is_suited(dataset: Dataset) -> bool:
    """False for rows that are no dated series. A series that can have no model of time is refused."""
    if (laid_out := in_years(dataset)) is None:
        return False
    years, rows, sites = laid_out[1].shape
    if years < FEWEST_YEARS:
        raise InputError(f"It needs {FEWEST_YEARS} years or seasons that are at least half complete, and has {years}.")
    if sites > (most := min(_MOST_SITES, _MOST_VALUES_A_YEAR // rows)):
        raise InputError(
            f"With {rows:,} rows a year the limit is {most} sites, not {sites:,}. Pick some ({option('columns')})."
        )
    return True


def with_time_model(
    dataset: Dataset, settings: Settings, asked: str | None, is_usual: bool
) -> tuple[Settings, list[str]]:
    """With notes. Data that cannot have a model of time are refused only if one was asked for."""
    name = asked or (COMBINED if is_usual else NO_MODEL)
    require_known(TIME_MODELS.kind, name, [COMBINED, *TIME_MODELS, NO_MODEL])
    if name == NO_MODEL:
        return settings, []
    opening = f"{dataset.source} can have no model of time."
    try:
        if not settings.is_for_maxima and _is_suited(dataset):
            return replace(settings, time_model=name), []
    except InputError as error:
        if asked:
            raise InputError(f"{opening} {error}") from None
        return settings, [f"{opening} {error}"]
    if asked:
        raise InputError(f"{opening} It needs dated rows at a regular step, which are not maxima.")
    return settings, []


def generator_for(
    dataset: Dataset, margin: FittedMargin, settings: Settings
) -> tuple[WeatherGenerator, tuple[TimeMember, ...]]:
    """It is fitted once the margin's own seasons and trends are taken out."""
    laid_out = in_years(margin.standardised(dataset))
    assert laid_out is not None
    record_levels = np.nan_to_num(np.nanquantile(dataset.values, [0.5, 1], axis=0))
    with one_blas_thread():
        return fitted_generator(settings.time_model, *laid_out, record_levels, margin.storm_gap, settings.seed)
